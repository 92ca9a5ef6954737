"""A clock that jumps, is lost, and starts wrong after a power cut, while events run."""

from faults import winter
from faults.home import Home, Site, event_at, settings
from faults.media import new_medium
from flexmeter.units import DAY_S, SLOT_S
from support.portable import Random

T0 = winter.START_S
_STEP_W = 100


def load_w(time_s):
    """Steady in each interval and different in the next, so one under a wrong time shows."""
    return 500 + abs(time_s // SLOT_S % 202 - 101) * _STEP_W


def _fault(random):
    """The clock's error, how long it lasts, and whether it begins with a power cut."""
    sign, restart = random.below(2) * 2 - 1, random.below(4) == 0
    kind = random.below(3)
    if kind == 0:
        return None, 60 + random.below(6 * 3600), restart
    if restart:  # a start has only the stored history to go by
        return sign * (31 + random.below(3000)) * DAY_S, 60 + random.below(1500), True
    if kind == 1:
        return sign * (200 + random.below(DAY_S - 200)), 60 + random.below(1500), False
    return sign * (1 + random.below(3000)) * DAY_S, 60 + random.below(8 * 3600), False


def run(tally):
    random, medium = Random(tally.seed), new_medium()
    winter.write_intervals(medium.disk(), 9)
    home = Home(settings(poll_s=60), medium.disk, T0, site=Site(load_w=load_w))
    events, count = [], 60 if tally.full else 5
    for index in range(count):
        error_s, lasts_s, restart = _fault(random)
        tally.case = "an error of %s s for %d s" % (error_s, lasts_s)
        events.append(event_at((home.clock.time_s // SLOT_S + 2) * SLOT_S, name="e%d" % index))
        home.announce(events[-1])
        home.run_until(events[-1]["start"] + random.below(1800))
        if restart:
            home.cut_power()
        home.clock.error_s = error_s
        home.run_until(home.clock.time_s)
        tally.require(not home.site.pump.blocked, "the pump is blocked on an untrusted clock")
        home.run_until(home.clock.time_s + lasts_s)
        home.clock.error_s = 0
        home.run_until(home.clock.time_s + 3600)
        tally.require(not home.gateway.faults["last"], str(home.gateway.faults))
    tally.case = ""
    home.run_until(home.clock.time_s + 5 * 3600)

    end_s = home.gateway.stored_until_s()
    extents = home.gateway.intervals.extents()
    tally.require(T0 - 15 * DAY_S < extents[0][0] < extents[-1][1] <= home.clock.time_s, "misfiled")
    found_w = home.intervals_w(T0, end_s)
    misses = [abs(w - load_w(T0 + n * SLOT_S)) for n, w in enumerate(found_w) if w is not None]
    tally.require(max(misses) < _STEP_W // 2, "an interval is off by %d W" % max(misses))
    tally.require(None not in found_w, "%d intervals are missing" % found_w.count(None))
    tally.require(all(map(home.link.has_both, events)), "an event has no report")
    tally.tried("%d clock faults of up to 8 years and 8 hours, each during an event" % count)
    tally.lost("the detail within each minute while the clock was not trusted")
    tally.measured("%d intervals, off by at most %d W" % (len(found_w), max(misses)))
