"""A made-up winter: its load, weather and events, and the files that it leaves on a gateway."""

from flexmeter.units import DAY_S, SLOT_S
from flexmeter_gateway.store.changes import ChangeLog
from flexmeter_gateway.store.events import Booking, EventBook
from flexmeter_gateway.store.intervals import IntervalStore
from support.portable import times, utc

START_S = utc("2027-01-12")  # a Tuesday, and late in a period of `thermal`
# The Czech pilot's Tuesday, which has its longest events: the hour of the start, and the request.
_REQUESTS = ((1, "increase"), (6, "decrease"), (11, "increase"), (17, "decrease"))


def outdoor_cc(time_s):
    return abs(time_s // 3600 % 264 - 132) * 10 + abs(time_s // 3600 % 24 - 12) * 30 - 800


def load_w(time_s):
    """A cycling compressor. Two polls in a row always differ by more than the dead band."""
    cycle_w = 900 * (time_s // 2700 % 2)
    return 1600 - outdoor_cc(time_s) // 2 + cycle_w + time_s % 37 * 12


def events_of(day_s):
    """That day's four, as `event` messages."""
    return [
        {
            "event": "%d-%s-%02d00" % (day_s // DAY_S, direction, hour),
            "rev": 1,
            "start": day_s + hour * 3600,
            "end": day_s + (hour + 2) * 3600,
            "direction": direction,
        }
        for hour, direction in _REQUESTS
    ]


def write_intervals(disk, days, until_s=START_S):
    store = IntervalStore(disk)
    for time_s in times(until_s - days * DAY_S, until_s, SLOT_S):
        power_w = load_w(time_s)
        store.put(time_s, (power_w, SLOT_S), (power_w + 400, SLOT_S), outdoor_cc(time_s))


def write_past_events(disk, days, quiet_weeks=True, until_s=START_S):
    """Four a day. As in the Czech pilot, every other week has none, which the baselines need."""
    book = EventBook(disk)
    for back in range(days, 0, -1):
        if not quiet_weeks or back // 7 % 2:
            for event in events_of(until_s - back * DAY_S):
                row = [event[key] for key in ("event", "start", "end", "direction", "rev")]
                book.finish(Booking(*(row + [None, 0])))


def write_changes(disk, days, until_s=START_S):
    log = ChangeLog(disk)
    for time_s in times(until_s - days * DAY_S, until_s, 5):
        for channel in (0, 1):
            log.add(time_s, channel, load_w(time_s) + 400 * channel)
        if time_s % 300 == 295:
            log.flush()


def write_all(disk, days=180):
    write_intervals(disk, days)
    write_past_events(disk, days)
    write_changes(disk, 2)
