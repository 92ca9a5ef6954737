"""Means and slopes with their 90% intervals.

The homes of one day share its weather and so their errors. A day is therefore one observation,
however many homes and events it has.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from flexmeter_host.arrays import Floats, Ints

DAYS_NEEDED = 3


class Mean(NamedTuple):
    """Numbers, or arrays of them. NaN is unknown, as the ends are with too few days."""

    value: Any
    low: Any
    high: Any

    def times(self, factor: float) -> "Mean":
        ends = self.low * factor, self.high * factor
        return Mean(self.value * factor, np.minimum(*ends), np.maximum(*ends))


def mean_by_day(sums: ArrayLike, weights: ArrayLike, days: Ints) -> Mean:
    """The sum of `sums` over that of `weights`, along the first axis, which `days` labels."""
    sums, weights = np.broadcast_arrays(np.asarray(sums, float), np.asarray(weights, float))
    day_sums, day_weights = _by_day(sums, days), _by_day(weights, days)
    total, count = day_weights.sum(axis=0), (day_weights != 0).sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        value = np.where(total != 0, day_sums.sum(axis=0) / total, np.nan)
        squares = ((day_sums - value * day_weights) ** 2).sum(axis=0)
        margin = stdtrit(count - 1, 0.95) * np.sqrt(squares * count / (count - 1)) / np.abs(total)
    margin = np.where(count >= DAYS_NEEDED, margin, np.nan)
    return Mean(value[()], (value - margin)[()], (value + margin)[()])


def slope_by_day(x: Floats, y: Floats, weights: Floats, days: Ints) -> tuple[Mean, float]:
    """The weighted line's slope, and its value at 0. It needs `x` that differ."""
    mean_x, mean_y = (float(np.average(each, weights=weights)) for each in (x, y))
    spread = float(weights @ (x - mean_x) ** 2)
    slope = float(weights @ ((x - mean_x) * (y - mean_y))) / spread
    # Each day is left out in turn, so that one far-out day cannot make the line look sure.
    others = [days != day for day in np.unique(days)]
    margin = np.nan
    if len(others) > DAYS_NEEDED and all(np.ptp(x[kept]) for kept in others):
        slopes = np.array([np.polyfit(x[k], y[k], 1, w=np.sqrt(weights[k]))[0] for k in others])
        margin = stdtrit(len(others) - 2, 0.95) * np.sqrt((len(others) - 1) * slopes.var())
    return Mean(slope, slope - margin, slope + margin), mean_y - slope * mean_x


def _by_day(values: Floats, days: Ints) -> Floats:
    labels, places = np.unique(days, return_inverse=True)
    totals = np.zeros((len(labels), *values.shape[1:]))
    np.add.at(totals, places, values)
    return totals
