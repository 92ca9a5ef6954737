"""The actuator for SG Ready contacts, or a single block contact.

Invariants:
1. Open is normal, and at most one contact is closed. So SG Ready 1.0 and 1.1 are driven alike:
   they differ only in what both together mean.
2. A contact is closed for a stated time: at most 10 minutes, and never past `aim`.
3. A contact that has dropped is not closed again by the same request. That would be a pulse.
"""

from flexmeter.events import DECREASE, INCREASE
from flexmeter_gateway.control import CHECK_MS, CONFIRMED, OTHER_CONTROLLER, UNKNOWN
from flexmeter_gateway.modbus import wire

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from flexmeter_gateway.devices.contacts import ContactsDevice
    from flexmeter_gateway.interfaces import Json

_LONGEST_MS = 600000
_RENEW_BELOW_MS = 300000
_JITTER_MS = 1500  # by which `aim` can move from one poll to the next
_TIMER_ERROR_MS = 5000  # a relay's own timer may run out this much too soon
_BREAK_MS = 100  # a relay has let go by then, so the other may close


class Contacts:
    """See `Actuator`."""

    check_ms = CHECK_MS
    wears = False
    undo_cost = 1

    def __init__(self, device: "ContactsDevice") -> None:
        self._device = device
        self.name: str = device.settings["profile"]["name"]
        self.fail_safe = device.switches.fail_safe
        self.cost = 0
        self.saved: list[list[int]] = []
        self.wrote: list[Any] = []
        self.error: str | None = None
        self.gave_way: str | None = None
        blocks = int(device.settings["options"]["blocks_on"]) - 1
        self._indexes = {DECREASE: blocks}
        if device.count > 1:
            self._indexes[INCREASE] = 1 - blocks
        self._index = 0  # of the request
        self._to_open: int | None = None  # bits, where the plan is normal operation
        self._was_closed = False
        self._uptime_ms = self._aimed_at = self._until_ms = self._expires_ms = 0

    def aim(self, uptime_ms: int, for_ms: int) -> None:
        """Says for how much longer the request may hold. It comes before `send` and `look`."""
        self._uptime_ms, self._aimed_at = uptime_ms, wire.ticks_ms()
        self._until_ms = uptime_ms + for_ms

    def offers(self, direction: str) -> bool:
        return direction in self._indexes

    def plan(self, direction: str) -> str | None:
        closed = self._bits(self._device.closed())
        if closed is None:
            return "unreachable"
        self._index, self._to_open = self._indexes[direction], None
        self._was_closed, self.cost = False, 1
        self.gave_way = OTHER_CONTROLLER if closed else None
        return self.gave_way

    def plan_normal(self, values: "Json", waited_ms: int | None) -> bool:
        self.cost, closed = 0, self._bits(self._device.closed())
        if closed is None:
            return False
        asked = values["asked"]
        ours = 1 << self._indexes[asked] if asked in self._indexes else 0
        # A command whose answer was lost may yet take effect, so ours is opened unseen.
        self._to_open = ours if waited_ms is None else 0
        if asked == UNKNOWN or not values["day"]:  # nothing says whose they are
            ours = 3
        self._to_open |= closed & ours
        self.gave_way = OTHER_CONTROLLER if closed & ~ours else None
        self.cost = 1 if self._to_open else 0
        return not self.cost

    def send(self) -> str | None:
        if self._to_open is None:
            return self._close()
        fault = None
        for index in (0, 1):
            if self._to_open >> index & 1:
                fault = self._fault(self._device.switch(index, 0)) or fault
        wire.sleep_ms(_BREAK_MS)
        return fault

    def look(self, uptime_ms: int) -> str:
        seen = self._seen()
        left_ms, wanted_ms = self._expires_ms - uptime_ms, self._until_ms - uptime_ms
        runs_low = left_ms <= max(_RENEW_BELOW_MS, self._device.poll_ms + 2 * CHECK_MS)
        is_too_short = runs_low and wanted_ms > left_ms + _JITTER_MS
        is_too_long = 0 < wanted_ms < left_ms - _JITTER_MS  # the event has been shortened
        if seen == CONFIRMED and (is_too_short or is_too_long):
            return self._close() or self._seen()
        if seen == "dropped" and wanted_ms <= _TIMER_ERROR_MS:
            return CONFIRMED  # it was meant to run out now
        return seen

    def _seen(self) -> str:
        closed, ours = self._bits(self._device.closed()), 1 << self._index
        if closed is None:
            return "unreachable"
        if closed & ~ours:
            return "overridden"  # both together force a start under SG Ready 1.0
        if closed:
            self._was_closed = True
            return CONFIRMED
        return "dropped" if self._was_closed else "lapsed"

    def _close(self) -> str | None:
        now_ms = self._uptime_ms + wire.since_ms(self._aimed_at)  # the bus and flash take time
        closed_ms = max(0, min(self._until_ms - now_ms, _LONGEST_MS))
        fault = self._fault(self._device.switch(self._index, closed_ms))
        if not fault:
            self._expires_ms = now_ms + closed_ms
        return fault

    def _bits(self, closed: int | None) -> int | None:
        """These two are handed the device's answer: to ask for it would take a board's stack."""
        if closed is None:
            self.error = self._device.error
        return closed

    def _fault(self, fault: str | None) -> str | None:
        if fault:
            self.error = self._device.error
        return fault
