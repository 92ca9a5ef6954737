"""Follows events with requests to the pump, within the household's limits.

Invariants, beside those of the restorer:
- Nothing is asked until normal operation has been read back, nor before it is on flash.
- Time counts as blocked from before the first write until normal is read back, power cuts included.
- Any doubt, and any error, ends a request. Ending one never waits.
"""

from flexmeter.events import DECREASE
from flexmeter.units import DAY_S, SLOT_S
from flexmeter_gateway.control.comfort import Comfort
from flexmeter_gateway.control.pump import NORMAL, Pump
from flexmeter_gateway.control.request import Request
from flexmeter_gateway.control.restorer import (
    ASKED,
    CHECK_MS,
    CONFIRMED_S,
    GIVEN_UP,
    REASON,
    SETTLE_MS,
    UNKNOWN,
    Restorer,
)
from flexmeter_gateway.modbus import ModbusError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from flexmeter.events import Event
    from flexmeter_gateway.devices.device import ModbusDevice
    from flexmeter_gateway.interfaces import Json
    from flexmeter_gateway.store.disk import Disk

_MAX_OUTCOMES = 24
_MAX_IGNORED_WRITES = 3
# After one of these, the event is not taken up again.
_FINAL = ("longest_block", "indoor_floor", "write_budget", "overridden", "not_confirmed", "refused")
# `since`: the start of a request that is not yet counted. `ended`: of the last of each direction.
_ACCOUNT = (("since", None), ("last", None), ("blocked_s", 0), ("day", 0), ("writes", 0))


class Controller(Restorer):
    _pump: Pump

    def __init__(self, device: "ModbusDevice", disk: "Disk", settings: "Json") -> None:
        super().__init__(device, disk, "not_running")
        self._settings = settings
        self._poll_s = device.poll_ms // 1000
        self._comfort = Comfort(settings, device.poll_ms)
        self._check_ms = min(CHECK_MS, self._pump.profile["refresh_s"] * 1000 or CHECK_MS)
        self._patience_ms = SETTLE_MS + device.poll_ms
        self._request: Request | None = None
        self._now_s: int | None = None
        self._outcome: list[Any] = []  # of the event being followed
        self._end_s = 0
        self._confirmed_s: int | None = None  # when, if the last look confirmed it
        self._asked_ms = self._look_ms = self._sent_ms = self._saved_ms = self._good_ms = 0
        self._held_s = self._ignored = 0
        self._unsaved = False
        record = self._record
        for key, value in _ACCOUNT:
            record.setdefault(key, value)
        record.setdefault("ended", {})
        if record["asked"] == UNKNOWN:
            record.update(since=0, last=DECREASE)  # assume the worst: a block of any length
        for row in record["outcomes"][-1:]:
            if record["asked"]:
                row[REASON] = row[REASON] or "restart"
        self._owe()

    def step(
        self, now_s: int | None, uptime_ms: int, event: "Event | None", readings: dict[str, int]
    ) -> None:
        self._now_s, self._uptime_ms = now_s, uptime_ms
        if now_s is None or (event and not event.start <= now_s < event.end):
            event = None
        try:
            self._comfort.observe(readings, uptime_ms)
            self._follow(event)
            if self._request:
                self._hold(self._request)
        except Exception:
            self._release("fault")
            raise
        finally:
            self._restore()
        if now_s is not None:
            self._account(now_s)
            if event and not self._request and not self._outcome[GIVEN_UP]:
                self._note(self._ask(event, now_s))
        if self._unsaved and (not event or uptime_ms - self._saved_ms >= SLOT_S * 1000):
            self._save()

    def stop(self) -> None:
        self._release("stopped")
        super().stop()
        if self._unsaved:
            self._save()

    def health(self) -> "Json":
        state = "restoring" if self._owed else NORMAL
        if self._request:
            state = "unconfirmed" if self._confirmed_s is None else self._request.direction
        return {"enabled": True, "state": state} | self._trouble()

    def _save(self) -> bool:
        self._unsaved, self._saved_ms = False, self._uptime_ms
        return super()._save()

    def _restored(self) -> None:
        if self._now_s is None:
            self._save()
        else:
            self._account(self._now_s)

    def _account(self, now_s: int) -> None:
        record = self._record
        if record["since"] is not None and not record["asked"]:
            if record["last"] == DECREASE:
                record["blocked_s"] += min(max(now_s - record["since"], self._held_s), DAY_S)
            record["ended"][record["last"]] = now_s
            record["since"] = None
            self._save()
        if record["day"] != now_s // DAY_S:
            record.update(day=now_s // DAY_S, writes=0)
        for direction, ended_s in record["ended"].items():
            if ended_s > now_s:  # the clock was ahead then
                record["ended"][direction] = now_s

    def _follow(self, event: "Event | None") -> None:
        """Closes the outcome of an event that is over, and opens that of a new one."""
        row = self._row(event.id) if event else None
        request = self._request
        if event and request and event.direction != request.direction:
            self._release(None)
        elif self._outcome and row is not self._outcome:
            now_s = self._now_s
            early = now_s is not None and now_s < self._end_s and not event
            reason = "clock_untrusted" if now_s is None else "withdrawn" if early else None
            self._credit()
            self._note(reason)
            if not event or (row and row[GIVEN_UP]):
                self._release(None)
        if not event:
            self._outcome = []
            return
        if row is None:
            is_late = (self._now_s or 0) > event.start + 2 * self._poll_s + 60
            row = [event.id, None, 0, "late" if is_late else None, False]
            self._record["outcomes"] = self._record["outcomes"][1 - _MAX_OUTCOMES :] + [row]
            self._unsaved = True
        elif row[ASKED] not in (None, event.direction):  # a revision turned it round
            row[ASKED:] = [None, 0, "late", False]
        if self._request:  # it carries on from the event before
            row[ASKED] = event.direction
        self._outcome, self._end_s = row, event.end

    def _note(self, reason: str | None) -> None:
        row = self._outcome
        if row and row[REASON] and reason == "too_short":
            return  # what used up the time says more
        if reason and row and row[REASON] != reason and not row[GIVEN_UP]:
            row[REASON] = reason
            row[GIVEN_UP] = row[ASKED] is not None and reason in _FINAL
            self._unsaved = True

    def _block_left_s(self, now_s: int) -> int:
        record = self._record
        if now_s - record["ended"].get(DECREASE, 0) >= self._settings["recovery_s"]:
            record["blocked_s"] = 0
        return int(self._settings["max_block_s"] - record["blocked_s"])

    def _why_not(self, event: "Event", now_s: int) -> str | None:
        direction, left_s = event.direction, event.end - now_s
        if not self._pump.profile[direction]:
            return "not_supported"
        if self._owed:
            return "restoring"
        if direction == DECREASE:
            block_s = self._block_left_s(now_s)
            if block_s < max(self._settings["min_rest_s"], self._poll_s):
                return "longest_block"
        ended_s = self._record["ended"].get(direction)
        return self._comfort.room(direction, self._uptime_ms) or self._comfort.compressor(
            direction, self._uptime_ms, left_s, None if ended_s is None else now_s - ended_s
        )

    def _ask(self, event: "Event", now_s: int) -> str | None:
        """Gives the reason if it does not."""
        reason = self._why_not(event, now_s)
        if reason or self._uptime_ms < self._look_ms:
            return reason
        self._look_ms = self._uptime_ms + self._check_ms
        try:
            request = Request(self._pump, event.direction, self._settings)
        except ModbusError:
            return "unreachable"
        if not request.can_read_back:
            return "no_read_back"
        reason = self._commit(request, now_s)
        if reason:
            return reason
        self._request, self._confirmed_s = request, None
        self._asked_ms = self._good_ms = self._uptime_ms
        self._held_s = self._ignored = 0
        self._send(request)
        return None

    def _commit(self, request: Request, now_s: int) -> str | None:
        """Puts on flash that the pump is about to be asked."""
        if not self._spend(request):
            return "write_budget"
        before, asked_before = dict(self._record), self._outcome[ASKED]
        direction = self._outcome[ASKED] = request.direction
        self._record.update(asked=direction, last=direction, since=now_s, saved=request.saved)
        self._record["profile"] = self._profile_name
        if self._save():
            return None
        self._record, self._outcome[ASKED] = before, asked_before
        self._record["writes"] -= len(request.due)
        return "storage_failed"

    def _spend(self, request: Request) -> bool:
        """Leaves room in the day's budget for undoing the request."""
        needed = self._record["writes"] + len(request.due) + len(request.writes)
        if needed > self._settings["max_writes_per_day"]:
            return False
        self._record["writes"] += len(request.due)
        return True

    def _send(self, request: Request) -> None:
        self._sent_ms = self._uptime_ms
        try:
            request.send()
            if self._confirmed_s is None and request.is_confirmed():
                self._confirmed_s = self._now_s
        except ModbusError as error:
            if error.unsupported:
                self._release("refused")
                self._restore()
            else:
                self._look_ms = 0

    def _hold(self, request: Request) -> None:
        uptime_ms, now_s = self._uptime_ms, self._now_s or 0
        # By both clocks, since one may step and the other may stand still while Linux sleeps.
        self._held_s = max((uptime_ms - self._asked_ms) // 1000, now_s - self._record["since"])
        reason = self._comfort.room(request.direction, uptime_ms)
        if request.direction == DECREASE:
            left_s = self._settings["max_block_s"] - self._record["blocked_s"] - self._held_s
            if left_s <= 0 or left_s < min(self._poll_s, self._end_s - now_s):
                reason = "longest_block"
        if not reason and uptime_ms >= self._look_ms:
            self._look_ms = uptime_ms + self._check_ms
            reason = self._look(request)
        if reason:
            self._release(reason)

    def _look(self, request: Request) -> str | None:
        """Reads the request back and renews it. Gives a reason to end it, if there is one."""
        was_confirmed = self._confirmed_s is not None
        try:
            confirmed = request.is_confirmed()
        except ModbusError:
            self._confirmed_s = None
            return "unreachable" if self._uptime_ms - self._good_ms > self._patience_ms else None
        if confirmed:
            self._credit()
            self._confirmed_s, self._good_ms = self._now_s, self._uptime_ms
        else:
            self._confirmed_s = None
        if not request.due:
            self._ignored = 0
            if self._uptime_ms - self._good_ms > self._patience_ms and not self._outcome[REASON]:
                self._outcome[REASON] = "not_shown"
            refresh_ms = self._pump.profile["refresh_s"] * 1000
            if refresh_ms and self._uptime_ms - self._sent_ms >= refresh_ms:
                request.due = request.renewals
                self._send(request)
            return None
        return self._repeat(request, was_confirmed)

    def _repeat(self, request: Request, was_confirmed: bool) -> str | None:
        if request.saved and request.has_held:
            return "overridden"  # someone has turned the dial
        self._ignored = 0 if was_confirmed else self._ignored + 1
        if self._ignored >= _MAX_IGNORED_WRITES:
            return "not_confirmed"
        if not self._pump.profile["volatile"]:
            if not self._spend(request):
                return "write_budget"
            if not self._save():
                return "storage_failed"
        if was_confirmed:
            self._note("lapsed")
        self._send(request)
        return None

    def _credit(self) -> None:
        """Counts the time since the last look as confirmed, if that look did and was recent."""
        since_s, now_s = self._confirmed_s, self._now_s
        if since_s is None or now_s is None or not self._outcome:
            return
        until_s = min(now_s, self._end_s)
        if 0 < until_s - since_s <= 2 * (self._check_ms // 1000 + self._poll_s):
            self._outcome[CONFIRMED_S] += until_s - since_s
            self._unsaved = True
        self._confirmed_s = max(since_s, until_s)

    def _release(self, reason: str | None) -> None:
        if self._request:
            self._request = None
            self._owe()
            self._look_ms = 0
            self._credit()
            self._confirmed_s = None
            self._note(reason)
