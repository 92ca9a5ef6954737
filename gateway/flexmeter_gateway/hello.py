"""Asks the aggregator for the time, and tells it on each connection which events are held."""

import os

from flexmeter.messages import decode_down

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter.checks import Json
    from flexmeter_gateway.store.events import EventBook
    from flexmeter_gateway.timekeeper import Timekeeper

_FIRST_WAIT_S = 60
_LAST_WAIT_S = 900


class Hello:
    def __init__(self, timekeeper: "Timekeeper", book: "EventBook") -> None:
        self._timekeeper, self._book = timekeeper, book
        self._nonce: str | None = None  # of the question that waits for its answer
        self._asked_s = self._wait_s = 0
        self._owes_events = self._sent_events = False

    def connected(self) -> None:
        self._owes_events, self._asked_s, self._wait_s = True, -_FIRST_WAIT_S, 0

    def is_due(self, uptime_s: int) -> bool:
        is_wanted = self._owes_events or self._timekeeper.wants_time
        return is_wanted and uptime_s >= self._asked_s + max(self._wait_s, _FIRST_WAIT_S)

    def message(self, uptime_s: int) -> "Json":
        self._nonce, self._asked_s = os.urandom(6).hex(), uptime_s
        self._wait_s = min(2 * self._wait_s or _FIRST_WAIT_S, _LAST_WAIT_S)
        message: Json = {"nonce": self._nonce}
        try:
            if self._owes_events:
                message["events"] = [(booking.id, booking.rev) for booking in self._book.open]
        except OSError:
            pass  # an empty list would say that it holds none
        self._sent_events = "events" in message
        return message

    def on_time(self, payload: bytes) -> None:
        message = decode_down("time", payload)
        if message["nonce"] == self._nonce:  # any other is late or repeated, and its time is old
            self._nonce, self._wait_s = None, 0
            self._owes_events &= not self._sent_events
            self._timekeeper.hear(message["time"], self._asked_s, message["sure"])
