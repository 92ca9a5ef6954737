"""The actuator for a pump with control registers, as its profile describes them.

Registers are read before they are written, so a pump that already holds a value is not worn.
"""

import struct

from flexmeter.events import DECREASE, INCREASE
from flexmeter_gateway.control import CHECK_MS, CONFIRMED, NORMAL, SETTLE_MS, UNKNOWN
from flexmeter_gateway.devices.values import rounded, scale
from flexmeter_gateway.modbus import ModbusError, wire

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from flexmeter_gateway.devices.device import ModbusDevice
    from flexmeter_gateway.interfaces import Json

    Write = tuple[int, list[int]]  # address, words


class Pump:
    """See `Actuator`."""

    def __init__(self, device: "ModbusDevice", settings: "Any") -> None:
        profile = device.profile["control"]
        self._device = device
        self._settings = settings
        self._profile: Json = profile
        self.name: str = device.profile["name"]
        self.check_ms: int = min(CHECK_MS, profile["refresh_s"] * 1000 or CHECK_MS)
        self.wears = not profile["volatile"]
        self.cost = self.undo_cost = 0
        self.saved: list[list[int]] = []
        self.error: str | None = None
        self._normal = [(write["address"], self._words(write)) for write in profile[NORMAL]]
        self._direction = NORMAL  # of the plan
        self._writes: list[Write] = []  # all that make the request
        self._renewals: list[Write] = []  # those of them that expire
        self._due: list[Write] = []
        self._renewed_ms: int | None = None  # from when the registers first held the request
        self._unanswered = False  # a write got no answer, and may yet take effect

    def offers(self, direction: str) -> bool:
        return bool(self._profile[direction])

    def plan(self, direction: str) -> str | None:
        writes: list[Write] = []
        self._direction, self._writes, self._renewals, self.saved = direction, writes, [], []
        self._renewed_ms = None
        try:
            for write in self._profile[direction]:
                address = write["address"]
                if write["change"]:
                    words = self._read(address)
                    value = words and (_signed(words[0]) if write["type"] == "int16" else words[0])
                    if not words or not write["range"][0] <= value <= write["range"][1]:
                        return "no_read_back"  # nothing sound to write back afterwards
                    writes.append((address, self._words(write, value)))
                    self.saved.append([address, words[0], writes[-1][1][0]])
                else:
                    writes.append((address, self._words(write)))
                    if not write["stays"]:
                        self._renewals.append(writes[-1])
            wrong, unreadable = self._compare(writes)
            if unreadable and self._shown() is None:
                return "no_read_back"
        except ModbusError:
            return "unreachable"
        self._plan([write for write in writes if write in wrong + unreadable])
        self.undo_cost = len(writes)
        return None

    def plan_normal(self, asked: str | None, saved: list[list[int]], waited_ms: int | None) -> bool:
        self._direction, self.cost = NORMAL, 0
        try:
            due, unreadable = self._compare(self._normal)
            for address, earlier, ours in saved:
                words = self._read(address)
                # A setpoint that the household has since moved the other way is theirs, and stays.
                if not words or _signed(words[0] - earlier) * _signed(ours - earlier) > 0:
                    due.append((address, [earlier]))
            if asked and waited_ms is None:
                due = unreadable + due
            if not due and (asked or unreadable):
                shown = self._shown()
                # A state that we did not ask for is the utility's: it has contacts of its own.
                may_be_ours = unreadable or asked in (shown, UNKNOWN)
                if shown not in (None, NORMAL) and may_be_ours:
                    if waited_ms is not None and waited_ms < SETTLE_MS:
                        return False
                    self._plan(self._normal)
                    return False
        except ModbusError as error:
            self.error = str(error)
            return False
        self._plan(due)
        if due:
            return False
        must_look_again, self._unanswered = self._unanswered, False
        return not must_look_again

    def send(self) -> str | None:
        device, profile, fault = self._device, self._profile, None
        for address, words in self._due:
            try:
                device.bus.write(device.unit, profile["function"], address, words)
            except ModbusError as error:
                self.error = str(error)
                self._unanswered |= not error.answered
                fault = "refused" if error.unsupported else "unreachable"
                # One refused register must not keep the others from being restored.
                if not (error.unsupported and self._direction == NORMAL):
                    break
            finally:
                device.bus.pause(profile["pause_ms"])
        return fault

    def look(self, uptime_ms: int) -> str:
        try:
            wrong, unreadable = self._compare(self._writes)
            if wrong:
                self._plan(wrong)
                dial_was_turned = self.saved and self._renewed_ms is not None
                return "overridden" if dial_was_turned else "lapsed"
            is_shown = not unreadable
            if self._profile["state"]:
                is_shown = self._shown() == self._direction
        except ModbusError:
            return "unreachable"
        fault = None
        if self._renewed_ms is None:
            self._renewed_ms = uptime_ms
        elif 0 < self._profile["refresh_s"] * 1000 <= uptime_ms - self._renewed_ms:
            self._renewed_ms, self._due = uptime_ms, self._renewals
            fault = self.send()
        return fault or (CONFIRMED if is_shown else "not_shown")

    def _plan(self, writes: "list[Write]") -> None:
        self._due, self.cost = writes, len(writes)

    def _read(self, address: int, count: int = 1, function: int = 0) -> "Any":
        """The words, or `None` where the pump does not let them be read."""
        request = wire.read_request(function or self._profile["read_function"], address, count)
        try:
            return list(struct.unpack(">%dH" % count, self._device.read(request)))
        except ModbusError as error:
            if error.unsupported:
                return None
            raise

    def _shown(self) -> str | None:
        """The state that the pump says it is in, if it has a register for that."""
        state = self._profile["state"]
        words = state and self._read(state["address"], 1, state["function"])
        if not words:
            return None
        for direction in (DECREASE, INCREASE):
            if words[0] in state[direction]:
                return direction
        return NORMAL

    def _compare(self, writes: "list[Write]") -> "tuple[list[Write], list[Write]]":
        """The writes whose registers hold something else, and those that cannot be read."""
        wrong, unreadable = [], []
        for write in writes:
            words = self._read(write[0], len(write[1]))
            if words is None:
                unreadable.append(write)
            elif words != write[1]:
                wrong.append(write)
        return wrong, unreadable

    def _words(self, write: "Json", present: int = 0) -> list[int]:
        """What a write of the profile puts on the wire. A `change` starts from `present`."""
        value, divisor = write["value"], 1
        if write["setting"]:
            divisor, times = scale(write["unit"])
            value = self._settings[write["setting"]] * times
        if write["type"] == "float32":
            high, low = struct.unpack(">HH", struct.pack(">f", value / divisor))
            return [low, high] if self._device.profile["word_order"] == "low_first" else [high, low]
        value = rounded(value, divisor)
        if write["change"] in ("lower", "raise"):
            value = present + (value if write["change"] == "raise" else -value)
        return [min(max(value, write["range"][0]), write["range"][1]) & 0xFFFF]


def _signed(word: int) -> int:
    return (word + 0x8000 & 0xFFFF) - 0x8000
