"""Whether earlier events have hidden an event's hours for too long to give a baseline."""

from flexmeter.units import DAY_S, SLOT_S

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter.events import Event
    from flexmeter.home import Home
    from flexmeter.settings import Settings
    from flexmeter.steps import Steps

HOURS_NOT_SEEN = "hours_not_seen"
# A week has only two rest days, so a free one of them takes longer to come round.
WHOLE_DAY_GRACE_DAYS = 7


def finding_hours_unseen(home: "Home", event: "Event", settings: "Settings") -> "Steps[bool]":
    """Whether over a quarter of its slots were seen undisturbed on none of the last `unseen_days`.

    Events must have taken at least half of those days: a gap in the data is another matter.
    """
    zone, events = home.calendar.zone, home.events
    rebound_s, preheat = settings.rebound_max_slots * SLOT_S, settings.preheat_slots
    unseen, days_taken = list(range(event.slots)), 0
    for back in range(1, settings.unseen_days + 1):
        start_s = event.start - back * DAY_S
        start_s += zone.offset_s(event.start) - zone.offset_s(start_s)
        clear = []
        for slot in unseen:
            at_s = start_s + slot * SLOT_S
            if at_s < event.start and not events.disturbs(at_s - rebound_s, at_s + SLOT_S, preheat):
                clear.append(slot)
        days_taken += len(clear) < len(unseen)
        if clear:
            load_w = home.history.power_w(start_s, event.slots)
            for slot in clear:
                if load_w[slot] is not None:
                    unseen.remove(slot)
        if 4 * len(unseen) <= event.slots:
            return False
        yield
    return 2 * days_taken >= settings.unseen_days


def are_days_unseen(home: "Home", event: "Event", settings: "Settings") -> bool:
    """For a method of whole days: whether every recent day of the event's type had an event."""
    calendar, preheat = home.calendar, settings.preheat_slots
    day = calendar.day(event.start)
    for past in range(day - 1, day - settings.unseen_days - WHOLE_DAY_GRACE_DAYS - 1, -1):
        if calendar.is_rest_day(past) == calendar.is_rest_day(day) and not home.events.disturbs(
            calendar.day_start(past), calendar.day_start(past + 1), preheat
        ):
            return False
    return True
