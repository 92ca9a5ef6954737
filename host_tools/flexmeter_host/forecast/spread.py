"""How wrong a fleet's forecast may be, from how wrong the same forecast has lately been."""

from dataclasses import dataclass

import numpy as np

from flexmeter.units import DAY_SLOTS
from flexmeter_host.arrays import Floats, Ints
from flexmeter_host.forecast.rehearsal import Trials

# For homes without trials: a home's error and the part that homes share, over the expected load.
USUAL_SPREAD, USUAL_COMMON = 0.55, 0.12
_CARRIED = 0.35  # of the fleet's miss in the last 12 hours
_KEEP = 0.95  # each trial's weight, against that of the day after
_LEAN = 0.3  # how much of the mean miss moves the firm figure
_TRIALS_NEEDED = 7
_FEW_TRIALS = 1.0  # widens by this over the effective number of trials


@dataclass(frozen=True, eq=False)
class Spread:
    factor: float
    """For every home's forecast. What surprised a whole fleet lasts longer than one home's miss."""
    homes_wh: Floats
    """Each home's standard error."""
    covariance: float
    """Of two homes' errors, over the product of their expected loads."""
    lean: float
    """By how much, of the expected load, the fleet has lately used more."""


def usual_spread(expected_wh: Floats) -> Spread:
    """For homes that have no trials."""
    return Spread(
        factor=1, homes_wh=USUAL_SPREAD * abs(expected_wh), covariance=USUAL_COMMON**2, lean=0
    )


def spread_of(fleet: Trials, offsets: Ints) -> Spread:
    """For the latest day of homes that all have a forecast on it, and a window at `offsets`."""
    lately = fleet.lately_expected.sum(axis=0), fleet.lately_actual.sum(axis=0)
    factors = 1 + _CARRIED * _share(lately[1] - lately[0], (abs(lately[0]) + abs(lately[1])) / 2)
    expected = fleet.expected * factors
    now_wh, over = expected[:, -1], slice(None, -1 - offsets.max() // DAY_SLOTS)
    # The latest windows had not ended when the forecast was made.
    past_wh, came_wh = expected[:, over], fleet.actual[:, over]
    homes_wh = _errors(now_wh, past_wh, came_wh)[1]
    homes_wh = np.where(np.isnan(homes_wh), USUAL_SPREAD * abs(now_wh), homes_wh)

    # Each day's sum of the homes that have it is scaled to the whole fleet.
    is_known, sizes = ~np.isnan(past_wh + came_wh), abs(now_wh)[:, None] + 1
    present = (is_known * sizes).sum(axis=0) / sizes.sum()
    scale = 1 / np.where(present >= 0.5, present, np.nan)
    sums_wh = (np.where(is_known, each, 0).sum(axis=0)[None] * scale for each in (past_wh, came_wh))
    total_wh = now_wh.sum()
    (lean_wh,), (fleet_wh,) = _errors(np.array([total_wh]), *sums_wh)
    pairs = abs(now_wh).sum() ** 2 - (now_wh**2).sum()
    covariance = USUAL_COMMON**2
    if pairs > 0 and not np.isnan(fleet_wh):
        # Only halfway: a few calm weeks would promise too much of the next change of weather.
        covariance = (covariance + (fleet_wh**2 - (homes_wh**2).sum()) / pairs) / 2
    lean = float(_share(np.nan_to_num(lean_wh), abs(now_wh).sum()))
    return Spread(float(factors[-1]), homes_wh, float(covariance), lean)


def _errors(now_wh: Floats, past_wh: Floats, came_wh: Floats) -> tuple[Floats, Floats]:
    """The lean and the standard error of each row's forecast; NaN with too few trials.

    A miss grows with the forecast and with the usual load, half and half.
    """
    is_known = ~np.isnan(past_wh + came_wh)
    weights = is_known * _KEEP ** np.arange(past_wh.shape[1], 0, -1)
    total = np.where(is_known.sum(axis=1) >= _TRIALS_NEEDED, weights.sum(axis=1), np.nan)

    def mean(values: Floats) -> Floats:
        return np.asarray((weights * np.nan_to_num(values)).sum(axis=1) / total)

    level_wh = mean(abs(came_wh)) + 1
    misses = (came_wh - past_wh) / (abs(past_wh) + level_wh[:, None])
    centre = _LEAN * mean(misses)
    error = np.sqrt(mean((misses - centre[:, None]) ** 2))
    error *= 1 + _FEW_TRIALS * mean(weights) / total
    return centre * (abs(now_wh) + level_wh), error * (abs(now_wh) + level_wh)


def _share(part: Floats, whole: Floats) -> Floats:
    return np.clip(part / np.maximum(whole, 1), -1, 1)
