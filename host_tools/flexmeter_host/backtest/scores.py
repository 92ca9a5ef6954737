"""How far baselines are from the truth. An error is baseline less actual: too high is positive."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from flexmeter_host.arrays import Floats

SUMS = 5
"""The length of `error_sums`."""


@dataclass(frozen=True)
class Scores:
    """`mae`, `bias` and `opi` have the unit of the values scored. NaN is undefined."""

    count: int
    mae: float
    bias: float
    opi: float
    """The mean of `mae` and the size of `bias`."""
    mpe_pct: float
    """`bias` over the mean actual."""
    nmae_pct: float
    """`mae` over the mean actual."""
    nrmse_pct: float
    """The root mean square error over the mean actual."""
    mape_pct: float = math.nan
    """The mean of each error's size over its actual, where that is not zero."""

    @classmethod
    def from_sums(cls, sums: Floats, mape_pct: float = math.nan) -> "Scores":
        count, *totals = sums.tolist()
        bias, mae, square, actual = (total / (count or math.nan) for total in totals)
        pct = 100 / (abs(actual) or math.nan)
        opi = (mae + abs(bias)) / 2
        return cls(round(count), mae, bias, opi, bias * pct, mae * pct, square**0.5 * pct, mape_pct)


def score(baseline: ArrayLike, actual: ArrayLike) -> Scores:
    """Over the places, in arrays of one shape, where neither is NaN."""
    baseline, actual = np.asarray(baseline, float), np.asarray(actual, float)
    if baseline.shape != actual.shape:
        raise ValueError(f"baseline has the shape {baseline.shape} and actual {actual.shape}")
    known = ~np.isnan(baseline + actual)
    errors, actual = (baseline - actual)[known], actual[known]
    shares = np.abs(errors[actual != 0] / actual[actual != 0])
    mape_pct = 100 * float(shares.mean()) if shares.size else math.nan
    return Scores.from_sums(error_sums(errors, errors.size, actual.sum()), mape_pct)


def error_sums(errors: Floats, count: ArrayLike, actual_sum: ArrayLike) -> Floats:
    """All that `Scores.from_sums` needs, along the last axis. Those of homes can be added up."""
    sums = np.empty((*errors.shape[:-1], SUMS))
    sums[..., 0], sums[..., 4] = count, actual_sum
    sums[..., 1], sums[..., 2] = errors.sum(axis=-1), np.abs(errors).sum(axis=-1)
    sums[..., 3] = np.vecdot(errors, errors)
    return sums
