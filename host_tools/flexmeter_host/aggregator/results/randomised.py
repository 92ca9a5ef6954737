"""The fleet's reduction from comparing the homes that got an event with those that rested.

The lot decides who rests, so both are alike but for the event, and no baseline is needed.
docs/rest-days.md has the formulas and the measured coverage. No database.
"""

from dataclasses import dataclass

import numpy as np

from flexmeter_host.arrays import Flags, Floats

_FEWEST_IN_A_GROUP = 2
_FEWEST_RESTED_HOMES = 4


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
    """From `[event, home]`, NaN where not measured. Only comparable events count."""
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

    # What each home's rest days add to the estimate, scaled so that its square is its variance.
    scale = n_acting / n_resting * np.sqrt((n_resting + n_acting) / n_acting)
    scale *= np.sqrt(n_resting / (n_resting - 1))
    added_wh = (scale * resting * (energy_wh - usual_wh)).sum(axis=0)
    # A large home is large in both groups, and that part cancels as the homes take turns.
    sizes_wh = (acting * (energy_wh - acted_wh)).sum(axis=0)
    if spread := sizes_wh @ sizes_wh:
        added_wh -= sizes_wh * (added_wh @ sizes_wh) / spread
    margin_wh = round(float(stdtrit(freedom, 0.95) * np.sqrt(added_wh @ added_wh)))
    return Estimate(reduction_wh, reduction_wh - margin_wh, reduction_wh + margin_wh)
