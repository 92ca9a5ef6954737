"""Reads a profile's registers one by one, and keeps what a poll throws away: the raw words."""

import struct
from collections.abc import Callable
from dataclasses import dataclass

from flexmeter_gateway.devices.values import WORDS, Field
from flexmeter_gateway.interfaces import Json
from flexmeter_gateway.modbus import ModbusError, wire

_ANY = [-(2**160), 2**160]
_LEAST_POWER = 1e-5  # in W or kW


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


def read_register(read: Callable[[bytes], bytes], name: str, register: Json) -> Reading:
    """`read` answers a request, as `Bus.read` does for one unit."""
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
