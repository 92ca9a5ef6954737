"""Bounds on a baseline's miss, bootstrapped from its misses at the same hours of held-out days."""

import numpy as np
from scipy import stats

from flexmeter.units import SLOT_S
from flexmeter_host.arrays import Floats, Ints
from flexmeter_host.engine.grid import Grid

DAYS_NEEDED = 10
_NEAREST_DAYS = 60
_NEIGHBOURS = np.arange(-2, 3)  # windows moved by this many slots count too
_RESAMPLES = 200
_FLOOR = 0.1  # of the mean load: even a baseline of nothing misses


class Misses:
    def __init__(self, grid: Grid, held_out_w: Floats, actual_w: Floats, seed: int) -> None:
        """Both series are on the grid's slots, and NaN outside the training days."""
        self._grid, self._seed = grid, seed
        self._baseline_w, self._miss_w = map(grid.by_time, (held_out_w, actual_w - held_out_w))

    def bounds_w(
        self, wall_slot: int, offsets: Ints, share: float, baseline_w: float | None = None
    ) -> tuple[float, float] | None:
        """Hold that `share` of actual less baseline, summed over `offsets` slots after `wall_slot`.

        Misses grow with the load. With `baseline_w`, the same sum of the baseline, they come from
        the days that are nearest to it and are scaled to it. `None` means too few days.
        """
        grid = self._grid
        starts_s = grid.day_starts_s[: grid.days, None] + (wall_slot + _NEIGHBOURS) * SLOT_S
        index = grid.places(starts_s.ravel(), int(offsets[-1]) + 1).index[:, offsets]
        misses_w = self._miss_w[index].sum(axis=1).reshape(starts_s.shape)
        levels_w = np.abs(self._baseline_w[index].sum(axis=1)).reshape(starts_s.shape)
        centre = len(_NEIGHBOURS) // 2
        days = ~np.isnan(misses_w[:, centre])
        if days.sum() < DAYS_NEEDED:
            return None
        # A neighbour that reaches into a day with an event is replaced by the window itself.
        misses_w, levels_w = (
            np.where(np.isnan(misses_w), each[:, [centre]], each)[days]
            for each in (misses_w, levels_w)
        )
        if baseline_w is not None:
            floor_w = _FLOOR * levels_w.mean() + 1
            scales = np.sqrt((abs(baseline_w) + floor_w) / (levels_w + floor_w))
            nearest = np.argsort(np.abs(np.log(scales[:, centre])), kind="stable")
            misses_w = (misses_w * scales)[nearest[:_NEAREST_DAYS]]
        return _bootstrap(misses_w, share, self._seed)


def _bootstrap(misses_w: Floats, share: float, seed: int) -> tuple[float, float]:
    """From `[day, window]`. Whole days are drawn, since a day's misses go together."""
    days, upper = len(misses_w), (1 + share) / 2
    drawn = np.random.default_rng(seed).integers(days, size=(_RESAMPLES, days))
    samples_w = np.sort(misses_w[drawn].reshape(_RESAMPLES, -1))
    ranks = np.round(np.array([1 - upper, 0.5, upper]) * (samples_w.shape[1] - 1)).astype(int)
    low_w, middle_w, high_w = samples_w[:, ranks].mean(axis=0)
    # A few days seldom hold the extremes, so the bounds widen as a normal prediction interval's do.
    wider = stats.t.ppf(upper, days - 1) / stats.norm.ppf(upper) * np.sqrt(1 + 1 / days)
    return middle_w + (low_w - middle_w) * wider, middle_w + (high_w - middle_w) * wider
