"""The home's events: unfinished ones in full, finished ones as the time that they took."""

import json

from flexmeter.events import Event, Spans
from flexmeter.units import DAY_S, SLOT_S
from flexmeter_gateway.store.records import append_record, numbered, pack, read_records

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from flexmeter.checks import Json
    from flexmeter_gateway.store.disk import Disk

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

    def row(self) -> "list[Any]":
        return [self.id, self.start, self.end, self.direction, self.rev, self.received, self.flags]


class EventBook:
    """Memory changes only after flash has, so nothing is promised that a restart would forget."""

    def __init__(self, disk: "Disk") -> None:
        self._disk = disk
        self.open = [Booking(*json.loads(row)) for row in read_records(disk, _OPEN)]
        self._past = Spans()
        for name in numbered(disk, _PAST):
            for _, _, start_s, end_s in self._past_rows(name):
                self._past.add(start_s, end_s)

    def find(self, event_id: str) -> Booking | None:
        for booking in self.open:
            if booking.id == event_id:
                return booking
        return None

    def current_or_next(self, now_s: int) -> Booking | None:
        for booking in self.open:  # in order of start
            if booking.end > now_s:
                return booking
        return None

    def spans(self, around_s: int) -> Spans:
        """All event time that can matter to an event at `around_s`."""
        spans = Spans(self._past.within(around_s - _KEEP_S, around_s + 2 * DAY_S))
        for booking in self.open:
            spans.add(booking.start, booking.end)
        return spans

    def apply(self, message: "Json", now_s: int | None, ran_until_s: int) -> tuple[int, str]:
        """Takes an `event` message. Gives the receipt's revision and status.

        `ran_until_s` is the latest time at which this home can have followed an event.
        """
        event_id, rev = message["event"], message["rev"]
        old = self.find(event_id)
        flags = OBSERVE * message["observe"] | OPT_OUT * message["opt_out"]
        known_rev = old.rev if old else self._past_rev(event_id)
        if rev <= known_rev:
            if old:
                self.mark(old, flags)
            return known_rev, ACCEPTED

        start_s, end_s = message["start"], message["end"]
        others = [booking for booking in self.open if booking is not old]
        status = ACCEPTED
        if not message["cancelled"]:
            if any(booking.start < end_s and start_s < booking.end for booking in others):
                status = "overlap"
            elif len(others) >= MAX_OPEN:
                status = "too_many_events"
            else:
                flags |= old.flags & OPT_OUT if old else 0
                row = (event_id, start_s, end_s, message["direction"], rev, now_s, flags)
                others.append(Booking(*row))
        if old and old.start < ran_until_s:
            ran_s = min(old.end, -(-ran_until_s // SLOT_S) * SLOT_S)
            self._retire(event_id, old.rev, old.start, ran_s)
        if old or len(others) != len(self.open):
            self._save(others)
        if message["cancelled"]:
            self._retire(event_id, rev, start_s, start_s)  # so a late, older copy is ignored
        return rev, status

    def mark(self, booking: Booking, flags: int) -> None:
        if booking.flags | flags != booking.flags:
            marked = Booking(*booking.row())
            marked.flags |= flags
            self._save([marked if each is booking else each for each in self.open])

    def finish(self, booking: Booking) -> None:
        self._retire(booking.id, booking.rev, booking.start, booking.end)
        self._save([each for each in self.open if each.id != booking.id])
        names = numbered(self._disk, _PAST)
        # Old by the calendar and by count, so that a wild clock cannot wipe the record.
        if len(names) > 4:
            ends = [row[3] for row in self._past_rows(names[0])]
            if max(ends + [0]) < booking.start - _KEEP_S:
                self._disk.remove(names[0])

    def _save(self, bookings: list[Booking]) -> None:
        bookings.sort(key=lambda booking: booking.start)
        self._disk.replace_with(_OPEN, (pack(_dump(booking.row())) for booking in bookings))
        self.open = bookings

    def _retire(self, event_id: str, rev: int, start_s: int, end_s: int) -> None:
        append_record(self._disk, _PAST, _dump([event_id, rev, start_s, end_s]), _PAST_FILE_BYTES)
        self._past.add(start_s, end_s)

    def _past_rev(self, event_id: str) -> int:
        rev = 0
        for name in numbered(self._disk, _PAST):
            if _dump(event_id) in self._disk.read(name):  # spares parsing most files
                rev = max([rev] + [row[1] for row in self._past_rows(name) if row[0] == event_id])
        return rev

    def _past_rows(self, name: str) -> "Any":
        return (json.loads(row) for row in read_records(self._disk, name))


def _dump(value: "Any") -> bytes:
    return json.dumps(value, separators=(",", ":")).encode()
