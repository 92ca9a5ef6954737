"""Scores a few homes, in whichever process. What comes back can be added up across homes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from flexmeter.settings import Settings
from flexmeter.units import HOUR_SLOTS
from flexmeter_host.arrays import Flags, Floats
from flexmeter_host.backtest.grid import Grid
from flexmeter_host.backtest.scores import SUMS, error_sums
from flexmeter_host.backtest.twin import Twin, adjustments
from flexmeter_host.backtest.windows import Windows

Series = tuple[Floats, Floats | None]
"""A home's load in W and its outdoor temperature in °C."""

PER_EVENT, PER_SLOT = 0, 1
_W_PER_KWH = 1000 * HOUR_SLOTS  # in one slot


@dataclass(frozen=True, eq=False)
class Plan:
    grid: Grid
    windows: Windows
    settings: list[list[Settings]]
    """`[method][adjustment]`. Errors are compared with those of the very first."""

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.settings), len(self.settings[0])


class Pool:
    """Sums over the homes that were scored in each window. The first axis is the method."""

    def __init__(self, plan: Plan) -> None:
        (methods, adjusts), (windows, slots) = plan.shape, plan.windows.inside.shape
        self.homes = np.zeros((methods, windows))
        self.actual_w = np.zeros((methods, slots, windows)).swapaxes(1, 2)
        self.baseline_w = np.zeros((methods, slots, windows)).swapaxes(1, 2)
        # Actual and baseline in the adjustment windows, of the homes that have them.
        self.window_sums_w = np.zeros((methods, adjusts, 2, windows))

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
    # Once glibc has seen a block this large freed, it keeps freed arrays for reuse. Until then it
    # hands each back to the system, and a new worker spends its time on page faults.
    np.empty(30 * 2**20, np.uint8)
    with threadpool_limits(1):  # the matrices are small, and the other cores are busy
        for index, series in enumerate(homes):
            _score_home(plan, Twin(plan.grid, *series), scored, index)
    return scored


def _score_home(plan: Plan, twin: Twin, scored: Scored, home: int) -> None:
    starts_s, inside, pool = plan.windows.starts_s, plan.windows.inside, scored.pool
    count = inside.shape[1]
    actual_w = twin.actual_w(starts_s, count)
    unadjusted_w = [twin.unadjusted_w(each[0], starts_s, count) for each in plan.settings]
    misses_w = [np.where(inside, each - actual_w, 0).sum(axis=1) for each in unadjusted_w]
    chosen = _shared_windows(~np.isnan(misses_w))
    reference_kwh = np.where(chosen[0], np.abs(misses_w[0]), 0) / _W_PER_KWH
    for method in np.flatnonzero(chosen.any(axis=1)).tolist():
        windows, slots = chosen[method], inside & chosen[method][:, None]
        truth_w, baseline_w = np.where(slots, actual_w, 0), np.where(slots, unadjusted_w[method], 0)
        sums_w = _window_sums_w(twin, plan, method)
        pool.homes[method] += windows
        pool.actual_w[method] += truth_w
        pool.baseline_w[method] += baseline_w
        pool.window_sums_w[method] += np.where(windows & ~np.isnan(sums_w), sums_w, 0)

        # From here on the first axis is the adjustment.
        errors_w = adjusted_w(baseline_w, sums_w, plan.settings[method], slots) - truth_w
        errors_kwh, total_w = errors_w.sum(axis=2) / _W_PER_KWH, truth_w.sum()
        errors_kw = errors_w.swapaxes(1, 2).reshape(len(errors_w), -1) / 1000
        sums, paired_kwh = scored.sums[home, method], scored.paired_kwh[home, method]
        sums[:, PER_EVENT] = error_sums(errors_kwh, windows.sum(), total_w / _W_PER_KWH)
        sums[:, PER_SLOT] = error_sums(errors_kw, np.count_nonzero(slots), total_w / 1000)
        paired_kwh[:, 0], paired_kwh[:, 1] = np.abs(errors_kwh) @ chosen[0], reference_kwh @ windows


def adjusted_w(
    baseline_w: Floats, sums_w: Floats, settings: Sequence[Settings], slots: Flags
) -> Floats:
    """`[adjustment, window, slot]`. Outside `slots`, `baseline_w` is zero and stays so."""
    pairs = zip(sums_w, settings, strict=True)
    factors, offsets_w = np.array([adjustments(a, b, each) for (a, b), each in pairs]).swapaxes(
        0, 1
    )
    by_slot_w = baseline_w.T * factors[:, None] + offsets_w[:, None] * slots.T.astype(float)
    return np.asarray(by_slot_w.swapaxes(1, 2))


def _shared_windows(possible: Flags) -> Flags:
    """`[method, window]`: those that all methods can do, so that they compete on equal terms.

    A method that can do under half as many as the best, say for want of temperature, does not
    take windows from the others.
    """
    counts = possible.sum(axis=1)
    return np.asarray(possible & possible[2 * counts >= counts.max()].all(axis=0))


def _window_sums_w(twin: Twin, plan: Plan, method: int) -> Floats:
    """`[adjustment, actual or baseline, window]`. Adjustments may share a window."""
    starts_s, found = plan.windows.starts_s, {}
    keys = [
        (each.window_slots, each.buffer_slots) if each.adjust != "none" else None
        for each in plan.settings[method]
    ]
    for key, settings in zip(keys, plan.settings[method], strict=True):
        if key not in found:
            sums_w = twin.window_sums_w(settings, starts_s) if key else np.zeros((2, len(starts_s)))
            found[key] = np.array(sums_w)
    return np.array([found[key] for key in keys])
