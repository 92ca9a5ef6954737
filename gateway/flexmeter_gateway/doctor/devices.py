"""Watches the devices for a while, and says whether each answers."""

import time
from collections.abc import Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from functools import partial

from flexmeter_gateway.devices import open_bus
from flexmeter_gateway.devices.values import Field
from flexmeter_gateway.doctor import listening
from flexmeter_gateway.doctor.findings import Finding, Site
from flexmeter_gateway.doctor.options import Fit, Options, in_words
from flexmeter_gateway.doctor.registers import Reading, read_register
from flexmeter_gateway.interfaces import Json
from flexmeter_gateway.modbus import ModbusError
from flexmeter_gateway.modbus.bus import Bus

_ROUNDS = 3
_LONGEST_GAP_S = 2
_SILENCES = 3
_PUBLISHED_STEPS = {"power_w": 100, "import_wh": 1000}
_CURES = {
    "timeout rtu": "check that A and B are not swapped, the device's power, its unit id, baud and "
    "parity, and the board's pins; `flexmeter scan` finds the settings",
    "timeout tcp": "check the unit id, and that Modbus is switched on in the device's menu",
    "bad_frame rtu": "check baud and parity, the ground wire and the termination, and that no "
    "other master or device with this unit id is on the line",
    "bad_frame tcp": "check whether it is a converter that passes RTU frames (type rtu_over_tcp)",
    "unreachable rtu": "check the serial port or pins, and that no other program has the port",
    "unreachable tcp": "check the address and port, the network, that Modbus TCP is switched on, "
    "and that no other client holds the device's one connection",
    "exception": "check the profile and the unit id; `flexmeter scan` suggests a profile",
}


@dataclass
class Watched:
    """A device of the configuration, and its readings by round."""

    settings: Json
    bus: Json
    rounds: list[tuple[float, dict[str, Reading]]] = field(default_factory=list)
    silences: int = 0
    fits: dict[str, list[Fit]] = field(default_factory=dict)
    """By quantity in doubt, the profile's options that would read it."""
    written: Json | None = None
    """A user's own profile, with its options."""
    listened: listening.Listened | None = None
    """For a source that sends unasked."""

    @property
    def name(self) -> str:
        return str(self.settings["name"])

    @property
    def place(self) -> str:
        bus, profile = self.bus, self.settings["profile"]
        what = profile["name"] if self.listened else f"unit {self.settings['unit']}"
        if bus["type"] == "rtu":
            return f"{what} at {bus['baud']} baud, parity {bus['parity']}"
        return f"{what} at {bus['host']}:{bus['port']}"

    def step(self, name: str) -> int:
        """The smallest change that it shows of a quantity. A publisher does not say."""
        if self.bus["type"] == "mqtt":
            return _PUBLISHED_STEPS[name]
        return (
            1 if self.listened else Field(name, self.settings["profile"]["registers"][name]).step()
        )

    def cure(self, name: str, otherwise: str) -> str:
        """The options that fit, if any do."""
        if name not in self.fits:
            return otherwise
        found = in_words(name, self.fits[name])
        return f"set an option, and compare with the display: {found}"

    def readings(self, *names: str) -> list[Reading]:
        """Of those quantities, or of all."""
        return [
            reading
            for _, found in self.rounds
            for name, reading in found.items()
            if name in names or not names
        ]

    def series(self, name: str) -> list[tuple[float, int]]:
        """Times and values."""
        found = ((time_s, each.get(name, Reading()).value) for time_s, each in self.rounds)
        return [(time_s, value) for time_s, value in found if value is not None]

    def values(self, name: str) -> list[int]:
        return [value for _, value in self.series(name)]


def watch(
    site: Site,
    config: Json,
    duration_s: float,
    displays_w: Mapping[str, float] | None = None,
    given: Json | None = None,
) -> list[Watched]:
    """It only reads. `given` is the configuration unchecked, with a user's own profiles inside."""
    measuring = [device for device in config["devices"] if device["role"] != "contacts"]
    watched = [Watched(device, config["buses"][device["bus"]]) for device in measuring]
    own = {each["role"].lower(): each["profile"] for each in (given or {}).get("devices", ())}
    for each in watched:
        if isinstance(written := own.get(each.settings["role"]), dict):
            each.written = written
    polled = [each for each in watched if not listening.is_listened_to(each.settings)]
    _poll(site, polled, duration_s, displays_w or {})
    for each in watched:
        if listening.is_listened_to(each.settings):
            each.listened = listening.listen(
                site.open_stream, each.settings, each.bus, watch_s=duration_s
            )
            for time_s, values in each.listened.rounds:
                each.rounds.append((time_s, {name: Reading(v) for name, v in values.items()}))
    return watched


def _poll(
    site: Site, watched: list[Watched], duration_s: float, displays_w: Mapping[str, float]
) -> None:
    with ExitStack() as stack:
        buses = {
            name: open_bus(bus, stack.enter_context(closing(site.open_stream(bus))), lambda: None)
            for name, bus in {each.settings["bus"]: each.bus for each in watched}.items()
        }
        until_s, rounds = time.monotonic() + duration_s, 0
        while alive := [each for each in watched if each.silences < _SILENCES]:
            for each in alive:
                _read_round(each, buses[each.settings["bus"]])
            rounds += 1
            if rounds >= _ROUNDS and time.monotonic() >= until_s:
                break
            time.sleep(min(duration_s / _ROUNDS, _LONGEST_GAP_S))
        for each in alive:
            read = partial(_read_and_pause, buses[each.settings["bus"]], each.settings)
            each.fits = Options(read, each.settings["profile"], each.written).fitting(
                displays_w.get(each.name)
            )


def _read_and_pause(bus: Bus, settings: Json, request: bytes) -> bytes:
    try:
        return bus.read(settings["unit"], request)
    finally:
        bus.pause(settings["profile"]["pause_ms"])


def _read_round(device: Watched, bus: Bus) -> None:
    profile = device.settings["profile"]
    found: dict[str, Reading] = {}
    device.rounds.append((time.monotonic(), found))
    has_answered = any(reading.error is None for reading in device.readings())
    for name in sorted(profile["registers"], key=lambda name: (name != "power_w", name)):
        read = partial(_read_and_pause, bus, device.settings)
        found[name] = read_register(read, name, profile["registers"][name], "either" in profile)
        error = found[name].error
        has_answered = has_answered or error is None or error.answered
        if not has_answered:
            device.silences += 1
            if device.silences >= _SILENCES:
                return


def check_bus(device: Watched) -> Finding:
    if device.listened:
        return _check_listened(device, device.listened)
    readings = device.readings()
    errors = [reading.error for reading in readings if reading.error]
    finding = partial(Finding, "bus", device=device.name)
    if len(errors) == len(readings):
        detail = f"no value from {device.place} ({errors[-1]})"
        cure = device.cure(next(iter(device.fits), ""), _cure(errors[-1], device.bus))
        return finding("failed", detail, cure)
    # Some devices ignore a register that they lack. That is no fault of the line.
    working = [n for n in device.settings["profile"]["registers"] if _has_answered(device, n)]
    tried = device.readings(*working)
    if lost := [each.error for each in tried if each.error and not each.error.answered]:
        detail = f"{device.place} lost {len(lost)} of {len(tried)} reads ({lost[-1]})"
        cure = (
            "check the wires, ground and termination"
            if "baud" in device.bus
            else "check the network"
        )
        return finding("warning", detail, cure + ", or raise the bus's timeout_ms")
    return finding("ok", f"{device.place} answers")


def _check_listened(device: Watched, heard: listening.Listened) -> Finding:
    finding, profile = partial(Finding, "bus", device=device.name), device.settings["profile"]
    if not heard.is_heard:
        name, why = next(iter(heard.faults.items()))
        detail = f"no value from {device.place} ({why})"
        return finding("failed", detail, listening.cure_for(profile, name, why))
    if heard.refused:
        detail = f"{heard.refused} telegrams of {device.place} were damaged"
        return finding("warning", detail, listening.cure_for(profile, "", "checksum"))
    return finding("ok", f"{device.place} sends")


def check_discovery(config: Json) -> list[Finding]:
    """Whether the home's broker lets the gateway in, where it is to show itself there."""
    findings = []
    for bus in config["buses"].values():
        if bus.get("discovery"):
            place = f"the home's broker at {bus['host']}:{bus['port']}"
            if error := listening.why_not_admitted(bus):
                detail = f"Home Assistant will not see the gateway: {place} ({error})"
                findings.append(Finding("discovery", "warning", detail, listening.BROKER_CURE))
            else:
                findings.append(Finding("discovery", "ok", f"{place} lets the gateway in"))
    return findings


def _has_answered(device: Watched, name: str) -> bool:
    return any(reading.error is None for reading in device.readings(name))


def _cure(error: ModbusError, bus: Json) -> str:
    if error.answered:
        return _CURES["exception"]
    if error.kind == "exception":  # from a converter, about the line behind it
        return _CURES["timeout rtu"]
    is_line = bus["type"] == "rtu" or (bus["type"] != "tcp" and error.kind != "unreachable")
    return _CURES[f"{error.kind} {'rtu' if is_line else 'tcp'}"]
