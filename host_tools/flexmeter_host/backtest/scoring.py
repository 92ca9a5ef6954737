"""Scores a few homes, in whichever process. What comes back can be added up across homes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flexmeter.baselines import make_method
from flexmeter.settings import Settings
from flexmeter_host.arrays import W_PER_KWH, Flags, Floats
from flexmeter_host.backtest.scores import SUMS, error_sums
from flexmeter_host.backtest.windows import Windows
from flexmeter_host.engine import by_event
from flexmeter_host.engine.grid import Grid
from flexmeter_host.engine.twin import Twin, adjustments, usable_sums_w

Series = tuple[Floats, Floats | None]
"""A home's load in W and its outdoor temperature in °C."""

PER_EVENT, PER_SLOT = 0, 1


@dataclass(frozen=True, eq=False)
class Plan:
    grid: Grid
    windows: Windows
    settings: list[list[Settings]]
    """`[method][adjustment]`, the same adjustments for each. The very first is the reference."""

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.settings), len(self.settings[0])

    @cached_property
    def by_event(self) -> list[int]:
        """The methods whose days or adjustment depend on each window. They run lib's own code."""
        methods = (make_method(each[0]) for each in self.settings)
        return [index for index, method in enumerate(methods) if by_event.depends_on_event(method)]


class Pool:
    """Sums over the homes that were scored in each window."""

    def __init__(self, plan: Plan) -> None:
        (methods, adjusts), (slots, windows) = plan.shape, plan.windows.inside.shape
        self.homes = np.zeros((methods, windows))
        self.actual_w = np.zeros((methods, slots, windows))
        self.baseline_w = np.zeros((methods, slots, windows))
        # Actual and baseline in the adjustment windows, of the homes that have them.
        self.window_sums_w = np.zeros((adjusts, 2, methods, windows))

    def add(self, other: "Pool") -> None:
        for name, sums in vars(self).items():
            sums += getattr(other, name)


@dataclass(frozen=True, eq=False)
class Scored:
    sums: Floats
    """`[home, method, adjustment, PER_EVENT or PER_SLOT]` of `error_sums`, in kWh and kW."""
    paired_kwh: Floats
    """`[home, method, adjustment]`: its and the reference's absolute error where both have one."""
    pool: Pool


def score_homes(plan: Plan, homes: Sequence[Series]) -> Scored:
    shape = (len(homes), *plan.shape, 2)
    scored = Scored(np.zeros((*shape, SUMS)), np.zeros(shape), Pool(plan))
    for index, series in enumerate(homes):
        _score_home(plan, Twin(plan.grid, *series), scored, index)
    return scored


def _score_home(plan: Plan, twin: Twin, scored: Scored, home: int) -> None:
    """All methods at once: arrays are `[method, slot, window]`, or lack some of these axes."""
    inside, pool = plan.windows.inside, scored.pool
    actual_w, baseline_w, window_sums_w = _predict(plan, twin)
    lacking = np.isnan(baseline_w + actual_w) & inside
    chosen = shared_windows(~np.asarray(lacking.any(axis=1)))
    slots = inside & chosen[:, None]
    actual_w, baseline_w = np.where(slots, actual_w, 0), np.where(slots, baseline_w, 0)
    pool.homes += chosen
    pool.actual_w += actual_w
    pool.baseline_w += baseline_w

    total_w, counts = actual_w.sum(axis=(1, 2)), chosen @ plan.windows.counts
    reference_kwh = np.abs((baseline_w[0] - actual_w[0]).sum(axis=0)) / W_PER_KWH
    for adjust, (settings, sums_w) in enumerate(zip(plan.settings[0], window_sums_w, strict=True)):
        pool.window_sums_w[adjust] += np.where(chosen & ~np.isnan(sums_w), sums_w, 0)
        errors_w = adjusted_w(baseline_w, sums_w, settings, slots)
        for index in plan.by_event:
            own = plan.settings[index][adjust]
            errors_w[index] = adjusted_w(baseline_w[index], sums_w[:, index], own, slots[index])
        errors_w -= actual_w
        errors_kwh = errors_w.sum(axis=1) / W_PER_KWH
        sums, paired_kwh = scored.sums[home, :, adjust], scored.paired_kwh[home, :, adjust]
        sums[:, PER_EVENT] = error_sums(errors_kwh, chosen.sum(axis=1), total_w / W_PER_KWH)
        errors_w *= 0.001
        sums[:, PER_SLOT] = error_sums(errors_w.reshape(len(counts), -1), counts, total_w / 1000)
        paired_kwh[:, 0], paired_kwh[:, 1] = np.abs(errors_kwh) @ chosen[0], chosen @ reference_kwh


def _predict(plan: Plan, twin: Twin) -> tuple[Floats, Floats, list[Floats]]:
    """Actual, unadjusted baseline, and each adjustment's `[actual or baseline, method, window]`."""
    starts_s, forms = plan.windows.starts_s, plan.settings[0]
    keys = [(each.buffer_slots, each.window_slots, each.preheat_slots) for each in forms]
    before = {  # adjustments may share a window
        key: plan.grid.adjustment_windows(starts_s, *key)
        for key, each in zip(keys, forms, strict=True)
        if each.adjust != "none"
    }
    windows = [(starts_s, len(plan.windows.inside))]
    windows += [(froms_s, count) for (_, count, _), (froms_s, _) in before.items()]
    actuals_w = [twin.actual_w(*each).T for each in windows]
    by_method_w = [
        [np.full((len(starts_s), count), np.nan) for _, count in windows]
        if index in plan.by_event
        else twin.each_unadjusted_w(each[0], windows)
        for index, each in enumerate(plan.settings)
    ]
    baselines_w = [np.array([each.T for each in part]) for part in zip(*by_method_w, strict=True)]
    sums_w = {
        key: np.array(usable_sums_w(actuals_w[index], baselines_w[index], before[key][1]))
        for index, key in enumerate(before, 1)
    }
    unused_w = np.zeros((2, len(plan.settings), len(starts_s)))
    by_form_w = [sums_w.get(key, unused_w).copy() for key in keys]
    for index in plan.by_event:
        methods, when = map(make_method, plan.settings[index]), (starts_s, plan.windows.counts)
        for form_w, method in zip(by_form_w, methods, strict=True):
            if method.settings.adjust == "none":
                baselines_w[0][index] = by_event.unadjusted_w(twin.home, method, *when).T
            else:
                form_w[:, index] = by_event.window_sums_w(twin.home, method, *when)
    return actuals_w[0], baselines_w[0], by_form_w


def adjusted_w(baseline_w: Floats, sums_w: Floats, settings: Settings, slots: Flags) -> Floats:
    """A new `[..., slot, window]`. Outside `slots`, `baseline_w` is zero and stays so."""
    if settings.adjust == "none":
        return baseline_w.copy()
    factor, offset_w = adjustments(sums_w[0], sums_w[1], settings)
    result_w = baseline_w * factor[..., None, :]
    result_w += offset_w[..., None, :]
    result_w *= slots
    return result_w


def shared_windows(possible: Flags) -> Flags:
    """`[method, window]`: those that all methods can do, so that they compete on equal terms.

    A method that can do under half as many as the best, say for want of temperature, does not
    take windows from the others.
    """
    counts = possible.sum(axis=1)
    return np.asarray(possible & possible[2 * counts >= counts.max()].all(axis=0))
