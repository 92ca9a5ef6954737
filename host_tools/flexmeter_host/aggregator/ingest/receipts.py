"""Stores receipts and progress: what homes say about an event before its report."""

from collections import defaultdict
from collections.abc import Iterator
from operator import methodcaller
from typing import Any

import sqlalchemy as sa

from flexmeter.units import DAY_S, SLOT_S
from flexmeter_host.aggregator import checks
from flexmeter_host.aggregator.database import Database, upsert
from flexmeter_host.aggregator.ingest.work import Arrival, Work
from flexmeter_host.aggregator.programme import assign, standing
from flexmeter_host.aggregator.protocol import MAX_REV, Progress, Receipt
from flexmeter_host.aggregator.schema import assignments, events, homes, progress, reports

_KEEP_PROGRESS_S = 7 * DAY_S


def store_receipts(work: Work, arrivals: list[Arrival[Receipt]]) -> None:
    """Once an event is over for a home, nothing that the home says here changes its part in it."""
    for event, own in work.by_event("receipt", arrivals):
        by_answer, opted_out, rested = defaultdict(list), [], []
        for arrival, row in _with_assignments(work, "receipt", event, own):
            receipt = arrival.message
            has_ended = work.now_s >= (row.end_s or event.end_s)
            is_over = has_ended or row.reported_rev is not None
            # A household that opted out while offline says so in its first report.
            if receipt.opt_out and row.opt_out_s is None and not is_over:
                opted_out.append(row.home)
            if receipt.rev > row.rev:
                awaits_answer = row.stands_from is not None and row.reported_rev != row.rev
                if (is_over and not awaits_answer) or receipt.rev >= MAX_REV // 2:
                    detail = "the home was given no such revision"
                    work.reject("receipt", arrival, "wrong_event", detail)
                else:
                    _overtake(work, event, arrival)
            elif receipt.rev == row.rev:
                # A gateway forgets an opt-out with the event, so stop waiting for it then.
                is_forgotten = has_ended or event.cancelled or row.withdrawn
                told = row.opt_out_s is None or receipt.opt_out or is_forgotten
                by_answer[receipt.status, told].append(row.home)
                if row.resting == standing.REST_ASKED and receipt.actual_wh is not None:
                    rested.append({"who": row.home, "rested_wh": receipt.actual_wh})
        for (status, told), ids in by_answer.items():
            _note_receipts(work, event, ids, status, told)
        note_opt_outs(work, event.id, opted_out)
        if rested:  # the first answer stands
            where = assignments.c.event == event.id, assignments.c.home == sa.bindparam("who")
            update = assignments.update().where(*where, assignments.c.rested_wh.is_(None))
            work.connection.execute(update, rested)
        assign.touch(work.connection, [event.id])


def note_opt_outs(work: Work, event: str, ids: list[str]) -> None:
    if ids:
        where = *_among(event, ids), assignments.c.opt_out_s.is_(None)
        work.connection.execute(assignments.update().where(*where).values(opt_out_s=work.now_s))


def store_progress(work: Work, arrivals: list[Arrival[Progress]]) -> None:
    for event, own in work.by_event("progress", arrivals):
        query = sa.select(progress.c.home, progress.c.rev, progress.c.slots).where(
            progress.c.event == event.id, progress.c.home.in_([each.home for each in own])
        )
        furthest = {home: (rev, slots) for home, rev, slots in work.connection.execute(query)}
        rows = {}
        for arrival, row in _with_assignments(work, "progress", event, own):
            told = arrival.message
            rev, slots = told.rev, len(told.actual_w) + len(told.after_actual_w)
            length_s = (row.end_s or event.end_s) - (row.start_s or event.start_s)
            left_s = length_s - len(told.actual_w) * SLOT_S
            fits = left_s == 0 if told.after_actual_w else left_s >= 0
            if rev > row.rev or (rev == row.rev and not fits):
                work.reject("progress", arrival, "wrong_event", "it does not fit the event")
            elif checks.is_beyond_rating(told, row.rating_w):
                # It would count in the live delivery, and could have other homes released.
                work.reject("progress", arrival, "beyond_rating", checks.FAULTS["beyond_rating"])
            elif (rev, slots) > furthest.get(row.home, (0, 0)):
                furthest[row.home] = rev, slots
                key = {"event": event.id, "home": row.home}
                rows[row.home] = key | {"rev": rev, "slots": slots, "payload": arrival.payload}
        upsert(work.connection, progress, list(rows.values()))


def forget_old_progress(db: Database) -> None:
    old = events.c.start_s < db.now_s() - _KEEP_PROGRESS_S
    with db.read() as connection:
        has_some = sa.exists().where(progress.c.event == events.c.id)
        ids = connection.scalars(sa.select(events.c.id).where(old, has_some)).all()
    db.write_in_turns(
        methodcaller("execute", progress.delete().where(progress.c.event == event)) for event in ids
    )


def _with_assignments(
    work: Work, kind: str, event: Any, arrivals: list[Arrival[Any]]
) -> Iterator[tuple[Arrival[Any], Any]]:
    own = [reports.c[key] == assignments.c[key] for key in ("event", "home")]
    own.append(reports.c.rev >= standing.FIRST_STANDING_REV)
    reported_rev = sa.select(sa.func.max(reports.c.rev)).where(*own).scalar_subquery()
    query = sa.select(assignments, homes.c.rating_w, reported_rev.label("reported_rev"))
    query = query.join(homes, homes.c.id == assignments.c.home)
    query = query.where(*_among(event.id, [each.home for each in arrivals]))
    rows = {row.home: row for row in work.connection.execute(query)}
    work.reject_strangers(kind, [each for each in arrivals if each.home not in rows])
    return ((each, rows[each.home]) for each in arrivals if each.home in rows)


def _note_receipts(work: Work, event: Any, ids: list[str], status: str, told: bool) -> None:
    values: dict[str, Any] = {"receipt_rev": assignments.c.rev, "receipt_status": status}
    where = [*_among(event.id, ids)]
    if status != "accepted":  # a late refusal must not undo an acceptance
        where.append(assignments.c.due_s.is_not(None))
    else:
        if told:
            values["due_s"] = None
        is_timely = sa.func.coalesce(assignments.c.start_s, event.start_s) >= work.now_s
        timely_rev = sa.case((is_timely, assignments.c.rev))
        is_off_in_time = is_timely & (sa.true() if event.cancelled else assignments.c.withdrawn)
        values["timely_rev"] = sa.case(
            (is_off_in_time, sa.null()),
            else_=sa.func.coalesce(assignments.c.timely_rev, timely_rev),
        )
    work.connection.execute(assignments.update().where(*where).values(values))


def _overtake(work: Work, event: Any, arrival: Arrival[Receipt]) -> None:
    """The gateway has a revision that a restore took from us. Ours must outrank it to be heard."""
    values = {"rev": arrival.message.rev + 1, "due_s": work.now_s, "attempts": 0}
    where = *_among(event.id, [arrival.home]), assignments.c.rev < arrival.message.rev
    work.connection.execute(assignments.update().where(*where).values(values))


def _among(event: str, ids: list[str]) -> tuple[Any, ...]:
    return assignments.c.event == event, assignments.c.home.in_(ids)
