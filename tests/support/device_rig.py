"""The gateway's devices and control over fake Modbus devices, on a clock that a test moves."""

from flexmeter.events import Event
from flexmeter_gateway.control import open_control
from flexmeter_gateway.control.config import check_control
from flexmeter_gateway.devices import open_devices
from flexmeter_gateway.devices.config import check_devices
from flexmeter_gateway.devices.profile_config import load_profile
from flexmeter_gateway.modbus import wire
from flexmeter_gateway.store.disk import Disk
from support.fake_modbus import FakeDevice, FakePort
from support.portable import scratch_dir, utc

TCP = {"type": "tcp", "host": "127.0.0.1"}
RTU = {"type": "rtu", "serial": "none", "baud": 115200, "parity": "none"}
T0 = utc("2022-03-07 12:00")


class Sleeps:
    """Within it, a bus's pauses are added up in `ms` and not waited for."""

    def __enter__(self):
        self.ms = 0
        self._sleep_ms, wire.sleep_ms = wire.sleep_ms, self._add
        return self

    def _add(self, duration_ms):
        self.ms += duration_ms

    def __exit__(self, *_):
        wire.sleep_ms = self._sleep_ms


def one_device(profile, bus=TCP, poll_s=5, **device):
    """A checked configuration."""
    kind = (load_profile(profile) if isinstance(profile, str) else profile)["kind"]
    role = "heat_pump" if kind == "heat_pump" else "house_meter"
    device = dict({"role": role, "profile": profile, "unit": 1}, **device)
    config = {"poll_s": poll_s, "buses": {"b": bus}, "devices": [device]}
    check_devices(config)
    return config


def open_one(profile, fake, **settings):
    """The device and the stream under it."""
    port = FakePort({1: fake})
    return open_devices(one_device(profile, **settings), port)[0], port.streams[0]


class Nibe(FakeDevice):
    """Its state register follows its SG Ready inputs, unless `stuck` holds another value."""

    stuck = None

    def __init__(self):
        super().__init__({(3, 6008): [1], (3, 3032): [1], (4, 116): [210], (4, 1100): [1]}, 0)

    def answer(self, pdu):
        state = {0: 20, 1: 10, 3: 40}[self.words[3, 6008]] if self.words[3, 3032] else 10
        self.set(4, 1911, self.stuck or state)
        return super().answer(pdu)

    @property
    def blocked(self):
        return self.words[3, 6008] == 0


class FlakyDisk(Disk):
    """`failing` makes writes fail. `saves` counts the others."""

    failing = False
    saves = 0

    def replace(self, name, data):
        if self.failing:
            raise OSError(28)
        self.saves += 1
        super().replace(name, data)


class Home:
    """Polls and steps control as the loop does. It starts an hour before `T0`."""

    def __init__(self, fake=None, profile="nibe-s", options=None, poll_s=20, **control):
        self.fake = fake or Nibe()
        self.config = one_device(profile, poll_s=poll_s, options=options)
        self.config["control"] = dict({"enabled": True}, **control)
        check_control(self.config)
        self.disk = FlakyDisk(scratch_dir())
        self.now_s = T0 - 3600
        self.trusted = True
        self.events = []
        self.blocked_s = self.longest_block_s = self._run_s = 0
        self.start()

    def start(self):
        """As after a power cut."""
        self.uptime_ms = 0
        devices = open_devices(self.config, FakePort({1: self.fake}))
        self.device = devices[0]
        self.control = open_control(self.config, devices, self.disk)
        with Sleeps():
            self.control.step(None, 0, None, {})

    def event(self, start_min, end_min, direction="decrease"):
        name = "e%d" % len(self.events)
        self.events.append(Event(name, T0 + start_min * 60, T0 + end_min * 60, direction))
        return self.events[-1]

    def run_to(self, minutes):
        """Ends with the poll at that time."""
        poll_s = self.config["poll_s"]
        with Sleeps():
            while self.now_s < T0 + minutes * 60:
                self._run_s = self._run_s + poll_s if getattr(self.fake, "blocked", 0) else 0
                self.blocked_s += poll_s if self._run_s else 0
                self.longest_block_s = max(self.longest_block_s, self._run_s)
                self.now_s += poll_s
                self.uptime_ms += poll_s * 1000
                current = [e for e in self.events if e.start <= self.now_s < e.end]
                self.control.step(
                    self.now_s if self.trusted else None,
                    self.uptime_ms,
                    current[0] if current else None,
                    self.device.poll(self.uptime_ms),
                )

    def outcome(self, event):
        outcome = self.control.outcome(event)
        return outcome["asked"], outcome["confirmed_s"], outcome["reason"]

    @property
    def state(self):
        return self.control.health()["state"]
