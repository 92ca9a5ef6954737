"""Delivery against the target, slot by slot, while an event runs and after it."""

from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from flexmeter.units import SLOT_S
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.event import StoredEvent
from flexmeter_host.aggregator.programme import lookup
from flexmeter_host.aggregator.programme.standing import FILTERS, STANDING
from flexmeter_host.aggregator.protocol import parse_progress, parse_report
from flexmeter_host.aggregator.schema import assignments, progress, reports


@dataclass(frozen=True)
class Slot:
    start_s: int
    homes: int
    """Those with a measurement and a baseline for the slot. With none, the powers are None."""
    baseline_w: int | None
    actual_w: int | None
    delivered_w: int | None
    """The change of load in the direction that was asked for."""


@dataclass(frozen=True)
class Delivery:
    event: StoredEvent
    homes: int
    """Asked to act: the control group and opt-outs are not among them."""
    received: int
    slots: list[Slot]


def of_event(db: Database, event: str) -> Delivery:
    """From each home's report, or its progress until that has come. It is for display only."""
    # Progress names no start, so only that of the present revision can be placed in time.
    same = [progress.c[key] == assignments.c[key] for key in ("event", "home", "rev")]
    query = (
        sa.select(FILTERS["received"], FILTERS["held"], reports.c.payload, progress.c.payload)
        .select_from(STANDING.outerjoin(progress, sa.and_(*same)))
        .where(assignments.c.event == event, ~assignments.c.withdrawn, FILTERS["participant"])
    )
    with db.read() as connection:
        stored = StoredEvent.of(lookup.require_event(connection, event))
        rows = [] if stored.cancelled else connection.execute(query).all()
    sums = [[0, 0, 0] for _ in range(stored.slots)]
    for _, is_held, report, so_far in db.giving_way(rows):
        if is_held or (report is None and so_far is None):
            continue
        message: Any = parse_report(report) if report else parse_progress(so_far)
        for total, baseline_w, actual_w in zip(
            sums, message.baseline_w, message.actual_w, strict=False
        ):
            if actual_w is not None:
                total[:] = total[0] + 1, total[1] + baseline_w, total[2] + actual_w
    slots = [_slot(stored, index, *total) for index, total in enumerate(sums)]
    return Delivery(stored, len(rows), sum(bool(row[0]) for row in rows), slots)


def _slot(event: StoredEvent, index: int, homes: int, baseline_w: int, actual_w: int) -> Slot:
    start_s = event.start_s + index * SLOT_S
    if not homes:
        return Slot(start_s, 0, None, None, None)
    return Slot(start_s, homes, baseline_w, actual_w, event.delivered(baseline_w - actual_w))
