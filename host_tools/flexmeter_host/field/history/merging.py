"""Adds a past to a gateway's files, in memory.

Invariants:
- A second that the gateway has measured is never overwritten. An earlier import is.
- The files come in an order in which any of them may be the last to arrive: the events and the
  mark before the intervals that need them.
"""

import json
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from flexmeter.intervals import MIN_COVERED_S
from flexmeter.units import DAY_S, DAY_SLOTS, SLOT_S
from flexmeter_gateway.store.disk import Disk
from flexmeter_gateway.store.events import EventBook
from flexmeter_gateway.store.intervals import CHANNELS, IMPORTED, IMPORTED_FILE, IntervalStore
from flexmeter_gateway.store.outbox import Outbox, report_key
from flexmeter_gateway.store.records import NewerFormat, pack, payload_at, read_records
from flexmeter_host.errors import InputError

if TYPE_CHECKING:
    from flexmeter_host.field.history.past import Past

Mean = tuple[int | None, int]

KINDS = ("events-past-", IMPORTED_FILE, "outbox-", "intervals-")
"""How the names of the files that take part begin, in the order in which to write them."""
_DAYS = 180
_MOST_APART_PCT = 15
_LEAST_APART_W = 50


class MemoryDisk(Disk):
    def __init__(self, files: Mapping[str, bytes]) -> None:
        super().__init__(".")
        self.files = dict(files)

    def names(self, prefix: str) -> list[str]:
        return sorted(name for name in self.files if name.startswith(prefix))

    def size(self, name: str) -> int:
        return len(self.files.get(name, b""))

    def read(self, name: str, offset: int = 0, count: int = -1) -> bytes:
        return self.files.get(name, b"")[offset : None if count < 0 else offset + count]

    def write_at(self, name: str, offset: int, data: bytes) -> None:
        old = self.files.get(name, b"")
        self.files[name] = old[:offset] + data + old[offset + len(data) :]

    def remove(self, name: str) -> None:
        self.files.pop(name, None)


@dataclass(frozen=True, kw_only=True)
class Merged:
    files: dict[str, bytes]
    """Those that have changed, in the order in which to write them."""
    imported: Counter[str]
    """Intervals by channel."""
    kept: int
    """Intervals of the past that the gateway had measured itself."""
    events: int
    reports: int
    until_s: int


def merge(files: Mapping[str, bytes], past: "Past", now_s: int) -> Merged:
    """Takes the last 180 days before now. A later interval would make a true clock look behind."""
    disk, end = MemoryDisk(files), now_s // SLOT_S
    slots = range(end - _DAYS * DAY_SLOTS, end)
    given = [slot for series in past.power_w.values() for slot in series if slot in slots]
    if not given:
        raise InputError(f"the history holds no load from the last {_DAYS} days; give a later one")
    try:
        _check_against_measured(IntervalStore(disk), past, slots)
        imported, kept = _add_intervals(disk, past, slots)
        events = _add_events(disk, past, slots)
        reports = _add_reports(disk, past)
        until_s = max((max(given) + 1) * SLOT_S, int(payload_at(disk, IMPORTED_FILE, 0) or 0))
    except NewerFormat as error:
        raise InputError(str(error)) from None
    if imported:
        disk.files[IMPORTED_FILE] = pack(str(until_s).encode())
    names = [name for kind in KINDS for name in disk.names(kind)]
    changed = {name: disk.files[name] for name in names if disk.files[name] != files.get(name)}
    return Merged(
        files=changed, imported=imported, kept=kept, events=events, reports=reports, until_s=until_s
    )


def imported_spans(store: IntervalStore, channel: str) -> Iterator[tuple[int, int]]:
    """From when, until when."""
    marked = [
        slot
        for first_s, end_s in store.extents()
        for slot, means in _stored(store, range(first_s // SLOT_S, end_s // SLOT_S))
        if means[channel][1] == IMPORTED
    ]
    starts, ends = {*marked} - {s + 1 for s in marked}, {s + 1 for s in marked} - {*marked}
    for start, end in zip(sorted(starts), sorted(ends), strict=True):
        yield start * SLOT_S, end * SLOT_S


def _stored(store: IntervalStore, slots: range) -> Iterator[tuple[int, dict[str, Mean]]]:
    for slot, record in zip(slots, store.records(slots.start, len(slots)), strict=True):
        words = zip(CHANNELS, record or (0, 0), strict=False)
        yield slot, {channel: (word >> 10, word & 1023) for channel, word in words}


def _check_against_measured(store: IntervalStore, past: "Past", slots: range) -> None:
    """A whole house's load as a heat pump's history would be paid as a reduction."""
    for channel, series in past.power_w.items():
        pairs = [
            (means[channel][0] or 0, series[slot])
            for slot, means in _stored(store, slots)
            if slot in series and MIN_COVERED_S <= means[channel][1] != IMPORTED
        ]
        if len(pairs) >= DAY_SLOTS:
            ours_w, theirs_w = (sum(each) / len(pairs) for each in zip(*pairs, strict=True))
            if abs(theirs_w - ours_w) > max(_LEAST_APART_W, abs(ours_w) * _MOST_APART_PCT / 100):
                raise InputError(
                    f"where both have the channel {channel}, the history averages {theirs_w:.0f} W "
                    f"and the gateway {ours_w:.0f} W; check the home, --channel and --unit"
                )


def _add_intervals(disk: MemoryDisk, past: "Past", slots: range) -> tuple[Counter[str], int]:
    """A store rewrites nothing, so a new one is filled from the old and the past."""
    old, new = IntervalStore(disk), IntervalStore(MemoryDisk({}), keep_days=10**6)
    runs = [range(first_s // SLOT_S, end_s // SLOT_S) for first_s, end_s in old.extents()]
    stored = {
        slot: (means, outdoor_cc)
        for run in (*runs, slots)
        for (slot, means), outdoor_cc in zip(
            _stored(old, run), old.outdoor_cc(run.start * SLOT_S, len(run)), strict=True
        )
    }
    imported: Counter[str] = Counter()
    kept = 0
    for slot, (means, outdoor_cc) in sorted(stored.items()):
        for channel, series in past.power_w.items():
            if slot in slots and slot in series:
                if means[channel][1] in (0, IMPORTED):
                    means[channel] = series[slot], IMPORTED
                    imported[channel] += 1
                else:
                    kept += 1
        if outdoor_cc is None and slot in slots:
            outdoor_cc = past.outdoor_cc.get(slot)
        if outdoor_cc is not None or any(covered_s for _, covered_s in means.values()):
            new.put(slot * SLOT_S, means["heat_pump"], means["house"], outdoor_cc)
    disk.files |= {name: new.disk.read(name) for name in new.disk.names("")}
    return imported, kept


def _add_events(disk: MemoryDisk, past: "Past", slots: range) -> int:
    """Under an id of their own, so that the aggregator can still send the event itself."""
    book, added = EventBook(disk), 0
    spans = book.spans()
    for start_s, end_s in sorted(past.events):
        end_s = min(end_s, slots.stop * SLOT_S)
        is_in_reach = max(start_s, slots.start * SLOT_S - DAY_S) < end_s
        is_known = any(a <= start_s and end_s <= b for a, b in spans.within(start_s, end_s))
        if is_in_reach and not is_known:
            book.retire("_", 0, start_s, end_s)
            spans.add(start_s, end_s)
            added += 1
    return added


def _add_reports(disk: MemoryDisk, past: "Past") -> int:
    """The aggregator ignores those that it has."""
    waiting = {payload for name in disk.names("outbox-") for payload in read_records(disk, name)}
    new = [payload for payload in past.reports if payload not in waiting]
    outbox = Outbox(disk)
    for payload in new:
        outbox.put(report_key(json.loads(payload)), payload)
    return len(new)
