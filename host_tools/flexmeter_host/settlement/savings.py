"""Shared savings on a quadratic cost: Wijaya, Vasirani and Aberer, "When Bias Matters", III.C.

Energies are kWh over one event. The functions take floats for studies, and fractions for money.
"""

from dataclasses import dataclass
from fractions import Fraction
from typing import Generic, TypeVar

N = TypeVar("N", float, Fraction)


@dataclass(frozen=True)
class QuadraticCost(Generic[N]):
    """The cost of supplying a load L: a1 L² + a2 L + a3."""

    a1: N
    a2: N
    a3: N

    def __call__(self, load_kwh: N) -> N:
        return (self.a1 * load_kwh + self.a2) * load_kwh + self.a3

    def saving(self, baseline_kwh: N, actual_kwh: N) -> N:
        """The company's, from the fleet's sums (equations 15 and 16)."""
        return self(baseline_kwh) - self(actual_kwh)

    def unit_costs(self, baseline_kwh: N, actual_kwh: N) -> tuple[N, N] | None:
        """The cost of a kWh at the fleet's baseline and at its actual load.

        None where the fleet exports, or has no baseline: the model has no cost to share there.
        """
        if baseline_kwh <= 0 or actual_kwh < 0:
            return None
        if actual_kwh == 0:
            # With every pump off there is no load to spread the fixed cost a3 over. It was not
            # saved, so it comes off the baseline's side, and the shares still sum to the saving.
            return self.saving(baseline_kwh, actual_kwh) / baseline_kwh, self.a2
        return self(baseline_kwh) / baseline_kwh, self(actual_kwh) / actual_kwh


def incentive(share: N, baseline_kwh: N, actual_kwh: N, unit_costs: tuple[N, N]) -> N:
    """One home's (equation 17). It can be negative where the fleet as a whole used more."""
    if actual_kwh >= baseline_kwh:
        return share - share
    return share * (baseline_kwh * unit_costs[0] - actual_kwh * unit_costs[1])
