"""How homes answer a run of events under shared savings.

Wijaya, Vasirani and Aberer, "When Bias Matters", III.C and III.D.
"""

from dataclasses import dataclass

import numpy as np

from flexmeter_host.arrays import Floats
from flexmeter_host.errors import InputError
from flexmeter_host.settlement.savings import QuadraticCost, incentive
from flexmeter_host.studies.economics.energies import after_reduction

NAIVE, RATIONAL, ADAPTIVE = CUSTOMERS = ("naive", "rational", "adaptive")
TAKES_PART = 0.01
"""The share of its load that a home must shed to count as taking part."""

_TIE_KWH = 1e-9


@dataclass(frozen=True)
class Behaviour:
    reduction: float = 0.2
    """γ: the share of its load that a home sheds. Adaptive homes start from it."""
    learning_events: int = 5
    """ω: the payments that an adaptive home sees before it first changes."""
    memory: float = 0.9
    """ρ: the weight that it then gives to all payments before the latest."""

    def __post_init__(self) -> None:
        if not 0 <= self.reduction <= 1:
            raise InputError("--reduction: must be from 0 to 1, such as 0.2 for a fifth")
        if not 0 <= self.memory <= 1:
            raise InputError("--memory: must be from 0 to 1")
        if self.learning_events < 1:
            raise InputError("--learning-events: must be at least 1")


@dataclass(frozen=True, eq=False)
class Run:
    """Arrays are `[event]`. Incentives are for a share of 1, and are proportional to the share.

    No model's behaviour depends on the share: it cancels in the ratio that adaptive homes watch.
    """

    paid: Floats
    deserved: Floats
    cost: Floats
    """Of supplying the load that there would have been without the event."""
    saving: Floats
    """The true one."""
    perceived_saving: Floats
    """The one that the baseline shows."""
    true_kwh: Floats
    shed_kwh: Floats
    taking_part: Floats
    """The share of the homes."""

    def profit(self, share: float) -> float:
        return float(self.saving.sum() - share * self.paid.sum())

    @property
    def break_even_share(self) -> float:
        """Above it the company loses. NaN where nothing is paid."""
        paid = float(self.paid.sum())
        return float(self.saving.sum()) / paid if paid > 0 else np.nan


def play(
    customers: str,
    baseline_kwh: Floats,
    true_kwh: Floats,
    cost: QuadraticCost[float],
    behaviour: Behaviour,
) -> Run:
    """Energies are `[event, home]`, in order of time. A home with NaN sits that event out."""
    check_customers(customers)
    learner, figures = _Learner(true_kwh.shape[1], behaviour), []
    for all_baselines, all_true in zip(baseline_kwh, true_kwh, strict=True):
        homes = ~np.isnan(all_baselines + all_true)
        baseline, true, reduction = all_baselines[homes], all_true[homes], learner.reduction[homes]
        if customers == RATIONAL:
            reduction = np.where(baseline >= true - _TIE_KWH, reduction, 0)
        actual = after_reduction(true, reduction)
        sum_baseline, sum_true, sum_actual = (float(kwh.sum()) for kwh in (baseline, true, actual))
        # Homes are told the fleet's baseline, not its true load, so they reckon with that too.
        unit_costs = cost.unit_costs(sum_baseline, sum_actual)
        paid, deserved = (_incentives(kwh, actual, unit_costs) for kwh in (baseline, true))
        if customers == ADAPTIVE:
            ratios = np.full(len(homes), np.nan)
            ratios[homes] = paid / np.where(deserved > 0, deserved, np.nan)
            learner.see(ratios)
        # The cost rises with load only from zero up, so an export counts as no load.
        seen, without, left = (max(kwh, 0.0) for kwh in (sum_baseline, sum_true, sum_actual))
        money = cost(without), cost.saving(without, left), cost.saving(seen, left)
        taking_part = float((reduction >= TAKES_PART).mean()) if homes.any() else 0.0
        figures.append(
            (paid.sum(), deserved.sum(), *money, sum_true, sum_true - sum_actual, taking_part)
        )
    return Run(*np.array(figures).reshape(-1, 8).T)


def check_customers(name: str) -> None:
    if name not in CUSTOMERS:
        raise InputError(f"--customers: must be {', '.join(CUSTOMERS)}, not {name[:60]!r}")


def _incentives(baseline: Floats, actual: Floats, unit_costs: tuple[float, float] | None) -> Floats:
    if unit_costs is None:
        return np.zeros(len(actual))
    pairs = zip(baseline.tolist(), actual.tolist(), strict=True)
    return np.array([incentive(1.0, *pair, unit_costs) for pair in pairs], float)


class _Learner:
    """Equations 23 and 24, for all homes."""

    def __init__(self, homes: int, behaviour: Behaviour) -> None:
        self.reduction: Floats = np.full(homes, behaviour.reduction, float)
        self._behaviour, self._seen, self._mean = behaviour, np.zeros(homes), np.zeros(homes)

    def see(self, ratios: Floats) -> None:
        """Paid over deserved. It is NaN for a home that deserved nothing, which learns nothing."""
        homes, needed = ~np.isnan(ratios), self._behaviour.learning_events
        self._seen += homes
        seen = self._seen[homes]
        weight = np.where(seen <= needed, 1 / seen, 1 - self._behaviour.memory)
        self._mean[homes] += weight * (ratios[homes] - self._mean[homes])
        ready = homes & (self._seen >= needed)
        self.reduction[ready] = np.clip(self.reduction[ready] * self._mean[ready], 0, 1)
