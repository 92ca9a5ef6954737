"""The rule of ČEPS, the Czech grid operator: Mid 4 of 6, adjusted on the pool's sum, and MAPE."""

from collections.abc import Sequence
from dataclasses import dataclass

from flexmeter.adjust import Adjustment, adjustment_from_sums
from flexmeter.settings import Settings
from flexmeter.units import HOUR_SLOTS, slots_to_wh
from flexmeter_host.aggregator.protocol import Report, Window

_METHOD = "mid4of6"
_RULE = Settings({"method": "ceps"})


@dataclass(frozen=True)
class Pool:
    homes: int
    """Those with a whole Mid 4 of 6 baseline, as their settlement method or beside it."""
    window_homes: int
    """Those whose adjustment window could be measured. The factor is theirs."""
    adjustment: str
    """`multiplicative`, `additive` (for a baseline of 0), `within_threshold` or `no_window`."""
    factor: float
    unadjusted_wh: int
    baseline_wh: int
    actual_wh: int
    reduction_wh: int
    baseline_w: list[int]
    """By slot. Empty unless it is every home's settlement method: the others come as totals."""
    mape_pct: float | None
    """Of the slots, against the actual load. None without slots, or where a slot's load is 0."""


def pool_of(reports: Sequence[Report]) -> Pool | None:
    """From one event's reports whose status is `ok`."""
    pooled, windows, by_slot, unadjusted_w = [], [], [], 0
    for report in reports:
        other = report.others.get(_METHOD)
        if report.method in (_METHOD, _RULE.name):
            by_slot.append(report.unadjusted_w or report.baseline_w)
            unadjusted_w += sum(by_slot[-1])
            if report.adjust != "isone":  # whose window is another
                windows.append(report.window)
        elif other and other.status == "ok" and other.baseline_wh is not None:
            unadjusted_w += other.baseline_wh * HOUR_SLOTS
            windows.append(other.window)
        else:
            continue
        pooled.append(report)
    if not pooled:
        return None
    windows = [window for window in windows if window.actual_wh is not None]
    adjustment = _adjustment(windows)
    actual_w = sum_slots([report.actual_w for report in pooled])
    baseline_w = adjustment.apply([*sum_slots(by_slot)]) if len(by_slot) == len(pooled) else []
    baseline_wh = slots_to_wh(
        unadjusted_w * adjustment.factor + adjustment.offset_w * len(actual_w)
    )
    actual_wh = sum(report.actual_wh or 0 for report in pooled)
    return Pool(
        homes=len(pooled),
        window_homes=len(windows),
        adjustment=adjustment.outcome,
        factor=adjustment.factor,
        unadjusted_wh=slots_to_wh(unadjusted_w),
        baseline_wh=baseline_wh,
        actual_wh=actual_wh,
        reduction_wh=baseline_wh - actual_wh,
        baseline_w=[round(value) for value in baseline_w],
        mape_pct=_mape_pct(baseline_w, actual_w),
    )


def sum_slots(series: Sequence[Sequence[int | None]]) -> list[int]:
    """Slot by slot, of series that are equally long and have no gaps."""
    return [sum(filter(None, slot)) for slot in zip(*series, strict=True)]


def _adjustment(windows: list[Window]) -> Adjustment:
    if not windows:
        return Adjustment("no_window")
    actual_w = HOUR_SLOTS * sum(window.actual_wh or 0 for window in windows)
    baseline_w = HOUR_SLOTS * sum(window.baseline_wh or 0 for window in windows)
    return adjustment_from_sums(actual_w, baseline_w, _RULE)


def _mape_pct(baseline_w: list[float], actual_w: list[int]) -> float | None:
    if not baseline_w or 0 in actual_w:
        return None
    pairs = zip(baseline_w, actual_w, strict=True)
    return (
        100 * sum(abs((actual - baseline) / actual) for baseline, actual in pairs) / len(actual_w)
    )
