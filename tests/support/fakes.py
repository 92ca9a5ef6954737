"""A gateway with a fake clock, link and devices around the real loop and store."""

import json

from flexmeter.messages import down_topic, encode
from flexmeter_gateway.config import check_config
from flexmeter_gateway.loop import Gateway
from flexmeter_gateway.store.disk import Disk
from support.portable import check_stack, scratch_dir, stack_use, times, utc

HOME = "h1"


def config_with(**changes):
    config = {
        "home": HOME,
        "timezone": "UTC0",
        "poll_s": 300,
        "baseline": {"also": []},
        "buses": {"lan": {"type": "tcp", "host": "127.0.0.1"}},
        "devices": [{"name": "pump", "role": "heat_pump", "profile": "nibe-s", "bus": "lan"}],
        "mqtt": {"host": "127.0.0.1", "plain": True},
    }
    config.update(changes)
    return config


class FakeClock:
    """`time_s` is the truth. The gateway sees it plus `error_s`, or nothing if that is `None`."""

    def __init__(self, time_s):
        self.boot_s = time_s
        self.ms = 0
        self.error_s = 0

    @property
    def time_s(self):
        return self.boot_s + self.ms // 1000

    def uptime_ms(self):
        return self.ms

    def wall_s(self):
        return None if self.error_s is None else self.time_s + self.error_s

    def sleep_ms(self, duration_ms):
        self.ms += duration_ms


class FakeLink:
    """With `acks` it plays an aggregator that stores every report."""

    def __init__(self):
        self.connection = 1
        self.error = None
        self.acks = True
        self.inbox = []
        self.sent = []

    def service(self):
        return self.connection

    def receive(self):
        return self.inbox.pop(0) if self.inbox and self.connection else None

    def publish(self, topic, payload, retain=False):
        if self.connection:
            kind, message = topic.split("/")[-1], json.loads(payload)
            self.sent.append((kind, message))
            if kind == "report" and self.acks:
                self.deliver("ack", {key: message[key] for key in ("event", "rev", "stage")})
        return bool(self.connection)

    def close(self):
        self.connection = 0

    def deliver(self, kind, message):
        self.inbox.append((down_topic(HOME, kind), encode(message)))

    def of_kind(self, kind):
        return [message for each, message in self.sent if each == kind]


class FakePump:
    name, role = "pump", "heat_pump"

    def __init__(self, rig):
        self.rig = rig
        self.polled_s = []

    def poll(self, uptime_ms):
        self.polled_s = self.polled_s[-200:] + [self.rig.clock.time_s]
        power_w = self.rig.power(self.rig.clock.time_s)
        self.ok = power_w is not None
        return {"power_w": power_w, "outdoor_cc": 250} if self.ok else {}

    def health(self, uptime_ms):
        return {"ok": self.ok}


class DeadStream:
    def write(self, data):
        raise OSError(111)

    def read(self, limit, timeout_ms):
        return b""

    def close(self):
        pass


class Rig:
    """The port, too. `power(time_s)` is the pump's load, or `None` while it does not answer."""

    platform = "fake"
    stack_base = 1 << 29

    def __init__(self, start="2022-03-07", power=lambda time_s: 1000, folder=None, **config):
        self.config = check_config(config_with(**config))
        self.folder = folder or scratch_dir()
        self.power = power
        self.link = FakeLink()
        self.logged = []
        self.opt_out = False
        self.boot(utc(start))

    def boot(self, time_s):
        self.clock = FakeClock(time_s)
        self.gateway = Gateway(self.config, self, Disk(self.folder))
        self.pump = FakePump(self)
        self.gateway.sampler.devices = [self.pump]

    def cut_power(self, for_s=0):
        self.boot(self.clock.time_s + for_s)

    def run_until(self, when):
        """Runs every pass up to and including the one at `when`."""
        until_s = utc(when) if isinstance(when, str) else when
        while self.clock.time_s <= until_s:
            self.gateway.step()

    def fill_history(self, days, power=lambda time_s: 1000):
        end_s = self.clock.time_s // 900 * 900
        for time_s in times(end_s - days * 86400, end_s, 900):
            self.gateway.intervals.put(time_s, (power(time_s), 900), (None, 0), 250)
        self.cut_power()

    def send_event(self, start, slots, event="e1", rev=1, **more):
        start_s = utc(start) if isinstance(start, str) else start
        message = {"event": event, "rev": rev, "start": start_s, "end": start_s + slots * 900}
        self.link.deliver("event", dict({"direction": "decrease"}, **dict(message, **more)))

    def stored_w(self, start, count):
        return self.gateway.intervals.power_w("heat_pump", utc(start), count)

    def reports(self):
        return [(r["event"], r["rev"], r["stage"]) for r in self.link.of_kind("report")]

    def open_stream(self, bus):
        return DeadStream()

    def open_link(self, config, breathe):
        return self.link

    def feed(self):
        # Counted from the shallowest feed: a scenario may start a gateway from inside another.
        self.stack_base = min(self.stack_base, stack_use())
        check_stack(self.stack_base)

    def service(self, healthy, online):
        self.shown = (healthy, online)

    def opt_out_requested(self):
        asked, self.opt_out = self.opt_out, False
        return asked

    def log(self, text):
        self.logged.append(text)
