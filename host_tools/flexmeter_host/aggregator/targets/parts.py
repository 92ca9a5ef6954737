"""Each home's turn in a running chosen event, with what the home has told of it so far."""

from typing import Any

import sqlalchemy as sa

from flexmeter.messages import FINAL
from flexmeter.units import SLOT_S
from flexmeter_host.aggregator.event import StoredEvent
from flexmeter_host.aggregator.forecasts.offers import is_heard
from flexmeter_host.aggregator.programme.standing import FILTERS, RECEIPT, STANDING
from flexmeter_host.aggregator.protocol import Progress, parse_progress, parse_report
from flexmeter_host.aggregator.schema import (
    assignments,
    choices,
    health,
    progress,
    reports,
)
from flexmeter_host.aggregator.targets.choices import parse_shed
from flexmeter_host.aggregator.targets.steering import Part

_RECEIPT_DUE_S = 180


def _same(table: sa.Table, *keys: str) -> sa.ColumnElement[bool]:
    return sa.and_(*(table.c[key] == assignments.c[key] for key in ("event", "home", *keys)))


def awaits_progress(connection: sa.Connection, event: StoredEvent, passed: int) -> bool:
    """Whether a home that is still acting has yet to tell of so many slots of the event."""
    until_s = event.start_s + passed * SLOT_S
    told_s = assignments.c.start_s + sa.func.coalesce(progress.c.slots, 0) * SLOT_S
    query = sa.select(assignments.c.home).outerjoin(progress, _same(progress, "rev"))
    query = query.where(assignments.c.event == event.id, ~assignments.c.withdrawn)
    query = query.where(FILTERS["participant"], assignments.c.metered.is_(None))
    query = query.where(assignments.c.end_s > until_s, told_s < until_s)
    return connection.scalar(query.limit(1)) is not None


def parts_of(connection: sa.Connection, event: Any, measured: int, now_s: int) -> list[Part]:
    joined = STANDING.join(choices, _same(choices)).outerjoin(progress, _same(progress, "rev"))
    query = (
        sa.select(assignments, choices.c.shed_w, choices.c.block_slots, progress.c.payload)
        .add_columns(reports.c.payload.label("report"), reports.c.stage)
        .add_columns(FILTERS["counted"].label("is_counted"))
        .add_columns(RECEIPT.label("receipt"), is_heard(now_s).label("is_heard"))
        .select_from(joined.outerjoin(health, health.c.home == assignments.c.home))
        .where(assignments.c.event == event.id, ~assignments.c.withdrawn, ~assignments.c.observe)
        .where(assignments.c.end_s.is_not(None), choices.c.shed_w.is_not(None))
        .order_by(choices.c.place)
    )
    parts = []
    for row in connection.execute(query):
        first = (row.start_s - event.start_s) // SLOT_S
        # An opt-out ends its turn there, and leaves a rebound like any other end.
        last = -((event.start_s - min(row.end_s, row.opt_out_s or row.end_s)) // SLOT_S)
        told_s = max(row.called_s or event.entered_s, event.changed_s)
        is_in_time = row.receipt in ("sent", "unsent") and now_s < told_s + _RECEIPT_DUE_S
        has_it = row.receipt == "accepted" or is_in_time
        is_reached = bool(row.metered or (row.is_heard and has_it))
        told = row.payload and parse_progress(row.payload)
        final = row.report if row.stage == FINAL and row.is_counted else None
        # After an opt-out, the gateway still counts its rebound from the end that was planned.
        returned_w, has_caught_up = _returned_w(told if row.opt_out_s is None else None, final)
        part = Part(
            home=row.home,
            shed_w=parse_shed(row.shed_w),
            block_slots=row.block_slots,
            first=first,
            last=max(first, last),
            is_trusted=is_reached and row.opt_out_s is None,
            has_heard=bool(row.metered or told or is_in_time or row.receipt_rev is not None),
            has_gateway=not row.metered,
            measured_w=_delivered_w(told, measured - 1 - first),
            returned_w=returned_w,
            has_caught_up=has_caught_up,
        )
        parts.append(part)
    return parts


def _delivered_w(told: Progress | None, index: int) -> float | None:
    if told is None or not 0 <= index < len(told.baseline_w):
        return None
    actual_w = told.actual_w[index]
    return None if actual_w is None else told.baseline_w[index] - actual_w


def _returned_w(told: Progress | None, final: bytes | None) -> tuple[list[float], bool]:
    """A home's rebound so far, and whether that is all of it.

    Of a gateway that sends only its final report, short rebounds would be heard of sooner than
    long ones, so those are left out.
    """
    if told is None or not told.after_actual_w:
        return [], False
    first, baseline_w, actual_w = 0, told.after_baseline_w, told.after_actual_w
    rebound = parse_report(final).rebound if final else None
    is_over = rebound is not None and rebound.status == "closed"
    if rebound and is_over:
        first, baseline_w, actual_w = rebound.first, rebound.baseline_w, rebound.actual_w
    returned_w: list[float] = [
        0 if used is None or index < first else used - usual
        for index, (usual, used) in enumerate(zip(baseline_w, actual_w, strict=True))
    ]
    return returned_w, is_over
