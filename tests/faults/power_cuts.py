"""A power cut at every write of a day with an event.

The day runs once. At each write the medium is copied as a cut would leave it, and the copy is
opened and written to. Whenever its files differ from all copies before, a gateway starts on it.
"""

from binascii import crc32

from faults import winter
from faults.home import Aggregator, Home, Site, event_at, settings, true_mean_w
from faults.media import new_medium
from flexmeter.units import DAY_S, SLOT_S
from flexmeter_gateway.store.changes import ChangeLog
from support.portable import Random, times

T0 = winter.START_S
HISTORY_DAYS = 9
LOG_PROMISE_S = 300


def run(tally):
    day = Day(tally)
    day.live()
    medium = day.medium
    tally.tried("%d cuts in %d hours on %s: %s" % (day.cuts, day.hours, medium.NAME, medium.CUTS))
    tally.tried("%d restarts, %d of them run on to the final report" % (day.starts, day.finished))
    tally.lost("at most %d s of change log" % day.most_lost_s)
    tally.require(day.finished and day.home.link.has_both(day.event), "the event did not run")


class Day:
    def __init__(self, tally):
        self.tally = tally
        self.random = Random(tally.seed)
        self.hours, self.poll_s = (24, 5) if tally.full else (2, 60)
        start_s = T0 + (self.random.below(60) + 8 if tally.full else 1) * SLOT_S
        self.event = event_at(start_s, 4 if tally.full else 1)
        baseline = {"also": [], "rebound_max_slots": 16 if tally.full else 2}
        self.config = settings(poll_s=self.poll_s, baseline=baseline)
        self.later_config = dict(self.config, poll_s=300)
        self.medium = new_medium()
        winter.write_intervals(self.medium.disk(), HISTORY_DAYS)
        self.home = Home(self.config, self.medium.disk, T0)
        self.history_w = self.home.intervals_w(T0 - HISTORY_DAYS * DAY_S, T0)
        self.true_w = [true_mean_w(T0 + n * SLOT_S, self.poll_s) for n in range(self.hours * 4)]
        self.stored_until_s = T0
        self.seen = set()
        self.cuts = self.starts = self.finished = self.most_lost_s = 0

    def live(self):
        home, event = self.home, self.event
        self.medium.watch(self.cut)
        while home.clock.time_s < T0 + self.hours * 3600:
            if home.clock.time_s >= event["start"] - SLOT_S:
                home.announce(event)
            # Acknowledgements are late, so that cuts find reports in the outbox.
            if not home.link.acks and home.clock.time_s >= event["end"] + 2 * SLOT_S:
                home.gateway.uplink.link.connection += 1
            home.link.acks = home.clock.time_s >= event["end"] + 2 * SLOT_S
            home.gateway.step()
            self.stored_until_s = home.gateway.stored_until_s()
        self.tally.case = "without a cut"
        self.tally.require(not home.gateway.faults["last"], str(home.gateway.faults))

    def cut(self, copy):
        """Runs inside the gateway's write, whose guard would swallow an error."""
        self.cuts += 1
        self.tally.case = "cut %d, at second %d" % (self.cuts, self.home.clock.time_s - T0)
        try:
            medium = copy()
            files = medium.files()
            # What has been promised moves on with the clock, so the same files count again then.
            state = self.home.clock.time_s, tuple((n, crc32(files[n])) for n in sorted(files))
            medium.put("probe", b"x" * 600)
            self.tally.require(medium.disk().read("probe") == b"x" * 600, "it takes no more writes")
            medium.put("probe", None)
            if state not in self.seen:
                self.seen.add(state)
                self.check_log(medium)
                self.restart(medium)
        except Exception as error:
            self.tally.require(False, repr(error))

    def check_log(self, medium):
        now_s = self.home.clock.time_s
        records = ChangeLog(medium.disk()).records(2, now_s - 2 * LOG_PROMISE_S)
        logged = [(time_s, value) for time_s, channel, value in records if channel == 0]
        last_s = logged[-1][0] if logged else T0
        polled = list(times(logged[0][0] if logged else now_s + 1, last_s + 1, self.poll_s))
        true = [(time_s, winter.load_w(time_s)) for time_s in polled]
        self.tally.require(logged == true, "the change log is altered or has a gap")
        self.most_lost_s = max(self.most_lost_s, now_s - last_s)
        self.tally.require(now_s - last_s <= LOG_PROMISE_S, "more change log is lost")

    def restart(self, medium):
        self.starts += 1
        require, event, now_s = self.tally.require, self.event, self.home.clock.time_s
        link, site = Aggregator(self.home.link), Site()
        site.pump.words = dict(self.home.site.pump.words)
        # What the aggregator has not acknowledged, it has not stored either.
        sent, link.reports = link.reports, link.reports if self.home.link.acks else {}
        home = Home(self.later_config, medium.disk, now_s + 1 + self.random.below(120), link, site)
        require(not site.pump.blocked, "the pump is still blocked after the start")
        found_w = home.intervals_w(T0, now_s)
        promised = (self.stored_until_s - T0) // SLOT_S
        require(None not in found_w[:promised], "a stored interval is lost")
        require(all(w in (None, t) for w, t in zip(found_w, self.true_w)), "an interval is altered")

        home.run_until(now_s + SLOT_S + 300)
        if event["event"] in link.accepted:
            self.finished += not link.has_both(event) or not self.home.link.acks
            while not link.has_both(event) and home.clock.time_s < event["end"] + 6 * 3600:
                home.gateway.step()
            require(link.has_both(event), "an accepted event has no report")
            require(not site.pump.blocked, "the pump is still blocked after the event")
        require(all(link.reports.get(k) == sent[k] for k in sent), "a report is lost or altered")
        require(not link.conflicts, "a report came again, altered")
        require(home.intervals_w(T0, self.stored_until_s) == found_w[:promised], "one is rewritten")
        history_w = home.intervals_w(T0 - HISTORY_DAYS * DAY_S, T0)
        require(history_w == self.history_w, "the history is altered")
        require(not home.gateway.faults["last"], str(home.gateway.faults))
