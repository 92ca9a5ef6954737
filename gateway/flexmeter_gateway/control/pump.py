"""The actuator for a pump with control registers, as its profile describes them.

Registers are read before they are written, so a pump that already holds a value is not worn, and
what another controller has set is left alone.
"""

import struct

from flexmeter.events import DECREASE, INCREASE
from flexmeter_gateway.control import (
    CHECK_MS,
    CONFIRMED,
    NORMAL,
    OTHER_CONTROLLER,
    OTHER_DEVICE,
    SETTLE_MS,
    UNKNOWN,
)
from flexmeter_gateway.control.identity import is_the_pump
from flexmeter_gateway.devices.values import rounded, scale
from flexmeter_gateway.modbus import ModbusError, wire

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from flexmeter_gateway.devices.device import ModbusDevice
    from flexmeter_gateway.interfaces import Json

    Write = tuple[int, list[int]]  # address, words

_SOONEST_LAPSE_MS = 300000  # of a volatile register that is not known to need refreshing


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
        self.wrote: list[Write] = []  # all that make the request
        self.error: str | None = None
        self.gave_way: str | None = None
        self.fail_safe: bool = profile["fail_safe"]
        self._normal = [(write["address"], self._words(write)) for write in profile[NORMAL]]
        self._block = [
            (write["address"], self._words(write))
            for write in profile[DECREASE] or ()
            if not (write["change"] or write["setting"])
        ]
        self._known: dict[str, int] = {}  # the measurements by which the pump is recognised
        self._direction = NORMAL  # of the plan
        self._renewals: list[Write] = []  # the request's writes that expire
        self._due: list[Write] = []
        self._renewed_ms: int | None = None  # from when the registers first held the request
        self._undone = 0  # how often it has gone back to normal sooner than it would lapse
        self._unanswered = False  # a write got no answer, and may yet take effect

    def offers(self, direction: str) -> bool:
        return bool(self._profile[direction])

    def plan(self, direction: str) -> str | None:
        writes: list[Write] = []
        self._direction, self.wrote, self._renewals, self.saved = direction, writes, [], []
        self._renewed_ms, self._undone = None, 0
        try:
            is_taken = self._compare(self._normal)[0]
            self.gave_way = self._stranger() or (OTHER_CONTROLLER if is_taken else None)
            if self.gave_way:
                return self.gave_way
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

    def plan_normal(self, values: "Json", waited_ms: int | None) -> bool:
        self._direction, self.cost = NORMAL, 0
        asked, is_this_pump = values["asked"], values["profile"] == self.name
        wrote = values["wrote"] if is_this_pump else None
        try:
            changed, unreadable = self._compare(self._normal)
            is_first_start = not (asked or values["day"])
            if is_first_start and self._was_left_blocked():
                asked = DECREASE
            held = [write for write in wrote or () if not self._compare([write])[0]]
            holds_our_request = wrote and held == wrote
            # Our request, whole, is proof enough: no doubt may keep a pump from being restored.
            is_proven = holds_our_request and any(any(write[1]) for write in held)
            asked = asked or (holds_our_request and values["last"])
            self.gave_way = None if is_proven else self._stranger()
            if self.gave_way:
                self.error = "another device answers at the pump's address"
                return not asked
            due = changed if asked else []
            # A pump may have stored our words as others, which then never read back.
            may_be_altered = self.wrote and self._renewed_ms is None and waited_ms is None
            if wrote and not may_be_altered:
                due = _among(due, held)
            if due != changed:
                self.gave_way = OTHER_CONTROLLER
            due = due + self._setpoints_due(values["saved"] if is_this_pump else [])
            if asked and waited_ms is None:
                due = unreadable + due
            if asked and not (due or self.gave_way):
                shown = self._shown()
                # A state that we did not ask for is the utility's: it has contacts of its own.
                may_be_ours = unreadable or asked in (shown, UNKNOWN)
                if shown not in (None, NORMAL) and may_be_ours:
                    if waited_ms is None or waited_ms >= SETTLE_MS:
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
            wrong, unreadable = self._compare(self.wrote)
            if wrong:
                self._plan(wrong)
                return self._stranger() or self._why_gone(uptime_ms)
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

    def _setpoints_due(self, saved: list[list[int]]) -> "list[Write]":
        due = []
        for address, earlier, ours in saved:
            words = self._read(address)
            # A setpoint that the household has since moved the other way is theirs, and stays.
            if not words or _signed(words[0] - earlier) * _signed(ours - earlier) > 0:
                due.append((address, [earlier]))
        return due

    def _why_gone(self, uptime_ms: int) -> str:
        """A pump may forget a request once, or as its profile says. More is somebody's doing."""
        if self._renewed_ms is not None:
            lasts_ms = self._profile["refresh_s"] * 1500 or _SOONEST_LAPSE_MS
            self._undone += self.wears or uptime_ms - self._renewed_ms < lasts_ms
            is_set_anew = _among(self._compare(self._normal)[0], self._due)
            if self.saved or is_set_anew or self._undone > 1:
                return "overridden"
        self._renewed_ms = None
        return "lapsed"

    def _stranger(self) -> str | None:
        state = self._profile["state"]
        words = state and self._read(state["address"], 1, state["function"])
        shows_a_state = bool(words and words[0])
        return None if is_the_pump(self._device, self._known, shows_a_state) else OTHER_DEVICE

    def _was_left_blocked(self) -> bool:
        """At a gateway's first start, our own kind of block is taken for its predecessor's."""
        wrong, unreadable = self._compare(self._block)
        if wrong or not self._block:
            return False
        shown = self._shown()
        return shown == DECREASE or not (shown or unreadable)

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
        also_right = [self._profile["unused"]] if writes is self._normal else None
        for write in writes:
            words = self._read(write[0], len(write[1]))
            if words is None:
                unreadable.append(write)
            elif words not in (write[1], also_right):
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


def _among(writes: "list[Write]", others: "list[Write]") -> "list[Write]":
    """Those to a register that one of the others is to."""
    addresses = [write[0] for write in others]
    return [write for write in writes if write[0] in addresses]


def _signed(word: int) -> int:
    return (word + 0x8000 & 0xFFFF) - 0x8000
