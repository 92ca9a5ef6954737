"""A controlled home in the real loop. Its aggregator tells the time and sends lost events again."""

from faults.home import Home, Site, event_at, settings
from flexmeter_gateway.store.disk import Disk
from flexmeter_gateway.store.intervals import IntervalStore
from support.fakes import FakeLink
from support.portable import scratch_dir, utc

T0 = utc("2022-03-07")
HOUR, DAY = 3600, 86400
IDLE_W, RUNNING_W = 20, 1800


class TellingLink(FakeLink):
    """Its clock is off by `error_s`. With `None` it answers no `hello`, as an older one."""

    def __init__(self, home):
        super().__init__()
        self.home, self.error_s, self.events = home, 0, []

    def publish(self, topic, payload, retain=False):
        is_sent = super().publish(topic, payload, retain)
        if is_sent and topic.endswith("hello") and self.error_s is not None:
            hello, time_s = self.sent[-1][1], self.home.clock.time_s
            self.deliver("time", {"nonce": hello["nonce"], "time": time_s + self.error_s})
            for event in self.events if "events" in hello else ():
                if event["end"] > time_s and [event["event"], 1] not in hello["events"]:
                    self.deliver("event", event)
        return is_sent


class Witnessed(Home):
    """The pump runs unless it is blocked, and has done so for `days`."""

    def __init__(self, days=10, poll_s=60, **config):
        folder, site = scratch_dir(), Site(load_w=self.load_w)
        store = IntervalStore(Disk(folder))
        for slot in range(-96 * days, 0):
            store.put(T0 + slot * 900, (RUNNING_W, 900), (None, 0), 250)
        control = {"enabled": True, "min_run_s": 0}
        baseline = {"also": [], "rebound_max_slots": 1}
        config = settings(poll_s=poll_s, control=control, baseline=baseline, **config)
        super().__init__(config, lambda: Disk(folder), T0, TellingLink(self), site)

    def load_w(self, time_s):
        return IDLE_W if self.site.pump.blocked else RUNNING_W

    def log(self, text):
        self.logged.append(text)

    def event(self, start_s, slots=4):
        self.link.events.append(event_at(start_s, slots, "e%d" % (len(self.link.events) + 1)))
        self.link.deliver("event", self.link.events[-1])
        self.run_for(0)

    def run_for(self, seconds):
        self.run_until(self.clock.time_s + seconds)

    def restart(self, clock_error_s=0, off_s=0):
        self.cut_power(off_s)
        self.clock.error_s = clock_error_s

    def health(self):
        return self.link.of_kind("health")[-1]

    def report(self):
        return self.link.of_kind("report")[-1]
