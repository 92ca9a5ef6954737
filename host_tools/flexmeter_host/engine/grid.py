"""The calendar and events of a stretch of time, as arrays that all of its homes share."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from flexmeter.calendar import Calendar
from flexmeter.events import Event, Spans
from flexmeter.units import DAY_S, DAY_SLOTS, SLOT_S
from flexmeter_host.arrays import Flags, Floats, Ints

Kept = TypeVar("Kept")
_SPARE_DAYS = 3  # the longest event and rebound that start on the last day end within these


class Keeper(dict[object, Any]):
    """Makes what several methods or homes share once."""

    def __call__(self, key: object, make: Callable[[], Kept]) -> Kept:
        if key not in self:
            self[key] = make()
        kept: Kept = self[key]
        return kept


@dataclass(frozen=True, eq=False)
class Places:
    """Where the slots of some windows lie. Arrays are `[window, slot]`.

    They, and all arrays made from them, are in Fortran order: numpy is several times faster along
    hundreds of windows than along a few slots.
    """

    index: Ints
    """In `Grid.by_time`."""
    row: Ints
    slot: Ints
    known: Flags
    """False for windows that start outside the grid."""

    @cached_property
    def all_known(self) -> bool:
        return bool(self.known.all())

    @cached_property
    def cell(self) -> Ints:
        """In the flattened `Grid.by_day`."""
        return self.row * DAY_SLOTS + self.slot


@dataclass(frozen=True, eq=False)
class Targets:
    """The slots of some `Places` as a table `[target, column]`, in which each stands once.

    A target is a day to predict, and a column is a wall-clock slot that any window has. Whole rows
    are much quicker to gather than single slots.
    """

    row: Ints
    before: Ints
    """Only earlier rows may be used: a window that crosses midnight does not know its first day."""
    columns: Ints
    index: Ints
    """`[target, column]`, in `Grid.by_time`."""
    at: list[Ints]
    """For each `Places`, `[slot, window]` in the flattened table."""


class Grid:
    """The local days that hold `slots` slots from `start_s`. A row is a day; 0 is `first_day`."""

    def __init__(
        self, start_s: int, slots: int, calendar: Calendar, events: Iterable[Event] = ()
    ) -> None:
        self.start_s, self.slots, self.calendar = start_s, slots, calendar
        self.events = list(events)
        self.spans = Spans((event.start, event.end) for event in self.events)
        self.first_day = calendar.day(start_s)
        self.days = calendar.day(start_s + (slots - 1) * SLOT_S) + 1 - self.first_day
        days = range(self.first_day, self.first_day + self.days + _SPARE_DAYS)
        edges_s = np.array([calendar.day_start(day) for day in (*days, days.stop)])
        self.day_starts_s: Ints = edges_s[:-1]
        self.origin_s, self.rows = int(edges_s[0]), len(days)
        self.rest: Flags = np.array([calendar.is_rest_day(day) for day in days])
        self.clock_change: Flags = np.diff(edges_s) != DAY_S
        self.had_event: Flags = np.array(
            [self.spans.overlaps(*edges_s[row : row + 2].tolist()) for row in range(self.rows)]
        )
        self._cells = np.concatenate(
            [
                row * DAY_SLOTS + self._wall_slots(*edges_s[row : row + 2])
                for row in range(self.rows)
            ]
        )
        # Each cell's first slot in time, or one past the end where the clock skips it.
        self._sources = np.full(self.rows * DAY_SLOTS, len(self._cells))
        cells, firsts = np.unique(self._cells, return_index=True)
        self._sources[cells] = firsts
        self._keep = Keeper()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_keep": Keeper()}

    def by_time(self, values: Floats | None) -> Floats:
        """A series from `start_s`, padded with NaN to whole days and one slot more."""
        padded = np.full(len(self._cells) + 1, np.nan)
        if values is not None:
            if len(values) != self.slots:
                raise ValueError(f"the series has {len(values)} slots and the grid {self.slots}")
            first = (self.start_s - self.origin_s) // SLOT_S
            padded[first : first + self.slots] = values
        return padded

    def by_day(self, by_time: Floats) -> Floats:
        """`[row, wall-clock slot]`. Skipped slots are NaN; repeated ones keep their first value."""
        return np.asarray(by_time[self._sources].reshape(-1, DAY_SLOTS))

    def places(self, starts_s: Ints, count: int) -> Places:
        def find() -> Places:
            index = ((starts_s - self.origin_s) // SLOT_S + np.arange(count)[:, None]).T
            known = (index[:, :1] >= 0) & (index < len(self._cells))
            known &= starts_s[:, None] < self.day_starts_s[self.days]
            row, slot = np.divmod(self._cells[np.where(known, index, 0)], DAY_SLOTS)
            index = np.where(known, index, len(self._cells))
            return Places(*map(np.asfortranarray, (index, row, slot, known)))

        return self._keep(("places", starts_s.tobytes(), count), find)

    def targets(self, places: Sequence[Places]) -> Targets:
        return self._keep(("targets", *places), lambda: self._tabulate(places))

    def _tabulate(self, places: Sequence[Places]) -> Targets:
        befores = [np.broadcast_to(each.row[:, :1], each.row.shape) for each in places]
        index, row, slot, before = (
            np.concatenate([array.ravel("F") for array in arrays])
            for arrays in (*zip(*((p.index, p.row, p.slot) for p in places), strict=True), befores)
        )
        # An hour that the clock repeats has other temperatures the second time.
        repeated = self._sources[row * DAY_SLOTS + slot] != index
        keys = (row * self.rows + before) * 2 + repeated
        _, firsts, target = np.unique(keys, return_index=True, return_inverse=True)
        columns, column = np.unique(slot, return_inverse=True)
        table = np.full((len(firsts), len(columns)), len(self._cells))
        np.minimum.at(table, (target, column), index)
        ends = np.cumsum([each.index.size for each in places])
        flat = np.split(target * len(columns) + column, ends[:-1])
        at = [part.reshape(each.index.T.shape) for part, each in zip(flat, places, strict=True)]
        return Targets(row[firsts], before[firsts], columns, table, at)

    def adjustment_windows(
        self, starts_s: Ints, buffer: int, count: int, preheat: int = 0
    ) -> tuple[Ints, Flags]:
        """Where each one begins, and whether it is clear of events and their pre-heating."""

        def find() -> tuple[Ints, Flags]:
            back_s = (max(buffer, preheat) + count) * SLOT_S
            froms_s = [self.spans.run_start(start_s) - back_s for start_s in starts_s.tolist()]
            clear = [
                not self.spans.disturbs(at_s, at_s + count * SLOT_S, preheat) for at_s in froms_s
            ]
            return np.array(froms_s, np.int64), np.array(clear, bool)

        return self._keep(("windows", starts_s.tobytes(), buffer, count, preheat), find)

    def disturbed_days(self, preheat_slots: int) -> Flags:
        """`[row]`: it has an event, or the pre-heating of one."""

        def mark() -> Flags:
            starts_s = self.day_starts_s.tolist()
            days = zip(starts_s, [*starts_s[1:], starts_s[-1] + DAY_S], strict=True)
            return np.array([self.spans.disturbs(*day, preheat_slots) for day in days])

        return self._keep(("days", preheat_slots), mark) if preheat_slots else self.had_event

    def disturbed(self, rebound_slots: int, preheat_slots: int = 0) -> Flags:
        """`[row, wall-clock slot]`: in an event, its pre-heating or its longest rebound."""

        def mark() -> Flags:
            marks = np.zeros(len(self._cells) + 1)
            for event in self.events:
                first = (event.start - self.origin_s) // SLOT_S
                end = first + event.slots + rebound_slots
                marks[max(first - preheat_slots, 0) : max(end, 0)] = 1
            return self.by_day(marks) > 0

        return self._keep(("disturbed", rebound_slots, preheat_slots), mark)

    def _wall_slots(self, start_s: int, end_s: int) -> Ints:
        if end_s - start_s == DAY_S:
            return np.arange(DAY_SLOTS)
        return np.array([self.calendar.slot(at_s) for at_s in range(start_s, end_s, SLOT_S)], int)
