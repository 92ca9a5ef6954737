"""A disk that the change log fills, and one that something else fills to the last block."""

from faults import winter
from faults.home import Home, event_at, settings, true_mean_w
from faults.media import new_medium
from flexmeter.units import DAY_S, SLOT_S
from flexmeter_gateway.store.changes import ChangeLog
from support.portable import Random, times

T0 = winter.START_S
HOUR_S = 3600


def run(tally):
    by_the_change_log(tally)
    random = Random(tally.seed)
    # In quarters of an hour: before the event is announced, before it, during it and after it.
    starts = (1, 3, 5, 6, 8, 9) if tally.full else (1, 6)
    lost_s = max(by_another(tally, slot * SLOT_S + random.below(15) * 60) for slot in starts)
    tally.require(lost_s, "the disk never refused a write")
    tally.tried("no free block for 3 hours, from %d moments around an event" % len(starts))
    tally.lost("at most %d minutes of change log, while no block was free" % (lost_s // 60))


def _home(poll_s):
    medium = new_medium()
    winter.write_intervals(medium.disk(), 9)
    return medium, Home(settings(poll_s=poll_s, change_log_kib=16384), medium.disk, T0)


def by_the_change_log(tally):
    tally.case = "filled by the change log"
    hours = 24 if tally.full else 4
    medium, home = _home(5)
    medium.fill(spare_bytes=(64 if tally.full else 36) * 1024)
    event = event_at(T0 + (hours - 3) * HOUR_S)
    home.announce(event)
    home.run_until(T0 + hours * HOUR_S)
    tally.require("changes-00000001" not in medium.files(), "the disk never filled")
    tally.require(not home.gateway.faults["last"], str(home.gateway.faults))
    _check(tally, home, event, hours)
    tally.tried("%d hours on a disk that is full of change log" % hours)
    tally.lost("the oldest change log")


def by_another(tally, after_s):
    tally.case = "full from second %d" % after_s
    medium, home = _home(60)
    event = event_at(T0 + HOUR_S)
    for time_s in times(T0, T0 + 8 * HOUR_S + 1, 60):
        if time_s - T0 - after_s in range(0, 3 * HOUR_S, SLOT_S):
            medium.fill()  # and again, with what the gateway has freed
        elif time_s == T0 + after_s + 3 * HOUR_S:
            medium.unfill()
        if time_s % SLOT_S == 0 and time_s >= T0 + 2 * SLOT_S:
            home.announce(event)
        home.run_until(time_s)
        tally.require(time_s < event["end"] or not home.site.pump.blocked, "the pump stays blocked")
    _check(tally, home, event, 8)
    logged = {time_s for time_s, _, _ in ChangeLog(medium.disk()).records()}
    lost_s = 8 * HOUR_S + 60 - 60 * len(logged)
    # With one block left, littlefs may get by.
    tally.require(home.gateway.faults["last"] or not lost_s, "health does not tell of the loss")
    return lost_s


def _check(tally, home, event, hours):
    poll_s = home.config["poll_s"]
    true_w = [true_mean_w(T0 + slot * SLOT_S, poll_s) for slot in range(hours * 4)]
    tally.require(home.intervals_w(T0, T0 + hours * HOUR_S) == true_w, "an interval is lost")
    tally.require(None not in home.intervals_w(T0 - 9 * DAY_S, T0), "history is lost")
    if not home.link.has_both(event):
        home.run_until(event["end"] + 5 * HOUR_S)
    if tally.require(home.link.has_both(event) and not home.link.conflicts, "a report is lost"):
        report = home.link.reports[event["event"], "final"]
        tally.require(report["status"] == "ok", "the report is %s" % report["status"])
