"""Scores the fleet's forecast, as it would have been made at noon on the day before each window."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from flexmeter.calendar import Calendar
from flexmeter.settings import Settings
from flexmeter.units import DAY_SLOTS, SLOT_S
from flexmeter_host.arrays import Floats, Ints
from flexmeter_host.backtest.windows import Windows
from flexmeter_host.engine.grid import Grid
from flexmeter_host.files import Inputs
from flexmeter_host.forecast.outlook import firm_load_wh
from flexmeter_host.forecast.rehearsal import Rehearsal, Trials, cell_of
from flexmeter_host.forecast.spread import spread_of, usual_spread
from flexmeter_host.output.formats import counted

_NOON = DAY_SLOTS // 2
_MOST_HOMES = 250  # the sum's error hardly falls beyond this, and the time grows


@dataclass(frozen=True, eq=False)
class DayAhead:
    """By window, over the homes that have both a forecast and all of their load."""

    starts_s: Ints
    expected_wh: Floats
    firm_wh: Floats
    actual_wh: Floats
    homes: int

    @property
    def error_pct(self) -> float:
        return float(100 * abs(self.expected_wh - self.actual_wh).sum() / abs(self.actual_wh).sum())

    @property
    def met_pct(self) -> float:
        return float(100 * (self.actual_wh >= self.firm_wh).mean())

    @property
    def firm_pct(self) -> float:
        """Of the load that came."""
        return float(100 * self.firm_wh.sum() / self.actual_wh.sum())

    def sentence(self) -> str:
        return (
            f"Forecast at noon on the day before, the sum of {counted(self.homes, 'home')} is "
            f"missed by {self.error_pct:.1f}% in {counted(len(self.starts_s), 'window')}. Its firm "
            f"figure is {self.firm_pct:.0f}% of the load, and is met {self.met_pct:.0f}% of times. "
            "That is with the true temperature: a real weather forecast will do worse."
        )


def score_day_ahead(
    inputs: Inputs, calendar: Calendar, rules: Settings, windows: Windows, as_offers: bool = False
) -> DayAhead | None:
    """None where no window has a forecast. `as_offers` scores them as private homes."""
    load = inputs.load
    grid = Grid(load.start_s, load.slots, calendar, inputs.events)
    made_s = int(grid.day_starts_s[grid.days - 1]) + _NOON * SLOT_S
    made_s += (_NOON - calendar.slot(made_s)) * SLOT_S
    shapes: dict[tuple[int, int], list[tuple[int, int]]] = defaultdict(list)
    for start_s, count in zip(windows.starts_s.tolist(), windows.counts.tolist(), strict=True):
        row, slot = divmod(cell_of(grid, start_s), DAY_SLOTS)
        if row:
            shapes[DAY_SLOTS - _NOON + slot, count].append((row - 1, start_s))
    names = load.names[:: -(-len(load.names) // _MOST_HOMES)]
    trials: dict[tuple[int, int], list[Trials]] = defaultdict(list)
    for name in names if shapes and inputs.temperature else ():
        series = load.column(name), inputs.temperature_of(name)
        reach = max(first + count for first, count in shapes)
        rehearsal = Rehearsal(grid, *series, rules, made_s=made_s, days=grid.days - 1, reach=reach)
        for first, count in shapes:
            trials[first, count].append(rehearsal.trials(first + np.arange(count)))

    rows = []
    for (first, count), homes in trials.items():
        fleet = Trials.of_fleet(homes)
        for day, start_s in shapes[first, count]:
            scored = np.flatnonzero(~np.isnan(fleet.expected[:, day] + fleet.actual[:, day]))
            if len(scored):
                if as_offers:
                    spread = usual_spread(fleet.expected[scored, day])
                else:
                    spread = spread_of(fleet.until(day, scored), first + np.arange(count))
                load_wh = fleet.expected[scored, day] * spread.factor
                firm_wh = firm_load_wh(load_wh, spread.homes_wh, spread.covariance, spread.lean)
                rows.append((start_s, load_wh.sum(), firm_wh, fleet.actual[scored, day].sum()))
    if not any(actual_wh for *_, actual_wh in rows):
        return None
    starts_s, expected_wh, firm_wh, actual_wh = np.array(sorted(rows)).T
    return DayAhead(starts_s.astype(np.int64), expected_wh, firm_wh, actual_wh, len(names))
