"""Why a home's baseline is what it is: from its report, and its intervals if it shares them."""

from dataclasses import dataclass, replace
from datetime import date

import msgspec
from pydantic import BaseModel

from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.errors import NotFound
from flexmeter_host.aggregator.protocol import Report
from flexmeter_host.aggregator.results import outcomes
from flexmeter_host.aggregator.sharing import audit, shared_account
from flexmeter_host.baseline import explain as wording
from flexmeter_host.baseline.account import account_of, days_used
from flexmeter_host.baseline.explain_adjustment import adjustment_in_words
from flexmeter_host.baseline.explain_days import method_in_words
from flexmeter_host.output.document import Section
from flexmeter_host.output.language import Language


class Rebound(BaseModel):
    """By slot from the event's end. The rebound itself starts at the index `first`."""

    status: str
    first: int
    baseline_w: list[int]
    actual_w: list[int | None]


class Preheat(BaseModel):
    """By slot, up to the event's start."""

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
    contacts: bool = False
    """Then `confirmed_s` is the time for which the contact was closed."""
    followed: bool | None = None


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
    preheat: Preheat | None = None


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


def sections(db: Database, event: str, home: str, words: Language) -> list[Section]:
    """The whole explanation of the report that stands. Without one there is none."""
    try:
        report = outcomes.report(db, event, home)
    except NotFound:
        return []
    return wording.sections(shared_account.of_report(db, report), words)


def explain(report: Report) -> Explanation:
    """In short, and with no time of day: a report does not tell its home's time zone."""
    fields, words = msgspec.to_builtins(report), Language()
    account = replace(account_of(fields), window_start_s=None)
    reasons = [method_in_words(account, next(iter(account.days), None), words)]
    if report.baseline_w:
        reasons.append(adjustment_in_words(account, words))
    told = {
        "reasons": reasons,
        "warnings": wording.warnings(account, words),
        "days_used": days_used(report.days),
    }
    return Explanation(**fields | told)
