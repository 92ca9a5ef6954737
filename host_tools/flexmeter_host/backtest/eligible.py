"""A home's eligible days in one array, and which of them each predicted slot may use."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from flexmeter.days import fill_gaps
from flexmeter.units import DAY_SLOTS
from flexmeter_host.arrays import Flags, Floats, Ints
from flexmeter_host.backtest.grid import Grid, Places

Kept = TypeVar("Kept")


@dataclass(frozen=True, eq=False)
class Slots:
    """Slots to predict, in flat arrays. Each may use days `first` to before `end`."""

    place: Ints
    """In the windows, flattened in Fortran order."""
    first: Ints
    end: Ints
    slot: Ints
    outdoor_cc: Floats

    def where(self, chosen: Flags) -> "Slots":
        index = np.flatnonzero(chosen)
        return Slots(*(getattr(self, field.name).take(index) for field in fields(self)))

    @cached_property
    def count(self) -> Ints:
        return self.end - self.first

    @cached_property
    def at_first(self) -> Ints:
        """The slot's place on its first day, in a flattened `[day, slot]` array."""
        return self.first * DAY_SLOTS + self.slot

    @cached_property
    def at_end(self) -> Ints:
        return self.end * DAY_SLOTS + self.slot

    def total(self, sums: Any, skip_first: int = 0, skip_last: int = 0) -> Any:
        """From `running` sums, the total over each slot's days."""
        end = self.at_end - skip_last * DAY_SLOTS if skip_last else self.at_end
        return sums.take(end) - sums[skip_first * DAY_SLOTS :].take(self.at_first)


class EligibleDays:
    """`power_w[day, slot]`, gaps filled: the workdays in order of time, then the rest days."""

    def __init__(self, grid: Grid, load_w: Floats, outdoor_cc: Floats, min_day_slots: int) -> None:
        """Both series are `grid.by_time`."""
        by_day_w = grid.by_day(load_w)
        missing = np.isnan(by_day_w).sum(axis=1)
        eligible = (missing <= DAY_SLOTS - min_day_slots) & ~grid.had_event & ~grid.clock_change
        types = np.array([eligible & ~grid.rest, eligible & grid.rest])
        rows = np.nonzero(types)[1]
        self.power_w: Floats = by_day_w[rows]
        for day in np.flatnonzero(missing[rows]):
            measured_w = [None if w != w else int(w) for w in self.power_w[day].tolist()]
            self.power_w[day] = fill_gaps(measured_w)
        self.outdoor_cc: Floats = grid.by_day(outdoor_cc)[rows]
        self._grid, self._outdoor_by_time_cc = grid, outdoor_cc
        self._earlier = np.cumsum(types) - types.ravel()  # eligible days before each type and row
        self._kept: dict[Any, Any] = {}

    def slots(self, places: Places, lookback_days: int, rest: bool | None) -> Slots:
        """Those that have an eligible day; of rest days or workdays only, unless `rest` is None."""
        return self.keep(
            (places, lookback_days, rest), lambda: self._find(places, lookback_days, rest)
        )

    def _find(self, places: Places, lookback_days: int, rest: bool | None) -> Slots:
        if rest is not None:
            slots = self.slots(places, lookback_days, None)
            return slots.where((slots.first >= self._earlier[self._grid.rows]) == rest)
        offset = self._grid.rest[places.row] * self._grid.rows
        first = self._earlier[offset + np.maximum(places.row - lookback_days, 0)]
        end = self._earlier[offset + places.row[:, :1]]
        arrays = (first, end, places.slot, self._outdoor_by_time_cc[places.index])
        slots = Slots(np.arange(first.size), *(np.ravel(each, "F") for each in arrays))
        return slots.where(slots.end > slots.first)

    def keep(self, key: object, make: Callable[[], Kept]) -> Kept:
        """What several methods or windows share is made once."""
        if key not in self._kept:
            self._kept[key] = make()
        kept: Kept = self._kept[key]
        return kept


def running(values: Any) -> Any:
    """The sums of all earlier days, flattened, with one day more than `values[day, slot]`."""
    sums = np.zeros((len(values) + 1, DAY_SLOTS), values.dtype)
    np.cumsum(values, axis=0, out=sums[1:])
    return sums.ravel()
