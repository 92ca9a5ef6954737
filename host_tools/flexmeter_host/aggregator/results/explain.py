"""Why a home's baseline is what it is, from its report alone: its intervals stay in the home."""

from dataclasses import dataclass
from datetime import date, timedelta

import msgspec
from pydantic import BaseModel

from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.errors import NotFound
from flexmeter_host.aggregator.protocol import Report, Window
from flexmeter_host.aggregator.results import outcomes
from flexmeter_host.aggregator.sharing import audit
from flexmeter_host.engine.methods import in_words, method_named, traits_of
from flexmeter_host.output.reasons import NOT_ADJUSTED, STATUSES

_ELIGIBLE = (
    "Only days of the same kind count (workdays, or weekends and holidays), with no event, no "
    "clock change and almost no gaps."
)
_STATUSES = {
    **{name: f"There is no baseline, because {why.cause}." for name, why in STATUSES.items()},
    "incomplete": f"{STATUSES['incomplete'].sentence} Baseline and actual both leave that time "
    "out, and the result is neither totalled nor paid.",
}
_NOT_ADJUSTED = {
    "none": "It is not adjusted by the load just before the event.",
    "within_threshold": "The two are close, so the baseline was left as it is.",
    "not_upwards": "This adjustment only raises a baseline, so it was left as it is.",
    **{name: f"It was not adjusted, because {why.cause}." for name, why in NOT_ADJUSTED.items()},
}
_FLAGS = {
    "implausible_factor": "The load before the event was over twice or under half its baseline. "
    "Usually the compressor happened to start or stop then; it makes this result unreliable.",
    "unobserved": "The load was read for under 90% of the event, so it is not paid.",
    "temperature_stale": "The outdoor temperature had not been read for 6 hours.",
    "counter_mismatch": "The device's power and its energy counter disagree; check the meter.",
    "events_damaged": "The gateway's record of earlier events is damaged, so a day with an event "
    "may be in the baseline.",
}


class Rebound(BaseModel):
    """By slot from the event's end. The rebound itself starts at the index `first`."""

    status: str
    first: int
    baseline_w: list[int]
    actual_w: list[int | None]


class OtherMethod(BaseModel):
    status: str
    baseline_wh: int | None
    reduction_wh: int | None
    low_wh: int | None
    high_wh: int | None


class Control(BaseModel):
    asked: str | None
    confirmed_s: int | None
    reason: str | None


class Explanation(BaseModel):
    method: str
    adjust: str
    channel: str
    reasons: list[str]
    warnings: list[str]
    days_used: dict[date, list[date]]
    baseline_w: list[int]
    unadjusted_w: list[int] | None
    actual_w: list[int | None]
    rebound: Rebound
    others: dict[str, OtherMethod]
    control: Control


@dataclass(frozen=True)
class Arrival:
    arrived_s: int
    rev: int
    stage: str
    status: str
    reduction_wh: int | None
    stands: bool


@dataclass(frozen=True)
class Result:
    outcome: outcomes.HomeResult
    explanation: Explanation | None
    reports: list[Arrival]
    audit: audit.Audit | None


def result(db: Database, event: str, home: str) -> Result:
    found = outcomes.find(db, event=event, home=home).items
    if not found:
        raise NotFound(f"home {home} is not in event {event}, or the event is cancelled")
    explanation, arrivals = None, []
    for stored in outcomes.history(db, event, home):
        report, stands = stored.report, stored.seq == found[0].seq
        facts = {key: getattr(report, key) for key in ("rev", "stage", "status", "reduction_wh")}
        arrivals.append(Arrival(arrived_s=stored.arrived_s, stands=stands, **facts))
        if stands:
            explanation = explain(report)
    return Result(found[0], explanation, arrivals, audit.stored(db, event, home))


def explain(report: Report) -> Explanation:
    reasons = [_method(report.method)]
    if report.baseline_w:
        reasons.append(_adjustment(report.window))
    warnings = [_STATUSES[report.status]] if report.status in _STATUSES else []
    warnings += [_FLAGS.get(flag, f"The gateway flagged {flag}.") for flag in report.quality.flags]
    words = {"reasons": reasons, "warnings": warnings, "days_used": _days_used(report)}
    return Explanation(**msgspec.to_builtins(report) | words)


def _method(name: str) -> str:
    if (method := method_named(name)) is None:
        return "This server does not know the gateway's method."
    return in_words(method) + f" {_ELIGIBLE}" * traits_of(method).uses_eligible_days


def _adjustment(window: Window) -> str:
    seen = ""
    if window.outcome != "none" and None not in (window.actual_wh, window.baseline_wh):
        seen = (
            f"Shortly before the event the home used {window.actual_wh} Wh, against a baseline "
            f"of {window.baseline_wh} Wh. "
        )
    if window.outcome == "multiplicative" and window.factor_ppm is not None:
        return f"{seen}So the baseline was multiplied by {window.factor_ppm / 1e6:.3f}."
    if window.outcome == "additive" and window.offset_w is not None:
        way = "raised" if window.offset_w >= 0 else "lowered"
        return f"{seen}So the baseline was {way} by {abs(window.offset_w)} W."
    return seen + _NOT_ADJUSTED.get(window.outcome, "So the baseline was adjusted.")


def _days_used(report: Report) -> dict[date, list[date]]:
    used = {}
    for text, days_back in report.days.items():
        try:
            day = date.fromisoformat(text)
            used[day] = sorted(day - timedelta(back) for back in days_back)
        except (ValueError, OverflowError):
            continue  # a gateway's bad date must not hide the rest of its report
    return used
