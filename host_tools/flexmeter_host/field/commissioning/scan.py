"""Looks for devices on one serial line or one host. It only reads."""

import re
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial

from flexmeter_gateway.devices import open_bus
from flexmeter_gateway.devices.config import check_devices
from flexmeter_gateway.interfaces import Json, Stream
from flexmeter_gateway.modbus import ModbusError, wire
from flexmeter_host.errors import Failure, InputError
from flexmeter_host.field.commissioning.suggest import Suggestion, suggest

BAUDS = (9600, 19200, 2400, 4800, 38400)
PARITIES = ("none", "even", "odd")
UNITS = "1-10,33"
TCP_UNITS = UNITS + ",255"  # the id that Modbus TCP advises for a device that is no converter
_FACTORY_UNITS = (1, 2, 33, 255)
_PATIENT_MS = 1000
_FEW_UNITS = 2
_ALIKE_UNITS = 3
_DEVICE_FAILURE = 4


@dataclass(frozen=True)
class Found:
    bus: Json
    unit: int
    suggestions: list[Suggestion]


@dataclass
class Scan:
    devices: list[Found] = field(default_factory=list)
    garbled: list[Json] = field(default_factory=list)
    """The settings at which something came back that was no answer."""
    takes_any_unit: bool = False


def parse_units(text: str, is_rtu: bool) -> list[int]:
    low, high = (1, 247) if is_rtu else (0, 255)
    units: list[int] = []
    for part in text.replace(" ", "").split(","):
        match = re.fullmatch(r"([0-9]{1,3})(?:-([0-9]{1,3}))?", part)
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (1, 0)
        if not low <= first <= last <= high:
            raise InputError(f"--units: must be like {UNITS}, from {low} to {high}")
        units += range(first, last + 1)
    return list(dict.fromkeys(units))


def lines(bus: Json, bauds: Sequence[int], parities: Sequence[str], on_board: bool) -> list[Json]:
    """The checked settings to try, likeliest first. Bad ones raise `Invalid`."""
    variants: list[Json] = [{}]
    if bus["type"] == "rtu":
        bauds, parities = bauds or BAUDS, parities or PARITIES
        variants = [{"baud": baud, "parity": parity} for baud in bauds for parity in parities]
        variants.sort(key=lambda variant: variant["parity"] == "odd")
    elif bauds or parities:
        raise InputError("--baud and --parity go with --serial or --port; a converter has its own")
    checked = []
    for variant in variants:
        device = {"role": "house_meter", "profile": "abb-b23"}  # any without factory settings
        config: Json = {"poll_s": 900, "buses": {"probe": bus | variant}, "devices": [device]}
        check_devices(config, board=on_board)
        checked.append(config["buses"]["probe"])
    return checked


def describe(bus: Json) -> str:
    if bus["type"] == "rtu":
        return f"{bus['baud']} baud, parity {bus['parity']}"
    return f"{bus['host']}:{bus['port']}"


def scan(
    open_stream: Callable[[Json], Stream],
    buses: Sequence[Json],
    units: Sequence[int],
    every_line: bool,
    tell: Callable[[str], None],
) -> Scan:
    """Without `every_line`, it stops at the first settings that a device answers to.

    The factory's unit ids are tried at all settings before any other id is.
    """
    result = Scan()
    usual = [unit for unit in units if unit in _FACTORY_UNITS]
    others = [unit for unit in units if unit not in usual]
    for first, then in ((units, []),) if every_line else ((usual, others), (others, [])):
        for bus in buses if first else ():
            tell(f"Trying {describe(bus)}, {len(first)} unit ids")
            with closing(open_stream(bus)) as stream:
                thorough = len(units) * len(buses) <= _FEW_UNITS
                _sweep(bus, stream, first, thorough, result)
                if result.devices and not every_line:
                    _sweep(bus, stream, then, thorough, result)
                    return result
    return result


def _sweep(bus: Json, stream: Stream, units: Sequence[int], thorough: bool, result: Scan) -> None:
    """`thorough` also finds a device that keeps silent about a register that it lacks."""
    for unit in units:
        if result.takes_any_unit:
            return
        answered = _knock(bus, stream, unit, result)
        if not answered and not thorough:
            continue
        patient = bus | {"timeout_ms": max(bus["timeout_ms"], _PATIENT_MS * bool(answered))}
        suggestions = suggest(partial(open_bus(patient, stream, lambda: None).read, unit), bus)
        if answered == "plainly" or suggestions:
            result.devices.append(Found(bus, unit, suggestions))
            _merge_aliases(result)


def _knock(bus: Json, stream: Stream, unit: int, result: Scan) -> str | None:
    """A refusal shows a device as well as an answer does."""
    try:
        # A bus of its own, or it would wait out the last unit's silence a second time.
        open_bus(bus, stream, lambda: None).read(unit, wire.read_request(4, 0, 2))
    except ModbusError as error:
        if error.kind == "unreachable" and not result.devices:
            place = bus.get("serial") or ("the board's line" if "uart" in bus else describe(bus))
            raise Failure(
                f"cannot use {place} ({error}); check it, that Modbus is switched on, and that "
                "no other program, such as a running gateway, holds it"
            ) from None
        if error.kind == "bad_frame" and bus not in result.garbled:
            result.garbled.append(bus)
        if not error.answered:
            return None
        if error.code == _DEVICE_FAILURE:  # some servers say this of a unit that they lack
            return "doubtfully"
    return "plainly"


def _merge_aliases(result: Scan) -> None:
    """Many TCP devices ignore the unit id. Meters behind a converter differ in their counters."""
    devices = result.devices
    if devices[0].bus["type"] == "tcp" and len(devices) == _ALIKE_UNITS:
        looks = {
            tuple(
                (each.profile, each.readings.get("import_wh", 0) // 1000)
                for each in device.suggestions
            )
            for device in devices
        }
        if len(looks) == 1:
            result.takes_any_unit = True
            del devices[1:]
