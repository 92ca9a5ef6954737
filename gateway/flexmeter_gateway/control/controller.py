"""Follows events with requests to the pump, within the household's limits.

Every change of state goes through `_go` and the table in `states`, where the invariants are.
"""

from flexmeter.events import DECREASE
from flexmeter_gateway.control import CHECK_MS, CONFIRMED, NORMAL, SETTLE_MS
from flexmeter_gateway.control.account import (
    count_request,
    least_held_s,
    pass_time,
    planned_time_left,
    shift_times,
    time_left,
)
from flexmeter_gateway.control.comfort import Comfort
from flexmeter_gateway.control.outcomes import (
    CONFIRMED_S,
    DIRECTION,
    EVENT,
    GIVEN_UP,
    REASON,
    add_outcome,
    find_outcome,
    note_reason,
    reported_outcome,
)
from flexmeter_gateway.control.record import load_record, save_record
from flexmeter_gateway.control.request import Request
from flexmeter_gateway.control.restorer import Restorer
from flexmeter_gateway.control.states import (
    ASKED,
    ENDED,
    NORMAL_SEEN,
    NORMAL_SEEN_WITHOUT_RECORD,
    RECORD_READ,
    REQUEST_IS_BACK,
    REQUEST_NOT_SEEN,
    REQUEST_SEEN,
    RESTORING,
    TRANSITIONS,
)
from flexmeter_gateway.control.summary import summarise

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from flexmeter.events import Event
    from flexmeter_gateway.control.actuator import Actuator
    from flexmeter_gateway.interfaces import Json
    from flexmeter_gateway.store.disk import Disk
    from flexmeter_gateway.store.events import EventBook

_JITTER_S = 10  # a poll takes time between the readings of the clock and of the uptime
_MAX_IGNORED_WRITES = 3
_MAX_UNSAVED_MS = 300000
_RECORD_WAIT_MS = 900000


class Controller:
    """Without `settings`, and perhaps without an actuator, it only undoes what its record holds.

    `idle_reason` is the outcome of an event that it never saw.
    """

    _actuator: "Actuator"

    def __init__(
        self, actuator: "Any", disk: "Disk", settings: "Any", poll_ms: int, idle_reason: str
    ) -> None:
        self._actuator = actuator
        self._disk = disk
        self._settings = settings
        self._poll_s = poll_ms // 1000
        self._idle_reason = idle_reason
        self._comfort = Comfort(settings, poll_ms)
        self.news: list[str] = []
        self.fail_safe: bool | None = actuator.fail_safe if settings else None
        self.book: EventBook | None = None

        self._state = RESTORING
        self._restorer = Restorer()  # belongs to RESTORING
        self._request: Request | None = None  # belongs to UNCONFIRMED and CONFIRMED
        self._values, self._read_error = load_record(disk)
        self._unsaved = False
        self._outcome: list[Any] = []  # of the event being followed, which ends at `_end_s`
        self._now_s: int | None = None
        self._offset_s = 0  # UTC less uptime, by which the record's times are reckoned
        self._held_s = least_held_s(self._values)
        self._end_s = self._saved_confirmed_s = 0
        self._uptime_ms = self._look_ms = self._glance_ms = self._save_ms = self._normal_ms = 0
        self._warning: str | None = None

    def step(
        self, now_s: int | None, uptime_ms: int, event: "Event | None", readings: dict[str, int]
    ) -> None:
        self._now_s, self._uptime_ms = now_s, uptime_ms
        if now_s is None or (event and not event.start <= now_s < event.end):
            event = None
        try:
            if self._read_error:
                self._read_again()
            if self._settings:
                if now_s and abs(now_s - uptime_ms // 1000 - self._offset_s) > _JITTER_S:
                    self._follow_clock(now_s - uptime_ms // 1000)
                self._comfort.observe(readings, uptime_ms)
                self._follow(event)
            if self._request:
                self._hold(self._request, now_s or 0)
            self._restore()
            if self._settings and now_s is not None:
                self._count(now_s)
                if self._state == NORMAL and (event or self._actuator.gave_way):
                    self._glance()
                if event and not self._request and not self._outcome[GIVEN_UP]:
                    self._note(self._why_not(event, now_s) or self._ask(event.direction, now_s))
            self._keep()
        except Exception:
            self.stop("fault")
            raise

    def stop(self, reason: str = "stopped") -> None:
        try:
            self._end(reason)
        finally:
            self._restore()
        self._note(reason)
        if reason == "stopped":  # there is no later try, so one lost frame must not decide it
            self._restorer.hurry()
            self._restore()
            self._save_ms = 0
        self._outcome = []
        self._keep()

    def outcome(self, event: "Event") -> "Json":
        if self._read_error and self._uptime_ms < _RECORD_WAIT_MS:
            raise OSError(self._read_error)
        unseen_reason = "storage_failed" if self._read_error else self._idle_reason
        return reported_outcome(self._values, event, unseen_reason)

    def time_left(self, start_s: int) -> int | None:
        if not self._settings:
            return None
        if not (self.book and self._actuator.offers(DECREASE)) or self._read_error:
            return 0
        now_s = self._now_s or 0
        return planned_time_left(self._values, self._settings, self.book.open, now_s, start_s)

    def health(self) -> "Json":
        error = self._read_error or self._warning
        return summarise(self._state, self._values, self._actuator, bool(self._settings), error)

    def _go(self, trigger: int) -> None:
        self._state = TRANSITIONS[self._state][trigger]

    def _read_again(self) -> None:
        values, self._read_error = load_record(self._disk)
        if not self._read_error:
            self._values, self._outcome, self._restorer = values, [], Restorer()
            self._held_s = least_held_s(values)
            self._go(RECORD_READ)

    def _follow_clock(self, offset_s: int) -> None:
        """A step of the clock is no time in a request, and no break between two."""
        if self._offset_s:
            step_s = offset_s - self._offset_s
            shift_times(self._values, step_s)
            if self._request:
                self._request.counted_s += step_s
            self._unsaved, self._save_ms = True, 0
        self._offset_s = offset_s

    def _follow(self, event: "Event | None") -> None:
        """Closes the outcome of an event that is over, and opens that of a new one."""
        now_s, request = self._now_s, self._request
        row = find_outcome(self._values, event.id) if event else None
        reason = None
        if self._outcome and row is not self._outcome:
            if now_s is None:
                reason = "clock_untrusted"
            elif now_s < self._end_s and not event:
                reason = "withdrawn"
            self._credit()
            self._note(reason)
            self._unsaved, self._save_ms = True, 0
        carries_on = event and request and event.direction == request.direction
        if not carries_on or (row and row[GIVEN_UP]):
            self._end(reason)
        if not event:
            self._outcome = []
            return
        if row is None:
            is_late = (now_s or 0) > event.start + 2 * self._poll_s + 60
            row, self._unsaved = add_outcome(self._values, event.id, is_late), True
        elif row[DIRECTION] not in (None, event.direction):  # a revision turned it round
            row[DIRECTION:] = [None, 0, "late", False]
        if self._request:
            row[DIRECTION] = event.direction
        self._outcome, self._end_s = row, event.end

    def _glance(self) -> None:
        """Sees who else is there. One that we gave way to may put our request back."""
        actuator = self._actuator
        if self._uptime_ms >= self._glance_ms:
            self._glance_ms = self._uptime_ms + CHECK_MS
            if not actuator.plan_normal(self._values, 0) and actuator.cost:
                self._restorer = Restorer()
                self._go(REQUEST_IS_BACK)

    def _why_not(self, event: "Event", now_s: int) -> str | None:
        direction = event.direction
        if not self._actuator.offers(direction):
            return "not_supported"
        if self._state != NORMAL:
            return "storage_failed" if self._read_error else RESTORING
        if self._actuator.gave_way:
            return self._actuator.gave_way
        left_s, limit = time_left(self._values, self._settings, direction, now_s)
        shortest_s = self._settings["min_rest_s" if direction == DECREASE else "min_run_s"]
        if left_s < max(shortest_s, self._poll_s):
            return limit
        since_same_s = now_s - self._values["ended"].get(direction, 0)
        return self._comfort.room(direction, self._uptime_ms) or self._comfort.compressor(
            direction, self._uptime_ms, event.end - now_s, since_same_s
        )

    def _ask(self, direction: str, now_s: int) -> str | None:
        """Gives the reason if it does not."""
        actuator, before, row = self._actuator, self._values, self._outcome
        if not self._is_time_to_look():
            return None
        reason = actuator.plan(direction)
        if reason:
            return reason
        asked_before, row[DIRECTION] = row[DIRECTION], direction
        values = dict(before, asked=direction, last=direction, since=now_s, saved=actuator.saved)
        values.update(profile=actuator.name, wrote=actuator.wrote, put_back=[])
        reason = self._commit(values)
        if reason:
            row[DIRECTION] = asked_before
            return reason
        request = Request(direction, self._uptime_ms)
        self._go(ASKED)
        self._request, self._held_s, self._save_ms, self._warning = request, 0, 0, None
        self.news.append("asked for a %s, for event %s" % (direction, row[EVENT]))
        self._send(request)
        return None

    def _commit(self, values: "Json") -> str | None:
        """Makes `values` the record, with the planned writes counted, or gives the reason."""
        values["writes"] += self._actuator.cost
        if values["writes"] + self._actuator.undo_cost > self._settings["max_writes_per_day"]:
            return "write_budget"
        if not save_record(self._disk, values):
            return "storage_failed"
        self._values, self._unsaved = values, False
        return None

    def _send(self, request: Request) -> None:
        seen = self._actuator.send() or self._actuator.look(self._uptime_ms)
        if seen == CONFIRMED:
            self._confirm(request)
        elif seen == "refused":
            self._end(seen)
            self._restore()
        elif seen == "unreachable":
            self._look_ms = 0

    def _is_time_to_look(self) -> bool:
        if self._uptime_ms < self._look_ms:
            return False
        self._look_ms = self._uptime_ms + self._actuator.check_ms
        return True

    def _hold(self, request: Request, now_s: int) -> None:
        # By both clocks, since one may step and the other may stand still while Linux sleeps.
        held_s = (self._uptime_ms - request.made_ms) // 1000
        self._held_s = max(held_s, now_s - self._values["since"])
        left_s, reason = time_left(self._values, self._settings, request.direction, now_s)
        lasts_until_next_poll = left_s - self._held_s >= min(self._poll_s, self._end_s - now_s)
        if lasts_until_next_poll:
            reason = self._comfort.room(request.direction, self._uptime_ms) or ""
        if not reason and self._is_time_to_look():
            reason = self._look(request) or ""
        if reason:
            self._end(reason)

    def _look(self, request: Request) -> str | None:
        """Reads the request back, and repeats it if need be. Gives a reason to end it, if any."""
        seen = self._actuator.look(self._uptime_ms)
        was_confirmed = self._state == CONFIRMED
        if seen == CONFIRMED:
            self._confirm(request)
            return None
        self._go(REQUEST_NOT_SEEN)
        is_overdue = self._uptime_ms - request.shown_ms > SETTLE_MS + 1000 * self._poll_s
        if seen == "not_shown":
            request.ignored_writes = 0
            if is_overdue and not self._outcome[REASON]:
                self._note(seen)
            return None
        if seen != "lapsed":
            return seen if is_overdue or seen != "unreachable" else None
        request.ignored_writes = 0 if was_confirmed else request.ignored_writes + 1
        if request.ignored_writes >= _MAX_IGNORED_WRITES:
            return "not_confirmed"
        reason = self._commit(dict(self._values)) if self._actuator.wears else None
        if not reason:
            self._note(seen if was_confirmed else None)
            self._send(request)
        return reason

    def _confirm(self, request: Request) -> None:
        self._credit()
        self._go(REQUEST_SEEN)
        request.counted_s, request.shown_ms = self._now_s or 0, self._uptime_ms

    def _credit(self) -> None:
        """Counts the time since the last look as confirmed, if that look did and was recent."""
        request = self._request
        if request and self._state == CONFIRMED and self._now_s is not None:
            passed_s = min(self._now_s, self._end_s) - request.counted_s
            if passed_s > 0:
                request.counted_s += passed_s
                is_recent = passed_s <= 2 * (self._actuator.check_ms // 1000 + self._poll_s)
                if is_recent:
                    self._outcome[CONFIRMED_S] += passed_s

    def _end(self, reason: str | None) -> None:
        if self._request:
            try:
                self._credit()
            finally:
                self._request, self._look_ms = None, 0
                self._go(ENDED)
            self._restorer, self._actuator.error = Restorer(), None
            self._note(reason)
            self.news.append("ending the request: %s" % (reason or "its event is over"))

    def _restore(self) -> None:
        values = self._values
        if self._state != RESTORING:
            return
        if self._settings or values["asked"]:
            if not self._actuator:
                self._warning = "no heat pump with control registers is configured"
                return
            if not self._restorer.step(self._actuator, values, self._uptime_ms):
                return
        self._go(NORMAL_SEEN_WITHOUT_RECORD if self._read_error else NORMAL_SEEN)
        self._normal_ms = self._uptime_ms
        if values["asked"]:
            if values["profile"] == self._actuator.name:
                values["put_back"] = values["saved"]
            elif not self._read_error:  # it is damaged, or of a profile that has been replaced
                self._warning = "the record does not fit the pump; check its setpoints"
            values.update(asked=None, saved=[])
            if not self._actuator.gave_way:
                values["wrote"] = None
            self._unsaved, self._save_ms = True, 0
            self.news.append("restored normal operation")

    def _count(self, now_s: int) -> None:
        if not self._values["day"]:  # the first start lasts until the pump has been seen normal
            if self._state != NORMAL:
                return
            self._unsaved = True
        if self._state == NORMAL and self._values["since"] is not None:
            ended_s = now_s - (self._uptime_ms - self._normal_ms) // 1000
            count_request(self._values, self._settings, ended_s, self._held_s)
            self._unsaved, self._save_ms = True, 0
        if self._state == NORMAL and self._values["wrote"] and not self._actuator.gave_way:
            self._values["wrote"], self._unsaved = None, True
        pass_time(self._values, self._settings, now_s)

    def _note(self, reason: str | None) -> None:
        self._unsaved |= note_reason(self._outcome, reason)

    def _keep(self) -> None:
        """Puts on flash what has changed: often while a request is young, then more rarely."""
        request, row = self._request, self._outcome
        has_progress = request and row[CONFIRMED_S] != self._saved_confirmed_s
        is_due = (self._unsaved or has_progress) and self._uptime_ms >= self._save_ms
        if self._read_error or not is_due:
            return
        if save_record(self._disk, self._values, None if self._unsaved else row):
            self._unsaved = False
        self._saved_confirmed_s = row[CONFIRMED_S] if row else 0
        age_ms = self._uptime_ms - request.made_ms if request else 4 * _MAX_UNSAVED_MS
        self._save_ms = self._uptime_ms + min(age_ms // 4, _MAX_UNSAVED_MS)
