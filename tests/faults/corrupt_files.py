"""Each of the gateway's files, damaged in each of several ways while the power is off."""

from faults import winter
from faults.home import Aggregator, Home, Site, event_at, settings
from faults.media import new_medium
from flexmeter.units import DAY_S
from flexmeter_gateway.store.owner import claim
from support.portable import Random

T0 = winter.START_S
HOUR_S = 3600
FIRST_S, CUT_S = T0 - 9 * DAY_S, T0 + 3 * HOUR_S + 1800
# Reported but not acknowledged, running at the cut, and announced after it.
EVENTS = [event_at(T0 + hour * HOUR_S, name="e%d" % hour) for hour in (1, 3, 5)]
KINDS = {"changes", "control", "events-open", "events-past", "home", "intervals", "outbox"}


def _flip(data, random):
    at = random.below(len(data))
    return data[:at] + bytes([data[at] ^ 1 << random.below(8)]) + data[at + 1 :]


DAMAGES = (
    ("a flipped bit", _flip),
    ("noise", lambda data, random: random.bytes(len(data))),
    ("cut short", lambda data, random: data[: random.below(len(data))]),
    ("zeros", lambda data, random: bytes(len(data))),
    ("erased", lambda data, random: b"\xff" * len(data)),
    ("noise after its end", lambda data, random: data + random.bytes(1 + random.below(99))),
    ("shifted", lambda data, random: data[14:]),
)


def run(tally):
    random, medium = Random(tally.seed), new_medium()
    claim(medium.disk(), "h1")
    winter.write_intervals(medium.disk(), 9)
    before = Home(settings(baseline={"also": [], "rebound_max_slots": 2}), medium.disk, T0)
    before.link.acks = False
    for event in EVENTS[:2]:
        before.announce(event)
    before.run_until(CUT_S)
    files = medium.files()
    kinds = {name.rstrip("-0123456789") for name in files}
    tally.require(
        kinds == KINDS and before.site.pump.blocked, "the scene lacks %s" % (KINDS - kinds)
    )
    cases, intervals, reports = 0, {}, {}
    for name in sorted(files):
        for damage, alter in DAMAGES if tally.full else DAMAGES[:2]:
            cases += 1
            tally.case = "%s, %s" % (name, damage)
            copy = medium.copy()
            copy.put(name, alter(files[name], random))
            kind = name.rstrip("-0123456789")
            for worst, lost in zip((intervals, reports), restart(tally, before, copy, kind)):
                worst[kind] = max(worst.get(kind, 0), lost)
    tally.tried("%d kinds of damage to %d files" % (cases // len(files), len(files)))
    for what, worst in (("intervals", intervals), ("reports", reports)):
        for kind in sorted(kind for kind in worst if worst[kind]):
            tally.lost("at most %d %s, with a damaged %s file" % (worst[kind], what, kind))


def restart(tally, before, medium, kind):
    """Gives how many intervals and reports were lost."""
    link, site = Aggregator(), Site()
    site.pump.words = dict(before.site.pump.words)
    claim(medium.disk(), "h1")
    home = Home(before.config, medium.disk, CUT_S + 60, link, site)
    tally.require(not site.pump.blocked, "the pump is still blocked after the start")
    home.announce(EVENTS[2])
    home.run_until(T0 + 7 * HOUR_S)
    tally.require(link.has_both(EVENTS[2]), "the next event has no report")
    tally.require(not site.pump.blocked, "the pump is still blocked at the end")
    tally.require(not home.gateway.faults["last"], str(home.gateway.faults))
    tally.require(None not in home.intervals_w(CUT_S + 1800, T0 + 7 * HOUR_S), "it stores no more")

    if kind in ("events-open", "events-past") and home.gateway.disk.corrupt_records:
        flags = link.reports["e5", "final"]["quality"]["flags"]
        tally.require("events_damaged" in flags, "the next report does not warn of it")

    pairs = list(zip(home.intervals_w(FIRST_S, CUT_S), before.intervals_w(FIRST_S, CUT_S)))
    tally.require(all(new in (None, old) for new, old in pairs), "an interval is altered")
    sent = before.link.reports
    tally.require(all(link.reports.get(k, sent[k]) == sent[k] for k in sent), "a report is altered")
    intervals, reports = sum(new != old for new, old in pairs), 6 - len(link.reports)
    tally.require(kind == "intervals" or not intervals, "an interval of a sound file is lost")
    tally.require(kind in ("outbox", "events-open") or not reports, "a report is lost")
    return intervals, reports
