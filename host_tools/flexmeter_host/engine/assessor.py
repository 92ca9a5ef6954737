"""Sets homes up for lib's own `assess`, which then finds their adjustments, ranges and rebounds."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from flexmeter.baselines import make_method
from flexmeter.baselines.base import NO_TEMPERATURE, NOT_ENOUGH_DAYS, Baseline, Method
from flexmeter.baselines.thermal import PERIOD_DAYS
from flexmeter.calendar import Calendar
from flexmeter.days import keep_days
from flexmeter.events import Event
from flexmeter.home import Home
from flexmeter.settings import Settings
from flexmeter.units import DAY_S, DAY_SLOTS, SLOT_S
from flexmeter_host.arrays import Floats
from flexmeter_host.engine.grid import Grid
from flexmeter_host.engine.homes import ArrayHistory, remembering
from flexmeter_host.engine.methods import traits_of
from flexmeter_host.engine.thermal_twin import Fit, ThermalTwin
from flexmeter_host.engine.twin import Twin

_MOST_OTHERS = 32


class Assessor:
    """For homes that share their events, and whose series have up to `slots` from `start_s`.

    Only `thermal` is answered by its twin. The others learn nothing day by day, and in lib
    they give a gateway's figure to the last digit.
    """

    def __init__(
        self,
        start_s: int,
        slots: int,
        calendar: Calendar,
        events: Sequence[Event],
        settings: Settings,
        spare_days: int = 2 * PERIOD_DAYS + 1,
    ) -> None:
        """An event may lie `spare_days` past the series: by default, as `thermal` remembers."""
        self.uses_twin = traits_of(make_method(settings)).twin is ThermalTwin
        self._given = start_s, slots, calendar, events, settings, spare_days
        self._start_s, self._settings = start_s, settings
        self._calendar, self._spans = remembering(calendar, events)
        self._others: dict[tuple[tuple[int, int], ...], Assessor] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Assessor, self._given

    def with_events(self, events: Sequence[Event]) -> "Assessor":
        """For homes that got other events. Homes that rest on the same days share one."""
        start_s, slots, calendar, _, settings, spare_days = self._given
        spans = tuple((event.start, event.end) for event in events)
        if spans not in self._others:
            if len(self._others) == _MOST_OTHERS:
                self._others.clear()
            self._others[spans] = Assessor(start_s, slots, calendar, events, settings, spare_days)
        return self._others[spans]

    def prepare(
        self, load_w: Floats, outdoor_c: Floats | None, step_slots: int = 1
    ) -> tuple[Home, Method]:
        """The first two arguments of `assess`, from series in W and °C, and `Table.step_slots`."""
        history = ArrayHistory(self._start_s, load_w, outdoor_c, step_slots)
        home = Home(history, self._calendar, self._spans)
        keep_days(home)
        if not self.uses_twin:
            return home, make_method(self._settings)
        twin = Twin(self.grid, self._padded(load_w), self._padded(outdoor_c))
        return home, _TwinnedThermal(self._settings, self.grid, twin.thermal(self._settings))

    @cached_property
    def grid(self) -> Grid:
        start_s, slots, calendar, events, _, spare_days = self._given
        return Grid(start_s, slots + spare_days * DAY_SLOTS, calendar, events)

    def _padded(self, values: Floats | None) -> Floats:
        padded = np.full(self.grid.slots, np.nan)
        if values is not None:
            padded[: len(values)] = values
        return padded


class _TwinnedThermal(Method):
    def __init__(self, settings: Settings, grid: Grid, twin: ThermalTwin) -> None:
        super().__init__(settings)
        self._grid, self._twin = grid, twin
        self._on_history: dict[Fit, Method] = {}

    def rehearsal(self, day: int) -> Method:
        row = day - self._grid.first_day
        if not 0 <= row < self._grid.days:
            return self
        fit = self._twin.history(row)
        return self._on_history.setdefault(fit, _OneHistory(self.settings, self._grid, fit))

    def predict(self, home: Home, start_s: int, count: int) -> Baseline:
        day, last_day = map(home.calendar.day, (start_s, start_s + (count - 1) * SLOT_S))
        row, baseline = day - self._grid.first_day, Baseline()
        if not (0 <= row < self._grid.days and self._twin.history(row).is_ready(row)):
            baseline.reason = NOT_ENOUGH_DAYS
            return baseline
        baseline = self.rehearsal(day).predict(home, start_s, count)
        baseline.reason = NO_TEMPERATURE if len(baseline.power_w) < count else None
        used = self._twin.history(row).days_used(row)
        baseline.days = dict.fromkeys(range(day, last_day + 1), used)
        return baseline

    def staging(self, home: Home, start_s: int, count: int) -> list[float]:
        """As `Thermal.staging`."""
        lead = self.lead_slots()
        places = self._grid.places(np.array([start_s - lead * SLOT_S]), lead + count)
        stages_w = self._twin.history(places.row[0, 0]).steps_w(places.cell[0])
        return [float(stage_w[lead:].sum()) for stage_w in stages_w]


class _OneHistory(Method):
    """A range asks for the same hours of many days, so the first question answers them all."""

    def __init__(self, settings: Settings, grid: Grid, fit: Fit) -> None:
        super().__init__(settings)
        self._grid, self._fit = grid, fit
        self._answers: dict[tuple[int, int], tuple[int, Floats, list[int]]] = {}

    def predict(self, home: Home, start_s: int, count: int) -> Baseline:
        baseline, key = Baseline(), (start_s % DAY_S, count)
        if key not in self._answers:
            self._answers[key] = self._every_day(*key)
        first_s, found_w, known = self._answers[key]
        if (index := (start_s - first_s) // DAY_S) >= 0:
            baseline.power_w = found_w[index, : known[index]].tolist()
        return baseline

    def _every_day(self, time_of_day_s: int, count: int) -> tuple[int, Floats, list[int]]:
        """The first start, `[day, slot]`, and how many slots of each day have a baseline."""
        rows = [self._fit.first, min(self._fit.end, self._grid.days)]
        from_s, until_s = self._grid.day_starts_s[rows]
        starts_s = np.arange(from_s + (time_of_day_s - from_s) % DAY_S, until_s, DAY_S)
        found_w = self._fit.predict(self._grid.places(starts_s, count).cell)
        return int(starts_s[0]), found_w, (~np.isnan(found_w)).sum(axis=1).tolist()
