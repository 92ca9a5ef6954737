"""Finds the rule behind paid rebates by clustered linear regression.

The homes are split into those that reduced their load and the others, and each part gets a line.
"""

from dataclasses import dataclass

import numpy as np

from flexmeter_host.arrays import Floats
from flexmeter_host.errors import InputError
from flexmeter_host.studies.economics.payments import MAX_SIZE, Payments

HOMES_NEEDED = 3
GOOD_FIT = 0.99
"""The R² below which payments are not taken to be a flat rebate."""

_TIE_KWH = 1e-9


@dataclass(frozen=True)
class Line:
    per_kwh: float = 0.0
    fixed: float = 0.0

    def __call__(self, reduction_kwh: Floats) -> Floats:
        return self.fixed + self.per_kwh * reduction_kwh


@dataclass(frozen=True)
class Rebate:
    reduced: Line
    others: Line = Line()
    """For a home that used as much as its baseline or more."""

    @classmethod
    def flat(cls, per_kwh: float, fixed: float = 0.0) -> "Rebate":
        if not 0 < per_kwh <= MAX_SIZE:
            raise InputError(f"--rate: must be above 0 and at most {MAX_SIZE:g}")
        if not 0 <= fixed <= MAX_SIZE:
            raise InputError(f"--fixed: must be from 0 to {MAX_SIZE:g}")
        return cls(Line(per_kwh, fixed))

    def __call__(self, reduction_kwh: Floats) -> Floats:
        earned = np.maximum(self.reduced(reduction_kwh), 0)
        return np.where(reduction_kwh > _TIE_KWH, earned, self.others(reduction_kwh))


@dataclass(frozen=True, eq=False)
class Fit:
    reduction_kwh: Floats
    amount: Floats
    rebate: Rebate | None
    """None with too few homes that reduced, or if all did so by the same energy."""

    @property
    def reduced(self) -> int:
        return int((self.reduction_kwh > _TIE_KWH).sum())

    @property
    def paid_for_nothing(self) -> int:
        return int(((self.reduction_kwh <= _TIE_KWH) & (self.amount > 0)).sum())

    @property
    def r2(self) -> float:
        """Of both lines together. NaN where all amounts are the same."""
        if self.rebate is None or not np.ptp(self.amount):
            return np.nan
        misses = self.amount - self.rebate(self.reduction_kwh)
        return float(1 - np.mean(misses**2) / self.amount.var())


@dataclass(frozen=True, eq=False)
class RebateFits:
    events: dict[str, Fit]
    overall: Fit
    rebate: Rebate
    """That of all events together."""
    skipped: int

    def of(self, event: str) -> Rebate:
        """The event's own rule, where it has one."""
        fit = self.events.get(event)
        return (fit and fit.rebate) or self.rebate


def fit_rebates(payments: Payments) -> RebateFits:
    overall = _fit(np.concatenate([np.empty((0, 2)), *payments.events.values()]))
    if overall.rebate is None:
        raise InputError(
            f"a fit needs {HOMES_NEEDED} payments for a reduction, not all of the same size, "
            f"and there are {overall.reduced}; give the payments of more homes or events"
        )
    events = {event: _fit(pairs) for event, pairs in payments.events.items() if event}
    return RebateFits(events, overall, overall.rebate, payments.skipped)


def _fit(pairs: Floats) -> Fit:
    reduction_kwh, amount = pairs.T
    reduced = reduction_kwh > _TIE_KWH
    if reduced.sum() < HOMES_NEEDED or np.ptp(reduction_kwh[reduced]) <= _TIE_KWH:
        return Fit(reduction_kwh, amount, None)
    return Fit(reduction_kwh, amount, Rebate(_line(pairs[reduced]), _line(pairs[~reduced])))


def _line(pairs: Floats) -> Line:
    if not len(pairs):
        return Line()
    (mean_kwh, mean), (off_kwh, off) = pairs.mean(axis=0), (pairs - pairs.mean(axis=0)).T
    slope = float(off_kwh @ off / (off_kwh @ off_kwh)) if np.ptp(off_kwh) > _TIE_KWH else 0.0
    return Line(slope, float(mean - slope * mean_kwh))
