"""Watches the devices for a while, and says whether each answers."""

import time
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from functools import partial

from flexmeter_gateway.devices import open_bus
from flexmeter_gateway.doctor.findings import Finding, Site
from flexmeter_gateway.doctor.registers import Reading, read_register
from flexmeter_gateway.interfaces import Json
from flexmeter_gateway.modbus import ModbusError
from flexmeter_gateway.modbus.bus import Bus

_ROUNDS = 3
_LONGEST_GAP_S = 2
_SILENCES = 3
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

    @property
    def name(self) -> str:
        return str(self.settings["name"])

    @property
    def place(self) -> str:
        bus, unit = self.bus, self.settings["unit"]
        if bus["type"] == "rtu":
            return f"unit {unit} at {bus['baud']} baud, parity {bus['parity']}"
        return f"unit {unit} at {bus['host']}:{bus['port']}"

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


def watch(site: Site, config: Json, duration_s: float) -> list[Watched]:
    """It only reads."""
    measuring = [device for device in config["devices"] if device["role"] != "contacts"]
    watched = [Watched(device, config["buses"][device["bus"]]) for device in measuring]
    with ExitStack() as stack:
        buses = {
            name: open_bus(bus, stack.enter_context(closing(site.open_stream(bus))), lambda: None)
            for name, bus in config["buses"].items()
        }
        until_s, rounds = time.monotonic() + duration_s, 0
        while alive := [each for each in watched if each.silences < _SILENCES]:
            for each in alive:
                _read_round(each, buses[each.settings["bus"]])
            rounds += 1
            if rounds >= _ROUNDS and time.monotonic() >= until_s:
                break
            time.sleep(min(duration_s / _ROUNDS, _LONGEST_GAP_S))
    return watched


def _read_round(device: Watched, bus: Bus) -> None:
    profile = device.settings["profile"]
    found: dict[str, Reading] = {}
    device.rounds.append((time.monotonic(), found))
    has_answered = any(reading.error is None for reading in device.readings())
    for name in sorted(profile["registers"], key=lambda name: (name != "power_w", name)):
        read = partial(bus.read, device.settings["unit"])
        found[name] = read_register(read, name, profile["registers"][name])
        bus.pause(profile["pause_ms"])
        error = found[name].error
        has_answered = has_answered or error is None or error.answered
        if not has_answered:
            device.silences += 1
            if device.silences >= _SILENCES:
                return


def check_bus(device: Watched) -> Finding:
    readings = device.readings()
    errors = [reading.error for reading in readings if reading.error]
    finding = partial(Finding, "bus", device=device.name)
    if len(errors) == len(readings):
        detail = f"no value from {device.place} ({errors[-1]})"
        return finding("failed", detail, _cure(errors[-1], device.bus))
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


def _has_answered(device: Watched, name: str) -> bool:
    return any(reading.error is None for reading in device.readings(name))


def _cure(error: ModbusError, bus: Json) -> str:
    if error.answered:
        return _CURES["exception"]
    if error.kind == "exception":  # from a converter, about the line behind it
        return _CURES["timeout rtu"]
    is_line = bus["type"] == "rtu" or (bus["type"] != "tcp" and error.kind != "unreachable")
    return _CURES[f"{error.kind} {'rtu' if is_line else 'tcp'}"]
