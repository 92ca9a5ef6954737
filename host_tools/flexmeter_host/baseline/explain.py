"""One home's figures for one event, in words that a householder can follow."""

from collections.abc import Sequence

from flexmeter.assess import INCOMPLETE
from flexmeter.events import DECREASE
from flexmeter.units import HOUR_SLOTS, SLOT_S
from flexmeter_host.baseline.case import Case, Slot, day_name
from flexmeter_host.baseline.explain_days import explain_days
from flexmeter_host.baseline.explain_steps import explain_steps
from flexmeter_host.output.document import Block, Document, Heading, Plot, Rows
from flexmeter_host.output.formats import kwh
from flexmeter_host.output.reasons import NOT_ADJUSTED, STATUSES

_BAR_WIDTH = 40
_NO_REBOUND = {
    "missing_data": "The rebound is unknown, because measurements after the event are missing.",
    "no_baseline": "The rebound is unknown, because there is no baseline after the event.",
}


def explain(case: Case, plot: Plot | None = None) -> Document:
    """Without a plot, the table of quarter-hours carries one made of characters."""
    blocks: list[Block] = [_request(case), *_result(case)]
    if plot:
        blocks.append(plot)
    blocks += explain_steps(case)
    if case.figures.baseline_w:
        blocks += [Heading("Adjustment"), _adjustment(case), Heading("Rebound"), _rebound(case)]
    blocks += [Heading("Each quarter of an hour"), *_slot_table(case, bars=plot is None)]
    return Document(title(case), blocks + explain_days(case))


def title(case: Case) -> str:
    return f"Home {case.name}, event {case.event.id}"


def _request(case: Case) -> str:
    event, settings = case.event, case.settings
    method = settings.name + (f" ({settings.method})" if settings.method != settings.name else "")
    return (
        f"On {day_name(case.home.calendar.day(event.start))}, from "
        f"{case.hours(event.start, event.slots)} local time, homes were asked to use "
        f"{'less' if event.direction == DECREASE else 'more'} electricity. The baseline is an "
        f"estimate of what this home would have used otherwise, here by the method {method}."
    )


def _result(case: Case) -> list[Block]:
    figures = case.figures
    missing = figures.actual_w.count(None)
    if not figures.baseline_w:
        why = (
            STATUSES[figures.status].cause if figures.status in STATUSES else "the method gave none"
        )
        return [f"There is no baseline, and so no reduction, because {why} ({figures.status})."]
    if figures.reduction_wh is None:
        return [f"Nothing was measured during the event, so there is no reduction ({INCOMPLETE})."]
    side = "less" if figures.reduction_wh >= 0 else "more"
    rows = [
        ["Baseline", kwh(figures.baseline_wh), "what the home would have used"],
        ["Actual", kwh(figures.actual_wh), "what the meter measured"],
        ["Reduction", kwh(figures.reduction_wh), f"the home used {side} than its baseline"],
    ]
    blocks: list[Block] = [Rows(("Figure", "Energy", "Meaning"), rows, "lrl", frozenset({2}))]
    if missing:
        blocks.append(
            f"{missing} of the event's {case.event.slots} quarters of an hour went unmeasured "
            f"({INCOMPLETE}). Baseline and actual both leave that time out."
        )
    if figures.low_wh is None or figures.high_wh is None:
        return [*blocks, "There is too little history to say how far off the estimate may be."]
    doubt = " That includes zero, so this event alone does not show that the home responded."
    return [
        *blocks,
        "No estimate is exact. Judging by the method's misses at these hours on this home's recent "
        f"days, nine times in ten the true reduction lies between {kwh(figures.low_wh)} and "
        f"{kwh(figures.high_wh)}." + (doubt if figures.low_wh <= 0 <= figures.high_wh else ""),
    ]


def _adjustment(case: Case) -> str:
    adjustment, settings = case.figures.adjustment, case.settings
    if settings.adjust == "none":
        return "No adjustment was asked for, so the method's baseline stands as it is."
    hours = case.hours(case.window_s, settings.window_slots)
    text = f"The baseline may be adjusted by what the home used from {hours}, before the event"
    joined = case.home.events.run_start(case.event.start) < case.event.start
    text += " that this one follows without a break. " if joined else ". "
    if adjustment.actual_sum_w is None or adjustment.baseline_sum_w is None:
        return f"{text}It was not, because {NOT_ADJUSTED[adjustment.outcome].cause}."
    text += (
        f"It used {kwh(adjustment.actual_sum_w / HOUR_SLOTS)} then, and the baseline for that time "
        f"was {kwh(adjustment.baseline_sum_w / HOUR_SLOTS)}. "
    )
    text += {
        "multiplicative": f"So the baseline was multiplied by {adjustment.factor:.3f}.",
        "additive": f"So the baseline was {'raised' if adjustment.offset_w >= 0 else 'lowered'} "
        f"by {abs(adjustment.offset_w):.0f} W.",
        "within_threshold": f"That is within {settings.threshold_pct}%, so nothing was changed.",
        "not_upwards": "This adjustment only ever raises a baseline, so nothing was changed.",
    }[adjustment.outcome]
    if adjustment.applied:
        text += f" Changes are capped at {settings.cap_pct}%." * (settings.cap_pct is not None)
        pairs = zip(case.figures.unadjusted_w, case.figures.actual_w, strict=True)
        unadjusted_w = sum(power_w for power_w, actual in pairs if actual is not None)
        text += f" Without it the event's baseline would be {kwh(unadjusted_w / HOUR_SLOTS)}."
    if adjustment.implausible:
        text += (
            " Warning: the two differ by more than a factor of 2. That usually means that the heat "
            "pump happened to start or stop then, and it makes this result unreliable."
        )
    return text


def _rebound(case: Case) -> str:
    figures = case.figures
    text = "After an event a home often makes up for it. That is the rebound; it is reported "
    text += "separately and is not part of the reduction. "
    if figures.rebound_wh is None:
        return text + _NO_REBOUND[figures.rebound_status]
    side = "more" if case.event.direction == DECREASE else "less"
    count = len(figures.after_actual_w) - figures.rebound_first
    if not count:
        return (
            f"{text}Here there was none: the home did not use {side} than its baseline just after."
        )
    hours = case.hours(case.event.end + figures.rebound_first * SLOT_S, count)
    return (
        f"{text}From {hours} the home used {kwh(abs(figures.rebound_wh))} {side} than its baseline."
    )


def _slot_table(case: Case, bars: bool) -> list[Block]:
    header = ["From", "Part", "Baseline W", "Actual W"]
    rows = [
        [
            f"{case.local(slot.start_s):%H:%M}",
            slot.role,
            "" if slot.baseline_w is None else f"{slot.baseline_w:z.0f}",
            "missing" if slot.actual_w is None else str(slot.actual_w),
        ]
        for slot in case.slots
    ]
    if not bars:
        marked = frozenset(index for index, row in enumerate(rows) if row[1] == "event")
        return [Rows(header, rows, "llrr", marked)]
    key = "# used, - short of the baseline, + over it"
    drawn = [[*row, bar] for row, bar in zip(rows, _bars(case.slots), strict=True)]
    return [Rows([*header, key], drawn, "llrrl")]


def _bars(slots: Sequence[Slot]) -> list[str]:
    top_w = max(1.0, *(max(slot.actual_w or 0, slot.baseline_w or 0) for slot in slots))
    bars = []
    for slot in slots:
        baseline_w = slot.actual_w if slot.baseline_w is None else slot.baseline_w
        used, usual = (
            round(max(w or 0, 0) / top_w * _BAR_WIDTH) for w in (slot.actual_w, baseline_w)
        )
        bar = "#" * min(used, usual) + "-" * (usual - used) + "+" * (used - usual)
        bars.append("" if slot.actual_w is None else bar)
    return bars
