"""The fleet's reduction from comparing the homes that got an event with those that rested.

The lot decides who rests, so both are alike but for the event, and no baseline is needed.
docs/rest-days.md has the formulas and the measured coverage. No database.
"""

from dataclasses import dataclass

import numpy as np

from flexmeter_host.arrays import Flags, Floats

_FEWEST_IN_A_GROUP = 2
_FEWEST_RESTED_HOMES = 4
_SEVERAL_RESTS = 3


@dataclass(frozen=True)
class Estimate:
    reduction_wh: int
    """Of the homes that got the events and were measured. Negative where they used more."""
    low_wh: int | None
    high_wh: int | None
    """The 90% interval. None where under four different homes have rested."""


def is_comparable(actual_wh: Floats, rested: Flags) -> Flags:
    """`[event]`: both groups have two measured homes. The arguments are `[event, home]`."""
    measured = ~np.isnan(actual_wh)
    sizes = (measured & rested).sum(axis=1), (measured & ~rested).sum(axis=1)
    return np.asarray(np.minimum(*sizes) >= _FEWEST_IN_A_GROUP)


def estimate(actual_wh: Floats, rested: Flags) -> Estimate | None:
    """From `[event, home]` in order of time, NaN where not measured. Of comparable events."""
    from scipy.special import stdtrit

    kept = is_comparable(actual_wh, rested)
    if not kept.any():
        return None
    measured, energy_wh = ~np.isnan(actual_wh[kept]), np.nan_to_num(actual_wh[kept])
    resting, acting = measured & rested[kept], measured & ~rested[kept]
    n_resting, n_acting = (group.sum(axis=1, keepdims=True) for group in (resting, acting))
    usual_wh = (energy_wh * resting).sum(axis=1, keepdims=True) / n_resting
    acted_wh = (energy_wh * acting).sum(axis=1, keepdims=True) / n_acting
    reduction_wh = round(float((n_acting * (usual_wh - acted_wh)).sum()))
    freedom = int(resting.any(axis=0).sum()) - 2
    if freedom + 2 < _FEWEST_RESTED_HOMES:
        return Estimate(reduction_wh, None, None)

    variance = _variance((energy_wh - acted_wh) * acting, energy_wh, acting, resting)
    margin_wh = round(float(stdtrit(freedom, 0.95) * np.sqrt(variance)))
    return Estimate(reduction_wh, reduction_wh - margin_wh, reduction_wh + margin_wh)


def _variance(acted_wh: Floats, energy_wh: Floats, acting: Flags, resting: Flags) -> float:
    """`acted_wh` is less each event's mean, and zero for homes that did not act."""
    n_resting, n_acting = (group.sum(axis=1, keepdims=True) for group in (resting, acting))
    weight = resting * n_acting / n_resting
    scale = weight * np.sqrt((n_resting + n_acting) / n_acting * n_resting / (n_resting - 1))

    def parts_wh(values_wh: Floats) -> Floats:
        """What each rest adds to the estimate, scaled so that its square is a variance."""
        mean_wh = (values_wh * resting).sum(axis=1, keepdims=True) / n_resting
        return np.asarray(scale * (values_wh - mean_wh))

    # A large home is large in both groups. That cancels, but for the turns that are left over.
    sizes_wh = acted_wh.sum(axis=0) / np.maximum(acting.sum(axis=0), 1)
    added_wh, by_size_wh = parts_wh(energy_wh), parts_wh(sizes_wh).sum(axis=0)
    slope = added_wh.sum(axis=0) @ by_size_wh / (by_size_wh @ by_size_wh or 1)
    left_over_wh = slope * (weight - acting).sum(axis=0) @ sizes_wh
    between = (added_wh.sum(axis=0) - slope * by_size_wh) ** 2

    # A home with several rests shows its own size better. A rest is a run of events.
    begins = resting & ~np.vstack([np.zeros_like(resting[:1]), resting[:-1]])
    rests, homes = begins.sum(axis=0), resting.shape[1]
    own_wh = added_wh.sum(axis=0) / np.where(rests, scale.sum(axis=0), 1)
    places = (np.cumsum(begins, axis=0) * homes + np.arange(homes))[resting]
    sums_wh = np.bincount(places, (added_wh - scale * own_wh)[resting], (rests.max() + 1) * homes)
    within = (sums_wh.reshape(-1, homes) ** 2).sum(axis=0) * rests / np.maximum(rests - 1, 1)
    return float(np.where(rests >= _SEVERAL_RESTS, within, between).sum() + left_over_wh**2)
