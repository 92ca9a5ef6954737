"""Reads a device once, through the gateway's own profiles and Modbus client."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from flexmeter.checks import Invalid
from flexmeter_gateway.devices import open_bus
from flexmeter_gateway.devices.config import check_devices
from flexmeter_gateway.devices.device import SLOW_MS, ModbusDevice
from flexmeter_gateway.devices.profile_config import QUANTITIES, resolve_profile
from flexmeter_gateway.ports.linux.streams import open_stream

Json = dict[str, Any]
_SILENT_TRIES = 2


@dataclass(frozen=True)
class Probe:
    """`readings` are the gateway's integers. `faults` say why the profile's others are absent."""

    readings: dict[str, int]
    faults: dict[str, str]

    @property
    def answered(self) -> bool:
        """Whether any read gave data, if only a code for a missing value."""
        return bool(self.readings) or "not_available" in self.faults.values()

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


def parse_address(text: str) -> Json:
    """A bus's `host` and `port`, from `HOST`, `HOST:PORT` or `[IPv6]:PORT`."""
    match = re.fullmatch(r"(?:\[(.+)\]|([^:]+))(?::([0-9]{1,9}))?", text)
    if match is None:
        raise Invalid("must be HOST:PORT, such as 192.168.1.20:502")
    return {"host": match[1] or match[2], "port": int(match[3] or 502)}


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
    role = "house_meter" if resolve_profile(profile, {}, "")["kind"] == "meter" else "heat_pump"
    device = {"role": role, "profile": profile, "unit": unit, "options": options}
    config: Json = {"poll_s": 900, "buses": {"probe": bus}, "devices": [device]}
    check_devices(config)
    return probe_checked(config["buses"]["probe"], config["devices"][0])


def probe_checked(bus: Json, settings: Json) -> Probe:
    """For a bus and a device of a configuration that has passed `check_devices`. It only reads."""
    stream = open_stream(bus)
    device = ModbusDevice(settings, open_bus(bus, stream, lambda: None), SLOW_MS, ())
    names = settings["profile"]["registers"]
    readings: dict[str, int] = {}
    try:
        # A poll ends at its first time-out, and the next starts with the other registers.
        for tries in range(1, len(names) + _SILENT_TRIES):
            readings.update(device.poll(0))
            if not readings:
                if tries == _SILENT_TRIES:
                    break
            elif all(name in readings or name in device.faults for name in names):
                break
    finally:
        stream.close()
    return Probe(readings, {n: why for n, why in device.faults.items() if n not in readings})
