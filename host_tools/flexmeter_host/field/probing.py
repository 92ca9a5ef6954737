"""Reads a device once, through the gateway's own profiles and clients."""

import re
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from flexmeter.checks import Invalid
from flexmeter_gateway.devices import open_bus
from flexmeter_gateway.devices.config import check_devices
from flexmeter_gateway.devices.device import SLOW_MS, ModbusDevice
from flexmeter_gateway.devices.either import EitherDevice
from flexmeter_gateway.devices.profile_config import (
    KINDS,
    QUANTITIES,
    load_profile,
    resolve_profile,
)
from flexmeter_gateway.doctor import listening
from flexmeter_gateway.doctor.options import Options, in_words
from flexmeter_gateway.modbus import BUSY, WORKING
from flexmeter_gateway.ports.linux.streams import open_stream

Json = dict[str, Any]
P1 = "dsmr-p1"
ON_BROKER = tuple(name for name in KINDS.split(", ") if name != P1)
_SILENT_TRIES = 2
_BUSY_TRIES, _BUSY_WAIT_S = 5, 0.4


@dataclass(frozen=True)
class Probe:
    """`readings` are the gateway's integers. `faults` say why the profile's others are absent."""

    readings: dict[str, int]
    faults: dict[str, str]
    hints: dict[str, str] = field(default_factory=dict)
    """By quantity: the options that fit, or what else to do."""
    is_heard: bool = False
    """A source that sends unasked has sent something sound."""

    @property
    def answered(self) -> bool:
        """Whether any read gave data, if only a code for a missing value."""
        return self.is_heard or bool(self.readings) or "not_available" in self.faults.values()

    def values(self) -> dict[str, float | bool | None]:
        """Every quantity, with temperatures in degrees and `None` where there is no value."""
        values: dict[str, float | bool | None] = {}
        for name in QUANTITIES:
            value: float | None = self.readings.get(name)
            if value is not None and name.endswith("_cc"):
                value /= 100
            elif value is not None and name == "running":
                value = bool(value)
            values[shown_name(name)] = value
        return values


def shown_name(quantity: str) -> str:
    return quantity.replace("_cc", "_c")


def parse_address(text: str, usual_port: int = 502) -> Json:
    """A bus's `host` and `port`, from `HOST`, `HOST:PORT` or `[IPv6]:PORT`."""
    match = re.fullmatch(r"(?:\[(.+)\]|([^:]+))(?::([0-9]{1,9}))?", text)
    if match is None:
        raise Invalid("must be HOST:PORT, such as 192.168.1.20:502")
    return {"host": match[1] or match[2], "port": int(match[3] or usual_port)}


def parse_options(pairs: Sequence[str]) -> dict[str, str]:
    if not all("=" in pair for pair in pairs):
        raise Invalid("must be NAME=CHOICE; `flexmeter profiles PROFILE` lists them")
    return dict(pair.split("=", 1) for pair in pairs)


def parse_pins(text: str) -> list[int]:
    if not re.fullmatch(r"[0-9]{1,3}([ ,;]+[0-9]{1,3})?", text.strip()):
        raise Invalid("must be the GPIO numbers of contacts 1 and 2, such as 14,15")
    return [int(number) for number in re.findall(r"[0-9]+", text)]


def probe(bus: Json, profile: str, unit: int | None = None, options: Json | None = None) -> Probe:
    """`bus` is written as in the gateway's configuration. Bad arguments raise `Invalid`."""
    if profile.lower() in (P1, *ON_BROKER):
        return _probe_listening(bus, profile.lower(), unit, options)
    role = "house_meter" if resolve_profile(profile, {}, "")["kind"] == "meter" else "heat_pump"
    device = {"role": role, "profile": profile, "unit": unit, "options": options}
    config: Json = {"poll_s": 900, "buses": {"probe": bus}, "devices": [device]}
    check_devices(config)
    return probe_checked(config["buses"]["probe"], config["devices"][0], load_profile(profile))


def _probe_listening(bus: Json, profile: str, unit: int | None, options: Json | None) -> Probe:
    """The bus's `timeout_ms` is how long to wait for the first value."""
    wait_ms = bus.get("timeout_ms")
    if wait_ms is not None and not 50 <= wait_ms <= 3_600_000:
        raise Invalid("buses.probe.timeout_ms: must be from 50 to 3600000")
    if unit is not None:
        raise Invalid(f"devices[0].unit: {profile} has none; leave it out")
    role = "heat_pump" if profile in ("ems-esp", "heishamon") else "house_meter"
    line = {key: value for key, value in bus.items() if key != "timeout_ms"}
    device = {"role": role, "profile": profile, "options": options}
    config: Json = {"poll_s": 900, "buses": {"probe": line}, "devices": [device]}
    check_devices(config)
    wait_s = listening.WAIT_S if wait_ms is None else wait_ms / 1000
    return _listen(config["buses"]["probe"], config["devices"][0], wait_s)


def probe_checked(bus: Json, settings: Json, written: Json | None = None) -> Probe:
    """For a bus and a device of a configuration that has passed `check_devices`. It only reads.

    `written` is the profile with its options, if it is not a built-in one.
    """
    if listening.is_listened_to(settings):
        return _listen(bus, settings, listening.WAIT_S)
    stream, profile = open_stream(bus), settings["profile"]
    kind = EitherDevice if "either" in profile else ModbusDevice
    device = kind(settings, open_bus(bus, stream, lambda: None), SLOW_MS, ())
    try:
        readings = _poll_once(device)
        faults = {name: why for name, why in device.faults.items() if name not in readings}
        kinds = {why.split()[0] for why in faults.values()}
        has_answered = readings or kinds & {"exception", "not_available"}
        is_busy = not readings and any(map(_is_busy, faults.values()))
        hints = (
            _hints(Options(device.read, profile, written)) if has_answered and not is_busy else {}
        )
    finally:
        stream.close()
    return Probe(readings, faults, hints)


def _poll_once(device: ModbusDevice) -> dict[str, int]:
    names, readings = device.profile["registers"], {}
    # A poll ends at its first time-out, and the next starts with the other registers.
    for tries in range(1, len(names) + _SILENT_TRIES + _BUSY_TRIES):
        readings.update(device.poll(0))
        if any(map(_is_busy, device.faults.values())) and tries < len(names) + _BUSY_TRIES:
            time.sleep(_BUSY_WAIT_S)
        elif not readings:
            if tries >= _SILENT_TRIES:
                break
        elif all(name in readings or name in device.faults for name in names):
            break
    return readings


def _is_busy(fault: str) -> bool:
    return fault in (f"exception {WORKING}", f"exception {BUSY}")


def _hints(options: Options) -> dict[str, str]:
    taken = options.taken().items()
    hints = {name: f"read as with {fit.spelled('--option ')}" for name, fit in taken}
    return hints | {n: in_words(n, fits, "--option ") for n, fits in options.fitting().items()}


def _listen(bus: Json, settings: Json, wait_s: float) -> Probe:
    heard = listening.listen(open_stream, settings, bus, wait_s=wait_s)
    readings = {name: value for _, values in heard.rounds for name, value in values.items()}
    cure_for = partial(listening.cure_for, settings["profile"])
    hints = {name: cure_for(name, why) for name, why in heard.faults.items()}
    return Probe(readings, heard.faults, hints, heard.is_heard)
