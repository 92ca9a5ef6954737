"""The home's events: unfinished ones in full, finished ones as the time that they took.

They are read from flash when needed: a month of events as objects would fill a board's heap.
"""

import json

from flexmeter.events import Event, Spans
from flexmeter.steps import finish
from flexmeter.units import DAY_S, SLOT_S
from flexmeter_gateway.store.records import append_record, numbered, pack, read_records

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator
    from typing import Any, TypeVar

    from flexmeter.checks import Json
    from flexmeter.steps import Steps
    from flexmeter_gateway.store.disk import Disk

    T = TypeVar("T")

MAX_OPEN = 128
ACCEPTED = "accepted"
OBSERVE = 1
OPT_OUT = 2
PROVISIONAL_MADE = 4
_OPEN = "events-open"
_PAST = "events-past-"
_PAST_FILE_BYTES = 4096
_KEEP_S = 180 * DAY_S


class Booking(Event):
    """An event as this home holds it."""

    def __init__(self, *row: "Any") -> None:
        super().__init__(*row[:4])
        self.rev: int = row[4]
        self.received: int | None = row[5]
        self.flags: int = row[6]
        # What control did, once the event is over and its report has to wait.
        self.outcome: Json | None = row[7] if len(row) > 7 else None

    def row(self) -> "list[Any]":
        row = [self.id, self.start, self.end, self.direction, self.rev, self.received, self.flags]
        return row + [self.outcome] if self.outcome else row


class EventBook:
    """Memory changes only after flash has, so nothing is promised that a restart would forget.

    `breathe` is not used: no read is long enough to need it.
    """

    def __init__(self, disk: "Disk", breathe: "Callable[[], None]" = lambda: None) -> None:
        self._disk = disk
        self._declined: str | None = None  # an opt-out holds even if flash could not take it
        self._upcoming: tuple[int, Booking | None] | None = None  # as of a time
        self._spans: Spans | None = None
        self.past_is_damaged = False  # as of `spans`; an event's day may then count as usual
        self._count: int | None = None
        self.changes = 0  # by messages, since start
        try:
            for name in numbered(disk, _PAST)[-1:]:
                _first(self._rows(name))  # refuses a later format
            self._count = self.count
        except OSError:
            pass  # every later read refuses it too

    @property
    def count(self) -> int:
        return sum(1 for _ in self.open) if self._count is None else self._count

    @property
    def open(self) -> "Iterator[Booking]":
        """The unfinished events, in order of start."""
        for row in self._rows(_OPEN):
            booking = Booking(*row)
            booking.flags |= OPT_OUT * (booking.id == self._declined)
            yield booking

    def find(self, event_id: str) -> Booking | None:
        for booking in self.open:  # a generator more would be three calls on a board's stack
            if booking.id == event_id:
                return booking
        return None

    def current_or_next(self, now_s: int) -> Booking | None:
        since_s, booking = self._upcoming or (now_s + 1, None)
        if now_s < since_s or (booking and booking.end <= now_s):
            booking = _first(each for each in self.open if each.end > now_s)
            self._upcoming = now_s, booking
        return booking

    def spans(self) -> Spans:
        """All event time, past and to come."""
        return finish(self.reading_spans())

    def reading_spans(self) -> "Steps[Spans]":
        while self._spans is None:
            spans, is_damaged, changes = Spans(), False, self.changes
            for name in numbered(self._disk, _PAST):
                corrupt_records = self._disk.corrupt_records
                for row in self._rows(name):
                    spans.add(row[2], row[3])
                    is_damaged |= not row[0]
                is_damaged |= self._disk.corrupt_records > corrupt_records
                yield
            for booking in self.open:
                spans.add(booking.start, booking.end)
            if changes == self.changes:
                self._spans, self.past_is_damaged = spans, is_damaged
        return self._spans

    def apply(self, message: "Json", now_s: int | None, ran_until_s: int) -> tuple[int, str]:
        """Takes an `event` message. Gives the receipt's revision and status.

        `ran_until_s` is the latest time at which this home can have followed an event.
        """
        event_id, rev = message["event"], message["rev"]
        old = self.find(event_id)
        flags = OBSERVE * message["observe"] | OPT_OUT * message["opt_out"]
        known_rev = old.rev if old else self._past_rev(event_id)
        # One that is on record as finished, but has not ended, was finished by a wrong clock.
        may_be_ahead = now_s is None or now_s < message["end"]
        reopens = rev == known_rev and may_be_ahead and not (old or message["cancelled"])
        if rev <= known_rev and not reopens:
            if old:
                self.mark(old, flags)
            return known_rev, ACCEPTED

        start_s, end_s = message["start"], message["end"]
        new, status = None, ACCEPTED
        if not message["cancelled"]:
            if any(b.start < end_s and start_s < b.end and b.id != event_id for b in self.open):
                status = "overlap"
            elif self.count >= MAX_OPEN and not old:
                status = "too_many_events"
            else:
                flags |= old.flags & OPT_OUT if old else 0
                new = Booking(event_id, start_s, end_s, message["direction"], rev, now_s, flags)
        if old or new:
            self.changes += 1
            self._spans = None
            if old and old.start < ran_until_s:
                ran_s = min(old.end, -(-ran_until_s // SLOT_S) * SLOT_S)
                self.retire(event_id, old.rev, old.start, ran_s)
            self._save(event_id, new)
        if message["cancelled"]:
            self.retire(event_id, rev, start_s, start_s)  # so a late, older copy is ignored
        return rev, status

    def mark(self, booking: Booking, flags: int, outcome: "Json | None" = None) -> None:
        if flags & OPT_OUT:
            self._declined, self._upcoming = booking.id, None
        if outcome or flags & (OPT_OUT | ~booking.flags):
            booking.flags |= flags
            booking.outcome = outcome or booking.outcome
            self._save(booking.id, booking)

    def finish(self, booking: Booking) -> None:
        self.retire(booking.id, booking.rev, booking.start, booking.end)
        self._save(booking.id, None)
        names = numbered(self._disk, _PAST)
        # Old by the calendar and by count, so that a wild clock cannot wipe the record.
        is_old = len(names) > 4 and all(
            row[3] < booking.start - _KEEP_S for row in self._rows(names[0])
        )
        if is_old and names[0] not in self._disk.unreadable:
            self._disk.remove(names[0])
            self._spans = None

    def _save(self, event_id: str, new: Booking | None) -> None:
        """Puts `new`, or nothing, in place of the event with that id."""
        count = 0

        def records(new: Booking | None) -> "Iterator[bytes]":
            nonlocal count
            corrupt_records = self._disk.corrupt_records
            for payload in read_records(self._disk, _OPEN):
                other_id, start_s = json.loads(payload)[:2]
                if new and new.start < start_s:
                    yield pack(_dump(new.row()))
                    new = None
                if other_id != event_id:
                    count += 1
                    yield pack(payload)
            if new:
                yield pack(_dump(new.row()))
            if self._disk.corrupt_records > corrupt_records:
                # The new file will not show that an event is lost, so a row without an id does.
                self.retire("", 0, 0, 0)
                self._spans = None

        self._upcoming = None
        self._disk.replace_with(_OPEN, records(new))
        self._count = count + (new is not None)

    def retire(self, event_id: str, rev: int, start_s: int, end_s: int) -> None:
        """Keeps that time out of baselines."""
        append_record(self._disk, _PAST, _dump([event_id, rev, start_s, end_s]), _PAST_FILE_BYTES)

    def _past_rev(self, event_id: str) -> int:
        rev, quoted = 0, _dump(event_id)
        for name in numbered(self._disk, _PAST):
            # Spares parsing most files. The pieces overlap by more than an id.
            pieces = range(0, self._disk.size(name), 960)
            if any(quoted in self._disk.read(name, at, 1024) for at in pieces):
                rev = max([rev] + [row[1] for row in self._rows(name) if row[0] == event_id])
        return rev

    def _rows(self, name: str) -> "Iterator[Any]":
        return (json.loads(row) for row in read_records(self._disk, name))


def _first(items: "Iterator[T]") -> "T | None":
    for item in items:  # older boards' `next` takes no default
        return item
    return None


def _dump(value: "Any") -> bytes:
    return json.dumps(value, separators=(",", ":")).encode()
