"""A card whose reads fail: once, for a while, now and then, and on one file for good."""

from faults import winter
from faults.home import Aggregator, Home, Site, event_at, settings
from faults.media import new_medium
from flexmeter.units import DAY_S, SLOT_S
from flexmeter_gateway.store.owner import claim
from support.failing_card import FailingCard
from support.portable import Random

T0 = winter.START_S
HOUR_S = 3600
FIRST_S, CUT_S, END_S = T0 - 9 * DAY_S, T0 + 2 * HOUR_S + 1800, T0 + 6 * HOUR_S
# Reported but not acknowledged, running at the cut, and announced after it.
EVENTS = [event_at(T0 + hour * HOUR_S, name="e%d" % hour) for hour in (0, 2, 4)]
_FIGURES = ("status", "baseline_w", "actual_w", "days")


class Restarted(Home):
    """As its service manager does, it starts the gateway again if a start fails."""

    def boot(self, time_s):
        while True:
            try:
                claim(self.open_disk(), "h1")
                return super().boot(time_s)
            except OSError:
                self.on_failed_start(self)


def run(tally):
    random, medium = Random(tally.seed), new_medium()
    claim(medium.disk(), "h1")
    winter.write_intervals(medium.disk(), 9)
    config = settings(baseline={"also": [], "rebound_max_slots": 1})
    before = Home(config, medium.disk, T0)
    before.link.acks = False
    for event in EVENTS[:2]:
        before.announce(event)
    before.run_until(CUT_S)
    tally.require(before.site.pump.blocked and before.link.reports, "the scene is not set")

    calls = []
    sound = after_the_cut(tally, before, medium, lambda call, name: calls.append(name))
    picked = range(len(calls)) if tally.full else [random.below(len(calls)) for _ in range(8)]
    for first in picked:
        length = (1, 1, 5, 40)[random.below(4)]
        tally.case = "%d failures from read %d, of %s" % (length, first, calls[first])
        compare(tally, sound, after_the_cut(tally, before, medium, _from(first, length)))
    for _ in range(20 if tally.full else 2):
        tally.case = "flaky, from state %d" % random.state
        flaky = _until(len(calls), lambda: random.below(30) == 0)
        compare(tally, sound, after_the_cut(tally, before, medium, flaky))
    names = [name for name in sorted(medium.files()) if tally.full or name[0] in "io"]
    for name in names:
        tally.case = "%s cannot be read" % name
        for_good(tally, before, medium, name)
    tally.tried(
        "failures from %d of the %d reads of a start and two events" % (len(picked), len(calls))
    )
    tally.tried("one read in 30 failing, and each of %d files unreadable for good" % len(names))
    tally.lost("control of an event while the events or the record could not be read")


def _from(first, length):
    count = [-1]

    def fails(call, name):
        count[0] += 1
        return first <= count[0] < first + length

    return fails


def _until(reads, chance):
    is_early = _from(0, reads)
    return lambda call, name: is_early(call, name) and chance()


def after_the_cut(tally, before, medium, fails, end_s=END_S):
    """The home, once it has run on from a copy of the medium."""
    site, copy = Site(), medium.copy()
    site.pump.words = dict(before.site.pump.words)
    Restarted.on_failed_start = lambda *_: tally.require(
        not site.pump.blocked, "a start that failed left the pump blocked"
    )
    with FailingCard(fails) as card:
        home = Restarted(before.config, copy.disk, CUT_S + 60, Aggregator(), site)
        while home.clock.time_s < end_s:
            home.announce(EVENTS[2])
            home.run_until(home.clock.time_s)
            polled_s = home.gateway.sampler.now_s
            in_event = any(event["start"] <= polled_s < event["end"] for event in EVENTS)
            tally.require(in_event or not site.pump.blocked, "the pump is blocked between events")
        home.files, was_failing = copy.files(), card.failures
    if was_failing and end_s == END_S:  # what is left takes a few more looks
        home.announce(EVENTS[2])
        home.run_until(end_s + 4 * SLOT_S)
        tally.require(home.gateway.control.health()["state"] == "normal", "control is stuck")
    if end_s == END_S:
        home.stored_w = home.intervals_w(FIRST_S, END_S - SLOT_S)
    return home


def compare(tally, sound, home):
    tally.require(home.stored_w == sound.stored_w, "an interval is lost or altered")
    tally.require(not home.gateway.disk.corrupt_records, "a failed read passed for damage")
    for key, report in sound.link.reports.items():
        found = home.link.reports.get(key)
        if tally.require(found, "the %s report of %s is lost" % (key[1], key[0])):
            tally.require(all(found[k] == report[k] for k in _FIGURES), "a report is altered")
            tally.require(found["quality"] == report["quality"], "a report's quality is altered")
    was_asked = home.link.reports.get(("e2", "final"), {}).get("control", {}).get("asked")
    tally.require(was_asked, "what the pump was asked is forgotten")


def for_good(tally, before, medium, name):
    def fails(call, other):
        return call == "read" and other == name

    home = after_the_cut(tally, before, medium, fails, T0 + 16 * HOUR_S)
    kept = medium.files()[name]
    tally.require(home.files.get(name, b"").startswith(kept), "it was deleted or written over")
    tally.require(home.gateway.stored_until_s() >= T0 + 15 * HOUR_S, "metering has stopped")
    if name != "events-open":
        tally.require(home.link.has_both(EVENTS[2]), "the next event has no report")
