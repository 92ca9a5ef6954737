"""Plays a shared-savings programme on days without events, for each method and kind of customer."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import spearmanr

from flexmeter.settings import Settings
from flexmeter_host.errors import InputError
from flexmeter_host.parallel import Progress
from flexmeter_host.settlement.savings import QuadraticCost
from flexmeter_host.studies.economics import energies
from flexmeter_host.studies.economics.customers import (
    ADAPTIVE,
    CUSTOMERS,
    Behaviour,
    Run,
    check_customers,
    play,
)
from flexmeter_host.studies.economics.energies import Energies
from flexmeter_host.studies.fleet import Fleet

PERFECT = "perfect"
"""The true load as a baseline, which no method can know."""
SHARES = (0.05, 0.1, 0.2, 0.3, 0.5)
COST = QuadraticCost(0.0001, 0.0, 0.0)
EVENTS, EVENTS_NEEDED = 52, 3
METHODS_TO_RANK = 5
MAX_SHARES, MAX_COST = 101, 1e9


@dataclass(frozen=True, eq=False)
class SharingStudy:
    energies: Energies
    """Of the made-up events."""
    days: int
    """From which they were drawn."""
    shares: list[float]
    runs: dict[str, dict[str, Run]]
    """By kind of customer, then by method. `PERFECT` is the last."""

    @property
    def methods(self) -> list[str]:
        return list(self.energies.baselines_kwh)

    def best(self, customers: str, share: float) -> str:
        """The method that leaves the company most."""
        return max(self.methods, key=lambda method: self.runs[customers][method].profit(share))

    def follows(self, values: Sequence[float]) -> tuple[float, float]:
        """Spearman's correlation of a figure for each of `methods` with their bias, and their MAE.

        NaN with too few methods, or where either side is the same for all.
        """
        scores = [self.energies.scores(method) for method in self.methods]
        return (
            _rank_correlation(values, [each.bias for each in scores]),
            _rank_correlation(values, [each.mae for each in scores]),
        )


def sharing_study(
    fleet: Fleet,
    methods: Sequence[str | Settings] = energies.METHODS,
    *,
    customers: Sequence[str] = CUSTOMERS,
    shares: Sequence[float] = SHARES,
    behaviour: Behaviour | None = None,
    cost: QuadraticCost[float] = COST,
    hours: str = energies.HOURS,
    count: int = EVENTS,
    seed: int = 0,
    progress: Progress | None = None,
) -> SharingStudy:
    """Makes up at most `count` events at `hours`, on random days. `progress` counts homes."""
    behaviour = behaviour or Behaviour()
    check_terms(customers, shares, cost)
    needed = max(EVENTS_NEEDED, behaviour.learning_events + 1 if ADAPTIVE in customers else 0)
    if count < needed:
        raise InputError(f"--count: these customers need at least {needed} events")
    found = energies.placebo_energies(fleet, energies.named_methods(methods), hours, progress)
    if (days := len(found.load_kwh)) < needed:
        raise InputError(
            f"the study needs {needed} days without events on which the methods have a baseline, "
            f"and there are {days}; {energies.HISTORY_HINT}"
        )
    found = found.take(np.sort(np.random.default_rng(seed).permutation(days)[:count]))
    if not (np.nansum(found.load_kwh, axis=1) > 0).any():
        raise InputError(f"the homes together draw no power at {hours}; choose other --hours")
    baselines_kwh = {**found.baselines_kwh, PERFECT: found.load_kwh}
    runs = {
        kind: {
            method: play(kind, kwh, found.load_kwh, cost, behaviour)
            for method, kwh in baselines_kwh.items()
        }
        for kind in customers
    }
    return SharingStudy(found, days, sorted(set(shares)), runs)


def check_terms(
    customers: Sequence[str], shares: Sequence[float], cost: QuadraticCost[float]
) -> None:
    for kind in customers or [""]:
        check_customers(kind)
    if not 0 < len(shares) <= MAX_SHARES or not all(0 < share <= 1 for share in shares):
        raise InputError(f"--share: give 1 to {MAX_SHARES}, each above 0 and at most 1, as in 0.1")
    for name, value in vars(cost).items():
        if not 0 <= value <= MAX_COST:
            raise InputError(f"--{name}: must be from 0 to {MAX_COST:,.0f}")
    if cost.a1 == cost.a2 == 0:
        raise InputError("--a1, --a2: with both at 0 there is nothing to save; set one of them")


def _rank_correlation(these: Sequence[float], those: Sequence[float]) -> float:
    def varies(values: Sequence[float]) -> bool:
        return bool(np.ptp(values) > 1e-9 * np.abs(values).max())

    if len(these) < METHODS_TO_RANK or not (varies(these) and varies(those)):
        return np.nan
    return float(spearmanr(these, those).statistic)
