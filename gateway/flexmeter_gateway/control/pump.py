"""A pump's control registers, as its profile describes them. Faults raise `ModbusError`."""

import struct

from flexmeter_gateway.devices.values import rounded, scale
from flexmeter_gateway.modbus import ModbusError, wire

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter_gateway.devices.device import ModbusDevice
    from flexmeter_gateway.interfaces import Json

    Write = tuple[int, list[int]]  # address, words

NORMAL = "normal"


class Pump:
    def __init__(self, device: "ModbusDevice") -> None:
        self._device = device
        self.profile: Json = device.profile["control"]
        self.unanswered = False  # a write got no answer, and may yet take effect

    def read(self, address: int, count: int = 1, function: int = 0) -> list[int] | None:
        """`None` where the pump does not let it be read."""
        request = wire.read_request(function or self.profile["read_function"], address, count)
        try:
            return list(struct.unpack(">%dH" % count, self._device.read(request)))
        except ModbusError as error:
            if error.unsupported:
                return None
            raise

    def write(self, address: int, words: list[int]) -> None:
        device = self._device
        try:
            device.bus.write(device.unit, self.profile["function"], address, words)
        except ModbusError as error:
            self.unanswered = self.unanswered or not error.answered
            raise
        finally:
            device.bus.pause(self.profile["pause_ms"])

    def shown(self) -> str | None:
        """The state that the pump says it is in, if it has a register for that."""
        state = self.profile["state"]
        words = self.read(state["address"], 1, state["function"]) if state else None
        if words is None:
            return None
        for direction in ("decrease", "increase"):
            if words[0] in state[direction]:
                return direction
        return NORMAL

    def compare(self, writes: "list[Write]") -> "tuple[list[Write], list[Write]]":
        """The writes whose registers hold something else, and those that cannot be read."""
        wrong, unreadable = [], []
        for write in writes:
            words = self.read(write[0], len(write[1]))
            if words is None:
                unreadable.append(write)
            elif words != write[1]:
                wrong.append(write)
        return wrong, unreadable

    def words(self, write: "Json", settings: "Json", present: int = 0) -> list[int]:
        """What a write of the profile puts on the wire. A `change` starts from `present`."""
        value, divisor = write["value"], 1
        if write["setting"]:
            divisor, times = scale(write["unit"])
            value = settings[write["setting"]] * times
        if write["type"] == "float32":
            high, low = struct.unpack(">HH", struct.pack(">f", value / divisor))
            return [low, high] if self._device.profile["word_order"] == "low_first" else [high, low]
        value = rounded(value, divisor)
        if write["change"] in ("lower", "raise"):
            value = present + (value if write["change"] == "raise" else -value)
        return [min(max(value, write["range"][0]), write["range"][1]) & 0xFFFF]


def signed(word: int) -> int:
    return (word + 0x8000 & 0xFFFF) - 0x8000
