"""What contacts add to the controller: a time for each closing, a rest, and the pump's answer."""

from flexmeter_gateway.control import CONFIRMED, NORMAL
from flexmeter_gateway.control.account import time_left
from flexmeter_gateway.control.contacts import Contacts
from flexmeter_gateway.control.controller import Controller
from flexmeter_gateway.control.following import Following
from flexmeter_gateway.control.outcomes import FOLLOWED, REASON, find_outcome
from flexmeter_gateway.store.events import OBSERVE, OPT_OUT

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from flexmeter.events import Event
    from flexmeter_gateway.control.request import Request
    from flexmeter_gateway.devices.contacts import ContactsDevice
    from flexmeter_gateway.interfaces import Json
    from flexmeter_gateway.store.disk import Disk

_REST_S = 600  # SG Ready's. No setting shortens it, so no restart can pulse a contact.
_LOOK_AHEAD_S = 660
_EARLY_MS = 2000  # the clock is cut to whole seconds, and a command takes time to arrive
_RESPONSE_MS = 300000  # a pump may take this long to wind down or start


class ContactController(Controller):
    def __init__(
        self,
        device: "ContactsDevice",
        devices: "list[Any]",
        disk: "Disk",
        settings: "Any",
        idle_reason: str,
    ) -> None:
        self._device, self._contacts = device, Contacts(device)
        super().__init__(self._contacts, disk, settings, device.poll_ms, idle_reason)
        self._late_ms = 0  # by which the poll has made `now_s` old
        self._power_w: int | None = None  # the last reading before the request
        self._following: Following | None = None
        self._judged: Any = None  # the outcome that it is about
        self._has_failed = False  # an earlier request for that event was not followed
        if pump := _pump_still_asked(devices, self._values, settings):
            self._actuator, self.fail_safe = pump, self.fail_safe and pump.fail_safe

    def step(
        self, now_s: int | None, uptime_ms: int, event: "Event | None", readings: dict[str, int]
    ) -> None:
        polled_ms, self._device.polled_ms = self._device.polled_ms, None
        self._late_ms = 0 if polled_ms is None else uptime_ms - polled_ms
        super().step(now_s, uptime_ms, event, readings)
        if self._following is None and "power_w" in readings:
            self._power_w = readings["power_w"]
        if self._request:
            self._watch(self._request, readings.get("power_w"))

    def outcome(self, event: "Event") -> "Json":
        outcome = super().outcome(event)
        outcome["contacts"] = True
        outcome["followed"] = _followed(find_outcome(self._values, event.id))
        if outcome["followed"] is False:
            outcome["reason"] = outcome["reason"] or "not_followed"
        return outcome

    def health(self) -> "Json":
        """`followed` is the last that could be told."""
        health = super().health()
        health["followed"] = None
        for row in self._values["outcomes"]:
            if _followed(row) is not None:
                health["followed"] = row[FOLLOWED]
        return health

    def _why_not(self, event: "Event", now_s: int) -> str | None:
        reason = super()._why_not(event, now_s)
        if now_s - self._values["ended"].get(event.direction, 0) < _REST_S:
            return "dropped" if self._outcome[REASON] == "dropped" else reason or "contact_rest"
        if reason:
            return reason
        return None if self._aim(event.direction, now_s) > 0 else "too_short"

    def _look(self, request: "Request") -> str | None:
        self._aim(request.direction, self._now_s or 0)
        return super()._look(request)

    def _end(self, reason: str | None) -> None:
        self._following = None
        super()._end(reason)

    def _restore(self) -> None:
        super()._restore()
        if self._state == NORMAL:
            self._actuator = self._contacts
            self.fail_safe = self._contacts.fail_safe if self._settings else None

    def _aim(self, direction: str, now_s: int) -> int:
        """Gives the time for which the contact may be closed, to its event's end or a limit."""
        left_s = time_left(self._values, self._settings, direction, now_s)[0]
        left_s -= self._held_s if self._request else 0
        end_s = self._end_s
        if end_s - now_s < _LOOK_AHEAD_S:
            end_s = self._end_of_run(direction)
        for_ms = 1000 * min(left_s, end_s - now_s) - self._late_ms - _EARLY_MS
        self._contacts.aim(self._uptime_ms, for_ms)
        return for_ms

    def _end_of_run(self, direction: str) -> int:
        """An event that follows at once keeps the contact closed, or it would drop between them."""
        try:
            for booking in self.book.open if self.book else ():
                follows = booking.start == self._end_s and booking.direction == direction
                if follows and not booking.flags & (OBSERVE | OPT_OUT):
                    return booking.end
        except OSError:
            pass
        return self._end_s

    def _watch(self, request: "Request", power_w: int | None) -> None:
        row = self._outcome
        if self._following is None:
            wiring = self._device.settings["options"]["wiring"]
            self._following = Following(request.direction, self._power_w, self._settings, wiring)
            self._judged = None
        if row is not self._judged:
            self._judged, self._has_failed = row, _followed(row) is False
            self._following.forget()
        has_had_time = self._uptime_ms - request.made_ms >= _RESPONSE_MS
        if power_w is None or self._state != CONFIRMED or not has_had_time or self._has_failed:
            return
        self._following.add(power_w)
        verdict = self._following.verdict()
        if verdict != _followed(row):
            row[FOLLOWED:] = [verdict]
            self._unsaved = True


def _pump_still_asked(devices: "list[Any]", values: "Json", settings: "Any") -> "Any":
    """A request that was made by registers, before there were contacts, is ended by them."""
    for device in devices if values["asked"] else ():
        is_asked = device.role == "heat_pump" and device.profile["name"] == values["profile"]
        if is_asked and device.profile["control"]:
            from flexmeter_gateway.control.pump import Pump

            return Pump(device, settings)
    return None


def _followed(row: "Any") -> bool | None:
    return row[FOLLOWED] if row and len(row) > FOLLOWED else None
