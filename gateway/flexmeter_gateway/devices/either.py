"""A Modbus device whose firmware generations differ in ways that no refusal shows.

One gives 0 at a register that it no longer fills, and another turns the words of a counter round.
The register's first `fallback` says what to try then.
"""

from flexmeter_gateway.devices.device import ModbusDevice
from flexmeter_gateway.modbus import ModbusError, wire

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter_gateway.devices.device import Block
    from flexmeter_gateway.devices.values import Field


def likelier(value: int | None, swapped: int | None) -> int | None:
    """Of a counter read in both word orders. With its fast word on top it is nearly always more."""
    return min(value, swapped) if value is not None and swapped is not None else value or swapped


class EitherDevice(ModbusDevice):
    _proven: "dict[str, Field] | None" = None  # word orders of which the other was once absurd

    def _decode(self, block: "Block", data: bytes, readings: dict[str, int]) -> None:
        super()._decode(block, data, readings)
        for field in block.fields:
            other = field.fallback
            if other is None:
                continue
            value = readings.pop(field.name, None)
            if other.start == field.start:
                value = self._in_its_order(field, other, data, block.start)
            elif value == 0:
                value = self._instead_of_zero(other)
            if value is None:
                self.faults[field.name] = "not_available"
            else:
                readings[field.name] = value
                self.faults.pop(field.name, None)

    def _in_its_order(self, field: "Field", other: "Field", data: bytes, first: int) -> int | None:
        proven = self._proven = self._proven or {}
        value, swapped = field.decode(data, first), other.decode(data, first)
        if (value is None) != (swapped is None):
            right = proven[field.name] = other if value is None else field
            self.fields = [right if each.name == field.name else each for each in self.fields]
        if field.name in proven:
            return proven[field.name].decode(data, first)
        return likelier(value, swapped)

    def _instead_of_zero(self, other: "Field") -> int | None:
        """A device that lacks the other register means its 0."""
        request = wire.read_request(other.function, other.start, other.end - other.start)
        try:
            return other.decode(self.read(request), other.start) or 0
        except ModbusError as error:
            return 0 if error.unsupported else None
