"""Reads a profile's registers one by one, and keeps what a poll throws away: the raw words."""

import struct
from collections.abc import Callable
from dataclasses import dataclass

from flexmeter_gateway.devices.either import likelier
from flexmeter_gateway.devices.values import WORDS, Field
from flexmeter_gateway.interfaces import Json
from flexmeter_gateway.modbus import ModbusError, wire

_ANY = [-(2**160), 2**160]
_LEAST_POWER = 1e-5  # in W or kW
_USUAL_MOST = {"power_w": 45000, "import_wh": 10**9, "export_wh": 10**9, "outdoor_cc": 4500}
_USUAL_INDOOR_CC = range(500, 3501)

Read = Callable[[bytes], bytes]
"""Answers a request, as `Bus.read` does for one unit."""


@dataclass(frozen=True)
class Reading:
    value: int | None = None
    """As the gateway would take it."""
    error: ModbusError | None = None
    impossible: int | None = None
    """A value that is outside the profile's range, and is no code for a missing one."""
    if_swapped: int | None = None
    """A value that the other word order would give, unless that is zero or impossible."""
    vanishing: bool = False
    """A float that is not zero, yet far too small for any meter: the mark of swapped words."""

    @property
    def looks_swapped(self) -> bool:
        return self.if_swapped is not None and (self.impossible is not None or self.vanishing)


def is_usual(name: str, value: int) -> bool:
    """Whether a home is likely to give it."""
    if name == "indoor_cc":
        return value in _USUAL_INDOOR_CC
    return name == "running" or abs(value) <= _USUAL_MOST[name]


def asking_once(read: Read) -> Read:
    """Sends each distinct request once."""
    answers: dict[bytes, bytes | ModbusError] = {}

    def read_once(request: bytes) -> bytes:
        if request not in answers:
            try:
                answers[request] = read(request)
            except ModbusError as error:
                answers[request] = error
        if isinstance(answer := answers[request], ModbusError):
            raise answer
        return answer

    return read_once


def read_register(read: Read, name: str, register: Json, either: bool = False) -> Reading:
    """With its fallbacks, as the gateway takes them. `either` is the profile's."""
    if not register.get("fallback"):
        return _read_plainly(read, name, register)
    read = asking_once(read)
    other = register | register["fallback"][0]
    reading = _read_plainly(read, name, register)
    if reading.error:
        for patch in register["fallback"]:
            if reading.error and reading.error.unsupported:
                reading = _read_plainly(read, name, register | patch)
        return reading
    if either and other["address"] == register["address"]:
        value = likelier(reading.value, _read_plainly(read, name, other).value)
        return reading if value is None else Reading(value)
    if either and reading.value == 0:
        instead = _read_plainly(read, name, other)
        is_lost = instead.error is not None and not instead.error.unsupported
        return instead if instead.value or is_lost else reading
    return reading


def _read_plainly(read: Read, name: str, register: Json) -> Reading:
    field = Field(name, register)
    try:
        data = read(wire.read_request(field.function, field.start, field.end - field.start))
    except ModbusError as error:
        return Reading(error=error)
    value = field.decode(data, field.start)
    unbounded = Field(name, register | {"range": _ANY}).decode(data, field.start)
    impossible = unbounded if value is None else None
    if WORDS[register["type"]] == 1 or register["type"] == "thousands":
        return Reading(value, None, impossible)
    low_first = register["word_order"] == "low_first"
    other = register | {"word_order": "high_first" if low_first else "low_first"}
    if_swapped = Field(name, other).decode(data, field.start) or None
    vanishing = False
    if register["type"] == "float32":
        at = 2 * (register["address"] - field.start)
        words = data[at + 2 : at + 4] + data[at : at + 2] if low_first else data[at : at + 4]
        size = abs(struct.unpack(">f", words)[0])
        vanishing = size > 0 and (value == 0 if name.endswith("_wh") else size < _LEAST_POWER)
    return Reading(value, None, impossible, if_swapped, vanishing)


def shown(name: str, value: float) -> str:
    """A reading as a display would show it."""
    if name == "running":
        return "running" if value else "not running"
    quantity, _, unit = name.rpartition("_")
    if unit == "w":
        return f"{value:.10g} W"
    if unit == "wh":
        return f"{quantity} {value / 1000:.10g} kWh"
    return f"{quantity} {value / 100:.10g} C"
