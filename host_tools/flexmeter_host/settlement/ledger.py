"""Finds what a period has to settle, and makes its lines from the stored reports."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cache
from typing import Any, NamedTuple

import sqlalchemy as sa

from flexmeter_host.aggregator.checks import rule_used, settings_used
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.errors import Conflict
from flexmeter_host.aggregator.event import over_s
from flexmeter_host.aggregator.programme import lookup
from flexmeter_host.aggregator.programme.standing import (
    HOLD,
    IS_METERED,
    RECEIPT,
    RECEIVED,
    REPORT_IF_UNASKED,
    ROLE,
    STANDING,
    unasked,
)
from flexmeter_host.aggregator.protocol import Report, parse_report
from flexmeter_host.aggregator.results import preheating
from flexmeter_host.aggregator.schema import assignments, audits, events, reports
from flexmeter_host.settlement import closed, tables
from flexmeter_host.settlement.lines import Balances, Claim, Settled, corrections, event_lines
from flexmeter_host.settlement.prices import Prices
from flexmeter_host.settlement.records import FROM_METER, Line, Period
from flexmeter_host.settlement.tariffs import Span
from flexmeter_host.settlement.terms import Terms

_MARKS = {
    FROM_METER: IS_METERED,
    "late": reports.c.late,
    "revised": reports.c.revised,
    "conflict": reports.c.conflicts > 0,
    "audit_differs": audits.c.outcome == "differs",
}
_CLOSED = sa.select(tables.periods.c.number).where(tables.IS_CLOSED)


@dataclass(frozen=True)
class Job:
    event: str
    terms: Terms
    """Those of the period that the event belongs to."""
    is_correction: bool


@dataclass(frozen=True)
class Plan:
    jobs: list[Job]
    unfinished: list[str]
    """Events of the period that have not ended."""
    unsettled: list[str]
    """Earlier events that lie in no closed period."""

    def warnings(self) -> list[str]:
        named = {
            "left out, since they have not ended": self.unfinished,
            "earlier events that are in no closed period": self.unsettled,
        }
        return [f"{what}: {lookup.some(ids)}" for what, ids in named.items() if ids]


@dataclass
class Made:
    """How the reports that count in one event were made."""

    rules: Counter[tuple[str, str, str]] = field(default_factory=Counter)
    """By method, adjustment and channel."""
    settings: Counter[str] = field(default_factory=Counter)
    """By `checks.settings_used`."""
    windows: list[preheating.Window | None] = field(default_factory=list)

    def add(self, report: Report) -> None:
        self.rules[rule_used(report)] += 1
        self.settings[settings_used(report)] += 1
        self.windows.append(preheating.window_of(report))


class EventLines(NamedTuple):
    version: int
    """The event's, when its lines were made."""
    lines: list[Line]
    made: Made
    """Empty for a correction."""


def make_plan(db: Database, terms: Terms) -> Plan:
    """Refuses terms that clash with a closed period, or lack a price."""
    now_s, plan, needing_prices = db.now_s(), Plan([], [], []), []
    with db.read() as connection:
        earlier = closed.numbered(connection)
        for period in earlier.values():
            _refuse_clash(terms, period)
        terms_of = cache(lambda number: closed.terms_of(connection, number))
        for event in _to_look_at(connection, terms.until_s, earlier):
            has_ended = event.cancelled or over_s(event) <= now_s
            if event.start_s >= terms.from_s and not has_ended:
                plan.unfinished.append(event.id)
            elif event.start_s >= terms.from_s:
                plan.jobs.append(Job(event.id, terms, False))
                needing_prices += [] if event.cancelled else [_span(event)]
            elif (number := _period_at(earlier, event.start_s)) is None:
                plan.unsettled.extend([] if event.cancelled else [event.id])
            elif has_ended:
                plan.jobs.append(Job(event.id, terms_of(number), True))
        leads = {
            span.event: _longest_preheat(connection, span)
            for span in needing_prices
            if terms.tariff.prices_preheat
        }
    terms.require_prices(needing_prices, leads)
    return plan


def settle(db: Database, job: Job, balances: Balances | None = None) -> EventLines:
    """For netting, give the jobs of one period in their order, with the same `balances`."""
    made, tariff, prices = Made(), job.terms.tariff, job.terms.prices or Prices()
    with db.read() as connection:
        event = lookup.require_event(connection, job.event)
        before = _settled(connection, job.event) if job.is_correction else {}
        claims = db.giving_way(_claims(connection, event, set(before), made))
        lines = event_lines(_span(event), claims, tariff, prices, balances)
    if job.is_correction:
        return EventLines(event.version, list(corrections(lines, before, job.terms.id)), Made())
    return EventLines(event.version, lines, made)


def _to_look_at(connection: sa.Connection, until_s: int, earlier: dict[int, Period]) -> list[Any]:
    """The events that no closed period has seen as they now are, and those netted with them."""
    versions = tables.versions
    seen = sa.exists().where(
        versions.c.event == events.c.id,
        versions.c.version == events.c.version,
        versions.c.period.in_(_CLOSED),
    )
    columns = (
        events.c[name]
        for name in ("id", "start_s", "end_s", "release_slots", "direction", "cancelled")
    )
    query = sa.select(*columns).order_by(events.c.start_s, events.c.id)
    unseen = (events.c.start_s < until_s) & ~seen
    found = connection.execute(query.where(unseen)).all()
    touched = {_period_at(earlier, event.start_s) for event in found}
    netted = [
        events.c.start_s.between(period.from_s, period.until_s - 1)
        for number, period in earlier.items()
        if number in touched and period.tariff.get("net_over_period")
    ]
    return list(connection.execute(query.where(sa.or_(unseen, *netted))) if netted else found)


def _longest_preheat(connection: sa.Connection, span: Span) -> int:
    """Of the reports that are there, and of those that the rule lets us expect."""
    longest = sa.select(sa.func.max(reports.c.preheat_slots)).where(reports.c.event == span.event)
    expected = lookup.rule_at(connection, span.start_s).settings or {}
    return int(max(connection.scalar(longest) or 0, expected.get("preheat_slots", 0)))


def _period_at(periods: dict[int, Period], time_s: int) -> int | None:
    return next((n for n, each in periods.items() if each.from_s <= time_s < each.until_s), None)


def _refuse_clash(terms: Terms, period: Period) -> None:
    name = f"the closed period {period.first_day} to {period.last_day}"
    if terms.timezone != period.timezone:
        raise Conflict(f"{name} has its days in {period.timezone}; use that time zone")
    if terms.from_s < period.until_s and period.from_s < terms.until_s:
        raise Conflict(
            f"{terms.first_day} to {terms.last_day} overlaps {name}, which never changes; "
            f"choose other days, or see it with `flexmeter settle show {period.id}`"
        )
    decimals = period.tariff["decimals"]
    if (terms.tariff.currency, terms.tariff.decimals) != (period.currency, decimals):
        raise Conflict(
            f"{name} is in {period.currency} with {decimals} decimals, and its corrections are "
            "added to later periods; give the tariff the same currency and decimals"
        )


def _span(event: Any) -> Span:
    """It holds every home's own time."""
    return Span(event.id, event.start_s, over_s(event), event.direction)


def _claims(
    connection: sa.Connection, event: Any, settled: set[str], made: Made
) -> Iterator[Claim]:
    columns = assignments.c.home, assignments.c.withdrawn, ROLE, RECEIPT, reports.c.seq
    own_time = assignments.c.start_s, assignments.c.end_s
    query = (
        sa.select(*columns, reports.c.payload, HOLD, reports.c.faults, *own_time, *_MARKS.values())
        .add_columns(REPORT_IF_UNASKED)
        .select_from(STANDING.outerjoin(audits, audits.c.seq == reports.c.seq))
        .join(events, events.c.id == assignments.c.event)
        .where(assignments.c.event == event.id)
        .order_by(assignments.c.home)
        .execution_options(yield_per=500)
    )
    for row in connection.execute(query):
        home, withdrawn, role, receipt, seq, payload, hold, faults, start_s, end_s, *marks = row
        steered = ("steered",) if unasked(marks.pop(), was_still_held=False) else ()
        own = start_s or event.start_s, end_s or event.end_s
        flags = tuple(name for name, mark in zip(_MARKS, marks, strict=True) if mark)
        if withdrawn or event.cancelled:
            if not withdrawn or home in settled or steered:
                flags = (FROM_METER,) if FROM_METER in flags else steered
                reason = "resting" if role == "resting" and steered else "cancelled"
                yield Claim(home, reason, flags=flags, own_time=own)
            continue
        report = None if payload is None else parse_report(payload)
        excuse = None
        if role != "participant":
            excuse, flags = role, flags + steered
        elif receipt not in RECEIVED:
            excuse = "not_received"
        elif hold:
            flags += (hold, *faults.split())
            excuse = None if hold == "released" else faults.split()[0]
        if report and report.status == "ok" and not excuse:
            made.add(report)
        yield Claim(home=home, excuse=excuse, seq=seq, report=report, flags=flags, own_time=own)


def _settled(connection: sa.Connection, event: str) -> dict[str, Settled]:
    """Each home's latest line."""
    lines, versions = tables.lines, tables.versions
    numbers = sa.select(versions.c.period).where(
        versions.c.event == event, versions.c.period.in_(_CLOSED)
    )
    names = "home", "reason", "delivered_wh", "settled_before", "amount"
    found = {}
    for number in sorted(connection.scalars(numbers)):
        query = sa.select(*(lines.c[name] for name in names))
        rows = connection.execute(query.where(lines.c.period == number, lines.c.event == event))
        for home, reason, delivered_wh, before, amount in rows:
            found[home] = Settled(reason, delivered_wh, Decimal(before) + Decimal(amount))
    return found
