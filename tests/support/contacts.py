"""A home whose pump has only contacts, in the real loop. It runs on both runtimes."""

import struct

from faults.home import Home, event_at
from flexmeter_gateway.config import check_config
from flexmeter_gateway.store.disk import Disk
from support.device_rig import RTU, Sleeps
from support.fake_modbus import FakeDevice, FakeStream
from support.fakes import FakeLink, config_with
from support.portable import scratch_dir, utc

T0 = utc("2022-03-07")
START = T0 + 900
METER = {"role": "heat_pump_meter", "profile": "eastron-sdm120", "unit": 2}
RELAY = {"role": "contacts", "profile": "waveshare-relay"}
FOR_EVER = 1 << 40


class FakeRelay:
    """Waveshare's commands. `closings` holds each relay's `[index, from, until]`, in true ms."""

    def __init__(self, now_ms):
        self.now_ms = now_ms
        self.closings = []
        self.commands = []
        self.dead = self.ignores = self.reads_only_all = False

    def is_closed(self, index):
        return any(i == index and self.now_ms() < until for i, _, until in self.closings)

    def set(self, index, for_ms):
        for closing in self.closings:
            if closing[0] == index and self.now_ms() < closing[2]:
                closing[2] = self.now_ms() + for_ms
                return
        if for_ms:
            self.closings.append([index, self.now_ms(), self.now_ms() + for_ms])

    def answer(self, pdu):
        function, address, value = struct.unpack(">BHH", pdu)
        if self.dead:
            return None
        if function == 1:
            if self.reads_only_all and value != 8:
                return b"\x81\x03"
            return bytes((1, 1, sum(self.is_closed(n) << n for n in range(value))))
        assert function == 5
        self.commands.append((self.now_ms(), address, value))
        is_timed = address in (0x200, 0x201) and 0 < value <= 6000
        assert is_timed or (address in (0, 1) and value == 0), "a command that latches"
        if not self.ignores:
            self.set(address & 0xFF, value * 100)
        return pdu


class Line(FakeStream):
    def __init__(self, home, rtu):
        self.home, self.meter = home, FakeDevice(fill=0)
        super().__init__({1: home.relay, 2: self.meter}, rtu)
        self.echoes = False

    def write(self, data):
        self.meter.set(4, 12, *struct.unpack(">HH", struct.pack(">f", self.home.power_w())))
        self.pending += data if self.echoes else b""
        super().write(data)


class ContactHome(Home):
    """`powers_w` are the pump's when it is left alone, blocked and raised."""

    def __init__(self, contacts=RELAY, kind="tcp", poll_s=20, powers_w=(1800, 20, 2600), **control):
        self.relay = FakeRelay(lambda: (self.clock.boot_s - T0) * 1000 + self.clock.ms)
        self.powers_w = powers_w
        bus = RTU if kind == "rtu" else {"type": kind, "host": "127.0.0.1"}
        config = config_with(
            poll_s=poll_s,
            buses={"b": bus},
            devices=[METER, contacts],
            control=dict({"enabled": True}, **control),
            baseline={"also": [], "rebound_max_slots": 1},
        )
        folder, line = scratch_dir(), Line(self, kind != "tcp")
        super().__init__(check_config(config), lambda: Disk(folder), T0, FakeLink(), line)
        self.count = 0

    def is_closed(self, index):
        return self.relay.is_closed(index)

    def power_w(self):
        return self.powers_w[1 if self.is_closed(0) else 2 if self.is_closed(1) else 0]

    def boot(self, time_s):
        with Sleeps():
            super().boot(time_s)

    def run_until(self, when):
        with Sleeps():
            super().run_until(when)

    def event(self, start_s=START, slots=4, **more):
        self.count += 1
        self.link.deliver("event", dict(event_at(start_s, slots, "e%d" % self.count), **more))

    def closings(self):
        """The relay, and the minutes from `START` at which it closed and opened."""
        return [
            (i, round(a / 60000) - 15, round(b / 60000) - 15) for i, a, b in self.relay.closings
        ]

    def control(self):
        return self.gateway.health.message()["control"]

    def reported(self, event="e1"):
        assert self.gateway.faults == {"last": None}
        return [r for r in self.link.of_kind("report") if r["event"] == event][-1]["control"]
