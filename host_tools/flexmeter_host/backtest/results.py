"""The scores of a backtest, for each home, for all homes and for the fleet's sum."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flexmeter.units import HOUR_SLOTS
from flexmeter_host.arrays import Floats
from flexmeter_host.backtest.day_ahead import DayAhead
from flexmeter_host.backtest.scores import Scores, score
from flexmeter_host.backtest.scoring import PER_EVENT, PER_SLOT, Plan, Scored, adjusted_w


@dataclass(frozen=True)
class MethodScores:
    """One method with one adjustment. Events are scored in kWh and slots in kW."""

    method: str
    adjust: str
    per_event: Scores
    per_slot: Scores
    error_ratio: float
    """Its MAE per event over the reference's, on the windows that both were scored in."""


class Results:
    """Every list of scores has the order of `ranking`, and leaves out what was not scored."""

    def __init__(self, plan: Plan, homes: list[str], scored: Scored) -> None:
        self.homes, self.windows = homes, plan.windows
        self.day_ahead: DayAhead | None = None
        """The forecast's score, where it was asked for."""
        self.reference = plan.settings[0][0].name
        self.first_day, self.last_day = map(
            plan.grid.calendar.day, plan.windows.starts_s[[0, -1]].tolist()
        )
        self._plan, self._scored = plan, scored
        sums, paired_kwh = scored.sums.sum(axis=0), scored.paired_kwh.sum(axis=0)
        outcomes = {at: self._outcome(at, sums, paired_kwh) for at in np.ndindex(*plan.shape)}
        ranked = sorted(outcomes, key=lambda at: _rank(outcomes[at]))
        self._order = [at for at in ranked if outcomes[at].per_event.count]
        self.ranking = [outcomes[at] for at in self._order]
        """All home-events together, best first."""
        self.unscored = [each[0].name for i, each in enumerate(plan.settings) if not sums[i].any()]
        """The methods that had no baseline in any window."""

    def of_home(self, index: int) -> list[MethodScores]:
        sums, paired_kwh = self._scored.sums[index], self._scored.paired_kwh[index]
        return [self._outcome(at, sums, paired_kwh) for at in self._order if sums[at].any()]

    def by_home(self) -> Iterator[tuple[str, list[MethodScores]]]:
        return ((name, self.of_home(index)) for index, name in enumerate(self.homes))

    @cached_property
    def fleet(self) -> list[MethodScores]:
        """The sum of the homes' baselines, adjusted as one pool, against the sum of their loads."""
        reference_kwh = np.abs(np.subtract(*map(self._energy_kwh, self._fleet_kw((0, 0)))))
        outcomes = []
        for at, outcome in zip(self._order, self.ranking, strict=True):
            slots_kw = self._fleet_kw(at)
            events_kwh = [self._energy_kwh(each) for each in slots_kw]
            errors_kwh = np.abs(events_kwh[0] - events_kwh[1])
            # Only sums over as many homes can be compared.
            paired = self._scored.pool.homes[at[0]] == self._scored.pool.homes[0]
            ratio = _ratio(np.nansum(errors_kwh[paired]), np.nansum(reference_kwh[paired]))
            scores = score(*events_kwh), score(*slots_kw)
            outcomes.append(MethodScores(outcome.method, outcome.adjust, *scores, ratio))
        return outcomes

    def fleet_kwh(self, rank: int) -> tuple[Floats, Floats]:
        """Each window's baseline and actual for `ranking[rank]`; NaN where no home was scored."""
        baseline_kw, actual_kw = self._fleet_kw(self._order[rank])
        return self._energy_kwh(baseline_kw), self._energy_kwh(actual_kw)

    def _fleet_kw(self, at: tuple[int, ...]) -> tuple[Floats, Floats]:
        pool, (method, adjust) = self._scored.pool, at
        slots = self.windows.inside & (pool.homes[method] > 0)
        settings, sums_w = (
            self._plan.settings[method][adjust],
            pool.window_sums_w[adjust, :, method],
        )
        baseline_w = adjusted_w(pool.baseline_w[method], sums_w, settings, slots)
        unit = np.where(slots, 1000, np.nan)
        return baseline_w / unit, pool.actual_w[method] / unit

    @staticmethod
    def _energy_kwh(power_kw: Floats) -> Floats:
        return np.where(np.isnan(power_kw[0]), np.nan, np.nansum(power_kw, axis=0) / HOUR_SLOTS)

    def _outcome(self, at: tuple[int, ...], sums: Floats, paired_kwh: Floats) -> MethodScores:
        settings = self._plan.settings[at[0]][at[1]]
        scores = (Scores.from_sums(sums[at][per]) for per in (PER_EVENT, PER_SLOT))
        return MethodScores(
            settings.name, settings.adjust, next(scores), next(scores), _ratio(*paired_kwh[at])
        )


def _ratio(error: float, reference: float) -> float:
    return float(error / reference) if reference > 1e-9 else math.nan


def _rank(outcome: MethodScores) -> tuple[float, float]:
    """By ratio, and where there is none by MAE. Rounding leaves ties in their given order."""
    ratio, mae = (
        math.inf if math.isnan(each) else round(each, 9)
        for each in (outcome.error_ratio, outcome.per_event.mae)
    )
    return ratio, mae
