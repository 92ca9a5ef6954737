"""Delivery against the target, slot by slot, while an event runs and after it."""

from collections import Counter
from dataclasses import dataclass

import sqlalchemy as sa

from flexmeter.units import SLOT_S
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.event import StoredEvent
from flexmeter_host.aggregator.programme import lookup
from flexmeter_host.aggregator.programme.standing import FILTERS, OWN_TIME, STANDING
from flexmeter_host.aggregator.protocol import Report, parse_progress, parse_report
from flexmeter_host.aggregator.results.timeline import Powers, stretches
from flexmeter_host.aggregator.schema import assignments, events, progress, reports


@dataclass(frozen=True)
class Slot:
    start_s: int
    homes: int
    """Those with a measurement and a baseline for the slot. With none, the powers are None."""
    baseline_w: int | None
    actual_w: int | None
    delivered_w: int | None
    """The change of load in the direction that was asked for."""
    asked: int = 0
    """Homes whose own time holds the slot."""
    heard: int = 0
    """Those of them that are among `homes`, which also has those that rebound."""
    rebounding: int = 0
    """Homes that were released earlier, whose rebound is not known and so is not taken off."""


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
        sa.select(FILTERS["received"], FILTERS["held"], *OWN_TIME)
        .add_columns(reports.c.payload, progress.c.payload)
        .select_from(STANDING.outerjoin(progress, sa.and_(*same)))
        .join(events, events.c.id == assignments.c.event)
        .where(assignments.c.event == event, ~assignments.c.withdrawn, FILTERS["participant"])
    )
    with db.read() as connection:
        stored = StoredEvent.of(lookup.require_event(connection, event))
        rows = [] if stored.cancelled else connection.execute(query).all()
    sums = _Sums(stored)
    for (start_s, end_s), count in Counter(row[2:4] for row in rows).items():
        for total in sums.since(start_s)[: (end_s - start_s) // SLOT_S]:
            total["asked"] += count
    for _, is_held, start_s, end_s, payload, so_far in db.giving_way(rows):
        if not is_held:
            sums.add_home(start_s, end_s, parse_report(payload) if payload else None, so_far)
    slots = [_slot(stored, index, total) for index, total in enumerate(sums.by_slot)]
    return Delivery(stored, len(rows), sum(bool(row[0]) for row in rows), slots)


class _Sums:
    def __init__(self, event: StoredEvent) -> None:
        self._start_s = event.start_s
        self.by_slot: list[Counter[str]] = [Counter() for _ in range(event.slots)]

    def since(self, time_s: int) -> list[Counter[str]]:
        return self.by_slot[max(0, time_s - self._start_s) // SLOT_S :]

    def add_home(
        self, start_s: int, end_s: int, report: Report | None, so_far: bytes | None
    ) -> None:
        is_whole = report is not None and report.rebound_wh is not None
        told = parse_progress(so_far) if so_far and not is_whole else None
        if not (own := report or told):
            return
        self._add(start_s, own.baseline_w, own.actual_w, is_own_time=True)
        for stretch in stretches(report)[1:] if report else ():
            self._add(*stretch, is_own_time=False)
        if told:
            self._add(end_s, told.after_baseline_w, told.after_actual_w, is_own_time=False)
        if not is_whole:
            known = len(told.after_actual_w) if told else 0
            for total in self.since(end_s)[known : (end_s - start_s) // SLOT_S + 1]:
                total["rebounding"] += 1

    def _add(self, time_s: int, usual_w: Powers, used_w: Powers, is_own_time: bool) -> None:
        early = max(0, self._start_s - time_s) // SLOT_S
        powers_w = usual_w[early:], used_w[early:]
        for total, baseline_w, actual_w in zip(self.since(time_s), *powers_w, strict=False):
            if actual_w is not None:
                total["homes"] += 1
                total["heard"] += is_own_time
                total["baseline_w"] += baseline_w or 0
                total["actual_w"] += actual_w


def _slot(event: StoredEvent, index: int, total: Counter[str]) -> Slot:
    start_s = event.start_s + index * SLOT_S
    if not total["homes"]:
        return Slot(start_s, 0, None, None, None, asked=total["asked"])
    delivered_w = event.delivered(total["baseline_w"] - total["actual_w"])
    return Slot(start_s=start_s, delivered_w=delivered_w, **total)
