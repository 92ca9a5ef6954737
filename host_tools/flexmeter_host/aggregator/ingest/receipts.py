"""Stores receipts and progress: what homes say about an event before its report."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import sqlalchemy as sa

from flexmeter.units import DAY_S, SLOT_S
from flexmeter_host.aggregator.database import upsert
from flexmeter_host.aggregator.ingest.messages import MAX_REV, Progress, Receipt
from flexmeter_host.aggregator.ingest.work import Arrival, Work
from flexmeter_host.aggregator.programme import assign
from flexmeter_host.aggregator.schema import assignments, events, progress

_KEEP_PROGRESS_S = 7 * DAY_S


def store_receipts(work: Work, arrivals: list[Arrival[Receipt]]) -> None:
    for event, own in work.by_event("receipt", arrivals):
        by_answer, opted_out = defaultdict(list), []
        for arrival, row in _with_assignments(work, "receipt", event, own):
            receipt = arrival.message
            if receipt.opt_out and row.opt_out_s is None:
                opted_out.append(row.home)
            if receipt.rev > row.rev:
                _overtake(work, event, arrival)
            elif receipt.rev == row.rev:
                # A gateway forgets an opt-out with the event, so stop waiting for it then.
                told = row.opt_out_s is None or receipt.opt_out or work.now_s >= event.end_s
                by_answer[receipt.status, told].append(row.home)
        for (status, told), homes in by_answer.items():
            _note_receipts(work, event.id, homes, status, told)
        note_opt_outs(work, event.id, opted_out)
        assign.touch(work.connection, [event.id])


def note_opt_outs(work: Work, event: str, homes: list[str]) -> None:
    if homes:
        where = *_among(event, homes), assignments.c.opt_out_s.is_(None)
        work.connection.execute(assignments.update().where(*where).values(opt_out_s=work.now_s))


def store_progress(work: Work, arrivals: list[Arrival[Progress]]) -> None:
    for event, own in work.by_event("progress", arrivals):
        query = sa.select(progress.c.home, progress.c.rev, progress.c.slots).where(
            progress.c.event == event.id, progress.c.home.in_([each.home for each in own])
        )
        furthest = {home: (rev, slots) for home, rev, slots in work.connection.execute(query)}
        rows = {}
        for arrival, row in _with_assignments(work, "progress", event, own):
            rev, slots = arrival.message.rev, len(arrival.message.actual_w)
            if rev > row.rev or (rev == row.rev and event.start_s + slots * SLOT_S > event.end_s):
                work.reject("progress", arrival, "wrong_event", "it does not fit the event")
            elif (rev, slots) > furthest.get(row.home, (0, 0)):
                furthest[row.home] = rev, slots
                key = {"event": event.id, "home": row.home}
                rows[row.home] = key | {"rev": rev, "slots": slots, "payload": arrival.payload}
        upsert(work.connection, progress, list(rows.values()))


def forget_old_progress(connection: sa.Connection, now_s: int) -> None:
    old = sa.select(events.c.id).where(events.c.start_s < now_s - _KEEP_PROGRESS_S)
    connection.execute(progress.delete().where(progress.c.event.in_(old)))


def _with_assignments(
    work: Work, kind: str, event: Any, arrivals: list[Arrival[Any]]
) -> Iterator[tuple[Arrival[Any], Any]]:
    query = assignments.select().where(*_among(event.id, [each.home for each in arrivals]))
    rows = {row.home: row for row in work.connection.execute(query)}
    work.reject_strangers(kind, [each for each in arrivals if each.home not in rows])
    return ((each, rows[each.home]) for each in arrivals if each.home in rows)


def _note_receipts(work: Work, event: str, homes: list[str], status: str, told: bool) -> None:
    values: dict[str, Any] = {"receipt_rev": assignments.c.rev, "receipt_status": status}
    where = [*_among(event, homes)]
    if status != "accepted":  # a late refusal must not undo an acceptance
        where.append(assignments.c.due_s.is_not(None))
    elif told:
        values["due_s"] = None
    work.connection.execute(assignments.update().where(*where).values(values))


def _overtake(work: Work, event: Any, arrival: Arrival[Receipt]) -> None:
    """The gateway has a revision that a restore took from us. Ours must outrank it to be heard."""
    if arrival.message.rev >= MAX_REV // 2:
        work.reject("receipt", arrival, "wrong_event", "the home was given no such revision")
        return
    values = {"rev": arrival.message.rev + 1, "due_s": work.now_s, "attempts": 0}
    where = *_among(event.id, [arrival.home]), assignments.c.rev < arrival.message.rev
    work.connection.execute(assignments.update().where(*where).values(values))


def _among(event: str, homes: list[str]) -> tuple[Any, ...]:
    return assignments.c.event == event, assignments.c.home.in_(homes)
