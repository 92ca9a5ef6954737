"""Decides for each home of one event whether it is paid, and how much. No database."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from decimal import Decimal
from typing import NamedTuple

from flexmeter.messages import FINAL
from flexmeter_host.aggregator.checks import has_wild_factor
from flexmeter_host.aggregator.protocol import MAX_BASELINE_W, Report
from flexmeter_host.settlement import money
from flexmeter_host.settlement.prices import Prices
from flexmeter_host.settlement.records import Line
from flexmeter_host.settlement.tariffs import Measured, NotPayable, Pay, Span, Tariff

_REPORTED_FLAGS = (
    "implausible_factor",
    "temperature_stale",
    "counter_mismatch",
    "events_damaged",
    "imported",
    "split_reading",
)


class Claim(NamedTuple):
    """One home's part in the event."""

    home: str
    excuse: str | None
    """Why it is not paid whatever it reports, or why there is no report."""
    seq: int | None = None
    report: Report | None = None
    flags: tuple[str, ...] = ()
    own_time: tuple[int, int] | None = None
    """Its start and end, within the span's."""


class Settled(NamedTuple):
    """A home's line as the closed periods have left it."""

    reason: str
    delivered_wh: int | None
    due: Decimal


class _Figures(NamedTuple):
    baseline_wh: int | None = None
    actual_wh: int | None = None
    delivered_wh: int | None = None
    rebound_wh: int | None = None
    preheat_wh: int | None = None


Balances = dict[str, Decimal]
"""For netting: the value of each home's events of one period so far, before any is waived."""


def event_lines(
    span: Span,
    claims: Iterable[Claim],
    tariff: Tariff,
    prices: Prices,
    balances: Balances | None = None,
) -> list[Line]:
    """In the order of the claims. Each report is dropped once read, which spares memory.

    A tariff that nets adds this event to `balances`.
    """
    balances = {} if balances is None else balances
    seen, counted = [], []
    for claim in claims:
        report = claim.report
        reason = claim.excuse or (_fault(report, tariff) if report else "missing")
        if report and not reason:
            counted.append(measured(report))
        own_time = claim.own_time or (span.start_s, span.end_s)
        seen.append(
            (claim.home, reason, _flags(claim), claim.seq, _figures(span, report), own_time)
        )
    try:
        pays, unpayable = tariff.pay(span, counted, prices), None
    except NotPayable as error:
        pays, unpayable = iter(()), str(error)
    zero = money.zero(tariff.decimals)
    lines = []
    for home, fault, flags, seq, figures, (start_s, end_s) in seen:
        reason, credit, penalty = fault or unpayable, zero, zero
        if not reason:
            reason, credit, penalty = _judge(next(pays), figures.delivered_wh or 0, tariff, zero)
        waived = _waived(home, credit - penalty, tariff, balances, zero)
        line = Line(
            home=home,
            event=span.event,
            start_s=start_s,
            end_s=end_s,
            direction=span.direction,
            corrects=None,
            reason=reason,
            flags=flags,
            report=seq,
            baseline_wh=figures.baseline_wh,
            actual_wh=figures.actual_wh,
            delivered_wh=figures.delivered_wh,
            rebound_wh=figures.rebound_wh,
            preheat_wh=figures.preheat_wh,
            credit=credit,
            penalty=penalty,
            waived=waived,
            settled_before=zero,
            amount=credit - penalty + waived,
        )
        lines.append(line)
    return lines


def corrections(lines: Iterable[Line], before: dict[str, Settled], period: str) -> Iterator[Line]:
    """The lines that differ from what was settled, each for the difference."""
    for line in lines:
        old = before.get(line.home)
        if old is None:
            yield replace(line, corrects=period)
        elif old != (line.reason, line.delivered_wh, line.due):
            yield replace(line, corrects=period, settled_before=old.due, amount=line.due - old.due)


def _waived(
    home: str, value: Decimal, tariff: Tariff, balances: Balances, zero: Decimal
) -> Decimal:
    """Under netting, a home's amounts so far add up to its balance, but never below zero."""
    if tariff.allow_negative:
        return zero
    if not tariff.net_over_period:
        return max(zero, -value)
    before = balances.get(home, zero)
    balances[home] = before + value
    return max(zero, -balances[home]) - max(zero, -before)


def _fault(report: Report, tariff: Tariff) -> str | None:
    if report.status != "ok":
        return report.status
    if has_wild_factor(report):
        return "implausible_factor"
    if max(map(abs, report.baseline_w + report.rebound.baseline_w)) > MAX_BASELINE_W:
        return "implausible_baseline"
    if tariff.rebound_slots and report.rebound_wh is None:
        return "rebound_unknown" if report.stage == FINAL else "provisional"
    if tariff.prices_preheat and report.preheat_slots and report.preheat_wh is None:
        return "preheat_unknown"
    return None


def measured(report: Report) -> Measured:
    rebound = report.rebound
    rebound_w = _less(rebound.actual_w, rebound.baseline_w)
    rebound_w[: rebound.first] = [0] * rebound.first
    reduction_w = _less(report.baseline_w, report.actual_w)
    preheat = None if report.preheat_wh is None else report.preheat
    return Measured(
        baseline_wh=report.baseline_wh or 0,
        actual_wh=report.actual_wh or 0,
        reduction_w=reduction_w,
        rebound_w=rebound_w,
        preheat_w=_less(preheat.actual_w, preheat.baseline_w) if preheat else (),
        start_s=report.start,
    )


def _less(these_w: Iterable[int | None], those_w: Iterable[int | None]) -> list[int]:
    """A report that counts has no missing slot; ingest has checked that."""
    return [(this or 0) - (that or 0) for this, that in zip(these_w, those_w, strict=True)]


def _flags(claim: Claim) -> tuple[str, ...]:
    if claim.report is None:
        return claim.flags
    stage = () if claim.report.stage == FINAL else ("provisional",)
    return *claim.flags, *stage, *(f for f in _REPORTED_FLAGS if f in claim.report.quality.flags)


def _figures(span: Span, report: Report | None) -> _Figures:
    if report is None:
        return _Figures()
    reduction_wh = report.reduction_wh
    return _Figures(
        baseline_wh=report.baseline_wh,
        actual_wh=report.actual_wh,
        delivered_wh=None if reduction_wh is None else span.delivered_wh(reduction_wh),
        rebound_wh=report.rebound_wh,
        preheat_wh=report.preheat_wh,
    )


def _judge(
    pay: Pay, delivered_wh: int, tariff: Tariff, zero: Decimal
) -> tuple[str, Decimal, Decimal]:
    """The reason, credit and penalty."""
    if pay.excuse:
        return pay.excuse, zero, zero
    credit = money.rounded(pay.credit, tariff.decimals)
    penalty = money.rounded(pay.penalty, tariff.decimals) if pay.penalty else zero
    if credit < penalty and tariff.allow_negative:
        return "charged", credit, penalty
    if credit < penalty and tariff.net_over_period:
        return "netted", credit, penalty
    # Prices alone could reward a home for doing the opposite of what was asked.
    if delivered_wh <= 0:
        return "no_delivery", zero, zero
    return "paid" if credit > penalty else "nothing_due", credit, penalty
