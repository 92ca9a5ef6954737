"""Turns an event's figures into the keys of a report. docs/protocol.md is the reference."""

from flexmeter.dates import iso_date
from flexmeter.steps import finish
from flexmeter.units import slots_to_wh

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter.adjust import Adjustment
    from flexmeter.assess import Figures
    from flexmeter.checks import Json
    from flexmeter.settings import Settings


def settlement_fields(
    figures: "Figures", settings: "Settings", basis: "Json | None" = None
) -> "Json":
    """The settlement method's figures, slot by slot. A gateway finds the `basis` in steps."""
    fields = total_fields(figures)
    fields["basis"] = basis or finish(figures.assessment.explaining(figures))
    fields["method"] = settings.name
    fields["adjust"] = settings.adjust
    fields["settings"] = {k: v for k, v in settings.given.items() if k not in ("method", "adjust")}
    fields["actual_wh"] = figures.actual_wh
    fields["actual_w"] = figures.actual_w
    fields["baseline_w"] = whole_watts(figures.baseline_w)
    if figures.adjustment.applied:
        fields["unadjusted_w"] = whole_watts(figures.unadjusted_w)
    fields["days"] = {
        iso_date(day): sorted(day - past for past in used) for day, used in figures.days.items()
    }
    fields["rebound"] = {"status": figures.rebound_status}
    if figures.after_actual_w:
        fields["rebound"]["first"] = figures.rebound_first
        fields["rebound"]["baseline_w"] = whole_watts(figures.after_baseline_w)
        fields["rebound"]["actual_w"] = figures.after_actual_w
    if figures.before_actual_w:
        fields["preheat"] = {
            "baseline_w": whole_watts(figures.before_baseline_w),
            "actual_w": figures.before_actual_w,
        }
    return fields


def progress_fields(figures: "Figures", settings: "Settings") -> "Json":
    """The slots so far. After a decrease, only such are given as the final report will count."""
    fields: Json = {"baseline_w": whole_watts(figures.baseline_w), "actual_w": figures.actual_w}
    baseline_w, actual_w = figures.open_w
    if actual_w:
        fields["after_baseline_w"] = whole_watts(baseline_w)
        fields["after_actual_w"] = [
            None if settings.rebound_start_slots and (used or 0) <= baseline_w[index] else used
            for index, used in enumerate(actual_w)
        ]
    return fields


def total_fields(figures: "Figures") -> "Json":
    """One method's totals."""
    fields: Json = {
        "status": figures.status,
        "baseline_wh": figures.baseline_wh,
        "reduction_wh": figures.reduction_wh,
        "low_wh": figures.low_wh,
        "high_wh": figures.high_wh,
        "rebound_wh": figures.rebound_wh,
        "window": _window_fields(figures.adjustment),
    }
    if figures.preheat_wh is not None:
        fields["preheat_wh"] = figures.preheat_wh
    return fields


def whole_watts(power_w: list[float]) -> list[int]:
    """Rounds each slot and carries the remainder on, so that the slots still add up."""
    rounded = []
    carried = 0.0
    for value in power_w:
        rounded.append(round(value + carried))
        carried += value - rounded[-1]
    return rounded


def _window_fields(adjustment: "Adjustment") -> "Json":
    fields: Json = {"outcome": adjustment.outcome}
    if adjustment.actual_sum_w is not None and adjustment.baseline_sum_w is not None:
        fields["actual_wh"] = slots_to_wh(adjustment.actual_sum_w)
        fields["baseline_wh"] = slots_to_wh(adjustment.baseline_sum_w)
    if adjustment.outcome == "multiplicative":
        fields["factor_ppm"] = round(adjustment.factor * 1000000)
    elif adjustment.outcome == "additive":
        fields["offset_w"] = round(adjustment.offset_w)
    return fields
