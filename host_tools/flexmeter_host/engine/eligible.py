"""A home's eligible days in one array, and which of them each predicted day may use."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from flexmeter.days import fill_gaps
from flexmeter.settings import Settings
from flexmeter.units import DAY_SLOTS
from flexmeter_host.arrays import Flags, Floats, Ints
from flexmeter_host.engine.grid import Grid, Keeper, Targets


@dataclass(frozen=True, eq=False)
class Stretches:
    """For some of the days to predict, the eligible days to use: `first` to before `end`."""

    target: Ints
    """In `Targets`."""
    first: Ints
    end: Ints

    def where(self, chosen: Flags) -> "Stretches":
        return Stretches(self.target[chosen], self.first[chosen], self.end[chosen])

    @cached_property
    def count(self) -> Ints:
        return self.end - self.first

    def total(self, sums: Any, skip_first: int = 0, skip_last: int = 0) -> Any:
        """From `running` sums, `[stretch, column]`: the total over its days."""
        totals = sums.take(self.end - skip_last, axis=0)
        totals -= sums[skip_first:].take(self.first, axis=0)
        return totals


class EligibleDays:
    """`power_w[day, column]`, gaps filled: the workdays in order of time, then the rest days."""

    def __init__(
        self, grid: Grid, targets: Targets, load_w: Floats, outdoor_cc: Floats, settings: Settings
    ) -> None:
        """Both series are `grid.by_time`."""
        by_day_w = grid.by_day(load_w)
        missing = np.isnan(by_day_w).sum(axis=1)
        eligible = (missing <= DAY_SLOTS - settings.min_day_slots) & ~grid.clock_change
        eligible &= ~grid.disturbed_days(settings.preheat_slots)
        if settings.skip_day_before:
            eligible[:-1] &= ~grid.had_event[1:]
        types = np.array([eligible & ~grid.rest, eligible & grid.rest])
        rows = np.nonzero(types)[1]
        power_w = by_day_w[rows]
        for day in np.flatnonzero(missing[rows]):
            power_w[day] = fill_gaps([None if w != w else int(w) for w in power_w[day].tolist()])
        self.day_sums_w: Floats = power_w.sum(axis=1)
        self.power_w: Floats = power_w.take(targets.columns, axis=1)
        self.outdoor_cc: Floats = grid.by_day(outdoor_cc)[rows].take(targets.columns, axis=1)
        self.targets, self.target_cc = targets, outdoor_cc.take(targets.index)
        self._grid, self._skipped = grid, int(settings.skip_day_before)
        self._earlier = np.cumsum(types) - types.ravel()  # eligible days before each type and row
        self.keep = Keeper()

    def stretches(self, lookback_days: int, rest: bool | None, needed: int) -> Stretches:
        """Those of at least `needed` days; of rest days or workdays only, unless `rest` is None."""

        def find() -> Stretches:
            row = self.targets.row
            before = np.clip(row - self._skipped, 0, self.targets.before)
            is_rest = self._grid.rest[row]
            offset = is_rest * self._grid.rows
            first = self._earlier[offset + np.maximum(row - lookback_days, 0)]
            found = Stretches(np.arange(len(row)), first, self._earlier[offset + before])
            return found.where((found.count >= needed) & (rest is None or is_rest == rest))

        return self.keep((lookback_days, rest, needed), find)


def running(values: Any) -> Any:
    """The sums of all earlier days, with one day more than `values[day, column]`."""
    sums = np.zeros((len(values) + 1, values.shape[1]), values.dtype)
    np.cumsum(values, axis=0, out=sums[1:])
    return sums
