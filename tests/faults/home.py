"""The whole gateway, from Modbus frames to reports, in a home whose true load is known."""

import struct

from faults import winter
from flexmeter.units import SLOT_S, div_round
from flexmeter_gateway.config import check_config
from flexmeter_gateway.loop import Gateway
from support.device_rig import Nibe
from support.fake_modbus import FakeDevice, FakeStream
from support.fakes import FakeClock, FakeLink, Rig, config_with
from support.portable import times

DEVICES = [
    {"name": "pump", "role": "heat_pump", "profile": "nibe-s", "unit": 1},
    {"name": "meter", "role": "house_meter", "profile": "eastron-sdm630", "unit": 2},
]


def settings(**changes):
    given = {"devices": DEVICES, "control": {"enabled": True}, "change_log_kib": 32}
    return check_config(config_with(**dict(given, **changes)))


class Site(FakeStream):
    """A heat pump and a house meter on one bus. They show `load_w` at the clock's true time."""

    def __init__(self, clock=None, load_w=winter.load_w):
        self.pump, self.meter = Nibe(), FakeDevice(fill=0)
        super().__init__({1: self.pump, 2: self.meter})
        self.clock, self.load_w = clock, load_w
        self.requests = 0

    def write(self, data):
        time_s = self.clock.time_s
        self.requests += 1
        if data[6] == 1:
            self.pump.set(4, 2166, self.load_w(time_s), 0)
            self.pump.set(4, 1, winter.outdoor_cc(time_s) // 10)
        else:
            self.meter.set(
                4, 52, *struct.unpack(">HH", struct.pack(">f", self.load_w(time_s) + 400))
            )
        super().write(data)
        self.units[data[6]].reads.clear()


class Aggregator(FakeLink):
    """Stores each report once, and notes a repeat that differs."""

    def __init__(self, other=None):
        super().__init__()
        self.reports = dict(other.reports) if other else {}
        self.accepted = set(other.accepted) if other else set()
        self.conflicts = []

    def publish(self, topic, payload, retain=False):
        sent = super().publish(topic, payload, retain)
        while self.sent:
            kind, message = self.sent.pop()
            if kind == "receipt" and message["status"] == "accepted":
                self.accepted.add(message["event"])
            elif kind == "report":
                key = message["event"], message["stage"]
                if self.reports.setdefault(key, message) != message:
                    self.conflicts.append(key)
        return sent

    def has_both(self, event):
        return all((event["event"], stage) in self.reports for stage in ("provisional", "final"))


class Home(Rig):
    """The port too. A restart keeps the site and the aggregator, and opens the disk again."""

    def __init__(self, config, open_disk, time_s, link=None, site=None):
        self.config, self.open_disk = config, open_disk
        self.link, self.site = link or Aggregator(), site or Site()
        self.logged = []
        self.opt_out = False
        self.boot(time_s)

    def boot(self, time_s):
        self.clock = self.site.clock = self.new_clock(time_s)
        self.gateway = Gateway(self.config, self, self.open_disk())

    def new_clock(self, time_s):
        return FakeClock(time_s)

    def open_stream(self, bus):
        return self.site

    def log(self, text):
        self.logged = self.logged[-9:] + [text]

    def announce(self, event):
        """As an aggregator does, until it has a receipt."""
        if event["event"] not in self.link.accepted:
            self.link.deliver("event", event)

    def intervals_w(self, start_s, end_s):
        return self.gateway.intervals.power_w("heat_pump", start_s, (end_s - start_s) // SLOT_S)


def true_mean_w(start_s, poll_s):
    """Of an interval in which no poll was missed."""
    polled = list(times(start_s, start_s + SLOT_S, poll_s))
    return div_round(sum(winter.load_w(time_s) for time_s in polled), len(polled))


def event_at(start_s, slots=4, name="e1"):
    end_s = start_s + slots * SLOT_S
    return {"event": name, "rev": 1, "start": start_s, "end": end_s, "direction": "decrease"}


def watch_polls(gateway):
    """Gives a list that holds the longest time between two polls so far, in milliseconds."""
    longest, last = [0], []
    poll, clock = gateway.sampler.poll, gateway.port.clock

    def timed_poll():
        last[:] = [last[-1] if last else clock.uptime_ms(), clock.uptime_ms()]
        longest[0] = max(longest[0], last[1] - last[0])
        poll()

    gateway.sampler.poll = timed_poll
    return longest
