"""Scores any way of grouping homes, always on the same homes and placebo windows."""

from dataclasses import dataclass

import numpy as np

from flexmeter.settings import Settings
from flexmeter.units import SLOT_S
from flexmeter_host.arrays import Flags, Ints
from flexmeter_host.backtest import Twin
from flexmeter_host.backtest.windows import Windows
from flexmeter_host.studies.fleet import Fleet
from flexmeter_host.studies.shares import Shares


@dataclass(frozen=True)
class Errors:
    """Of a window's energy, in kWh for each home. Too high a baseline is positive."""

    group_mae_kwh: float
    """Of each group's mean against its homes' mean, weighted by the groups' sizes."""
    bias_kwh: float
    home_mae_kwh: float
    """Of each home, if it is given its group's mean baseline."""

    @property
    def opi_kwh(self) -> float:
        return (self.group_mae_kwh + abs(self.bias_kwh)) / 2


class Scorer:
    def __init__(self, fleet: Fleet, settings: Settings, windows: Windows, shares: Shares) -> None:
        self._fleet, self._settings, self._windows, self._shares = fleet, settings, windows, shares
        baselines, actuals = [], []
        for name, load_w in zip(fleet.load.names, fleet.load.values.T, strict=True):
            twin = Twin(fleet.grid, load_w, fleet.inputs.temperature_of(name))
            baselines.append(windows.kwh(twin.baseline_w(settings, *windows.when)))
            actuals.append(windows.kwh(twin.actual_w(*windows.when)))
        self._actual_kwh, own_kwh = np.array(actuals).T, np.array(baselines).T
        self.scored: Flags = ~np.isnan(own_kwh + self._actual_kwh)
        """`[window, home]`: where the home alone has both a baseline and its load."""
        self._own_errors_kwh = (own_kwh - self._actual_kwh)[self.scored]
        slots = fleet.index(0) + windows.starts_s // SLOT_S
        self._wall_slots = fleet.wall_slots[slots + windows.counts // 2]

    def alone(self) -> Errors:
        mae_kwh = float(np.abs(self._own_errors_kwh).mean())
        return Errors(mae_kwh, float(self._own_errors_kwh.mean()), mae_kwh)

    def grouped(self, labels: Ints) -> Errors:
        """`labels` has each home's group. The method runs on each group's sum."""
        fleet, windows, totals, count = self._fleet, self._windows, np.zeros(3), 0
        for label in np.unique(labels):
            homes = labels == label
            sum_w = self._shares.sum_w(fleet.load.values, homes, fleet.wall_slots)
            twin = Twin(fleet.grid, sum_w, fleet.mean_outdoor_c(homes))
            scored = self.scored & homes
            share, whole = (self._shares.of(each, self._wall_slots) for each in (scored, homes))
            sum_kwh = windows.kwh(twin.baseline_w(self._settings, *windows.when)) * share / whole
            mean_kwh = sum_kwh / np.maximum(scored.sum(axis=1), 1)
            errors_kwh = np.where(scored, mean_kwh[:, None] - self._actual_kwh, np.nan)
            sums_kwh = np.nansum(errors_kwh, axis=1)
            totals += np.abs(sums_kwh).sum(), sums_kwh.sum(), np.nansum(np.abs(errors_kwh))
            count += int(np.isfinite(errors_kwh).sum())
        return Errors(*(totals / (count or np.nan)).tolist())
