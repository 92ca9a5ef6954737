"""Keeps what the VTN has said of each event, whatever the programme makes of it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import msgspec
import sqlalchemy as sa

from flexmeter.messages import MAX_TIME_S
from flexmeter.units import DAY_S
from flexmeter_host.aggregator.database import Database, chunks, upsert
from flexmeter_host.openadr.grid_event import GridEvent, shown
from flexmeter_host.openadr.refusals import Refusal
from flexmeter_host.openadr.tables import bookings, grid_events, link
from flexmeter_host.openadr.timing import Anchor, lay_out, next_slot

MAX_EVENTS = 1000
"""In one listing, and of those that are open at a time."""
_HISTORY_S = 7 * DAY_S
_KEPT_S = 90 * DAY_S
_PROMPT_S = 120
_RETRY_S = 900

decode = msgspec.json.Decoder(GridEvent).decode


def anchor_of(row: Any) -> Anchor:
    return Anchor(now_s=row.now_s, seen_s=row.seen_s)


def is_open(now_s: int) -> sa.ColumnElement[bool]:
    """The rows of `grid_events` that can still ask for something."""
    is_unended = grid_events.c.end_s.is_(None) | (grid_events.c.end_s > now_s)
    return is_unended & ~grid_events.c.deleted & (grid_events.c.state != "cancelled")


def open_ids(db: Database) -> set[str]:
    """Without those in their last slot, which nothing can change, and which a VTN may drop."""
    query = sa.select(grid_events.c.id).where(is_open(next_slot(db.now_s())))
    with db.read() as connection:
        return set(connection.scalars(query))


def take(
    db: Database, events: Iterable[GridEvent], written_s: Mapping[str, float] | None = None
) -> list[str]:
    """Stores those that are new or changed, and returns what is wrong with any that it leaves.

    `written_s` is when the VTN says that it wrote each.
    """
    latest = {event.id: event for event in events}
    now_s, rows, problems = db.now_s(), [], []
    with db.read() as connection:
        known = {
            row.id: row
            for ids in chunks(list(latest))
            for row in connection.execute(grid_events.select().where(grid_events.c.id.in_(ids)))
        }
        heard_s = connection.scalar(sa.select(link.c.heard_s))
    room = MAX_EVENTS - len(open_ids(db))
    for event in db.giving_way(latest.values()):
        row = known.get(event.id)
        if row is not None and _is_stale(event, row, now_s):
            problems.append(f"the VTN sends an older version of event {shown(event.id)}")
            continue
        appeared_s = _appeared_s((written_s or {}).get(event.id), heard_s, now_s)
        if not (values := _changes(event, row, appeared_s, now_s)):
            continue
        room -= row is None and (values["end_s"] is None or values["end_s"] > now_s)
        if row is None and room < 0:
            problems.append(f"the VTN has over {MAX_EVENTS} open events; the rest are left out")
        else:
            rows.append(values)
    for some in chunks(rows, 100):
        with db.write() as connection:
            upsert(connection, grid_events, some)
    return problems


def mark_deleted(db: Database, ids: Iterable[str]) -> None:
    for some in chunks(list(ids)):
        gone = {"deleted": True, "undecided": True, "changed_s": db.now_s()}
        with db.write() as connection:
            connection.execute(grid_events.update().where(grid_events.c.id.in_(some)), gone)


def note(db: Database, grid_event: str, **values: Any) -> None:
    with db.write() as connection:
        connection.execute(grid_events.update().where(grid_events.c.id == grid_event), values)


def rejected(row: Any, why: str, now_s: int) -> dict[str, Any]:
    """The changes to the row of an event whose report the VTN has rejected."""
    tries_again = now_s < (row.end_s or row.changed_s) + _HISTORY_S
    due_s = now_s + _RETRY_S if tries_again else None
    return {"report_state": "rejected", "report_detail": why, "report_due_s": due_s}


def reports_due(db: Database) -> Sequence[Any]:
    """The rows for this round: few, so that a backlog does not keep a cancellation waiting."""
    query = grid_events.select().where(grid_events.c.report_due_s <= db.now_s())
    with db.read() as connection:
        return connection.execute(query.order_by(grid_events.c.report_due_s).limit(20)).all()


def note_listing(db: Database) -> None:
    with db.write() as connection:
        connection.execute(link.update(), {"heard_s": db.now_s()})


def forget_old(db: Database) -> None:
    """Of those that never became an event of the programme."""
    before_s = db.now_s() - _KEPT_S
    is_booked = sa.exists().where(bookings.c.grid_event == grid_events.c.id)
    is_old = grid_events.c.changed_s < before_s, ~is_open(before_s), ~is_booked
    with db.write() as connection:
        connection.execute(grid_events.delete().where(*is_old))


def _is_stale(event: GridEvent, row: Any, now_s: int) -> bool:
    if event.version is None or (row.end_s is not None and row.end_s <= now_s):
        return False
    return event.version < (decode(row.content).version or 0)


def _appeared_s(written_s: float | None, heard_s: int | None, now_s: int) -> float:
    """When "now" was said: an event that has waited through an outage is not begun afresh.

    It cannot have been there at the last listing, whatever the VTN's clock says.
    """
    appeared_s = max(now_s if written_s is None else written_s, heard_s or 0)
    return now_s if appeared_s > now_s - _PROMPT_S else appeared_s


def _changes(event: GridEvent, row: Any, appeared_s: float, now_s: int) -> dict[str, Any] | None:
    old = None if row is None else decode(row.content)
    if old is not None and event.cancelled and not event.tracks:
        # Its intervals are still needed, to report on what has run.
        event = msgspec.structs.replace(old, cancelled=True, version=event.version)
    if event == old and not row.deleted:
        return None
    keeps_its_now = old is not None and old.starts_now and not old.cancelled
    anchor = Anchor(
        now_s=row.now_s if keeps_its_now else next_slot(appeared_s),
        seen_s=min(now_s, int(appeared_s)) if row is None else row.seen_s,
    )
    start_s, end_s = _span(event, anchor)
    is_history = end_s is not None and end_s < now_s - _HISTORY_S
    if row is None and is_history and not (event.cancelled and event.wants_answer):
        return None
    return {
        "id": event.id,
        "content": msgspec.json.encode(event).decode(),
        "seen_s": anchor.seen_s,
        "changed_s": now_s,
        "now_s": anchor.now_s,
        "start_s": start_s,
        "end_s": end_s,
        "deleted": False,
        "undecided": True,
        "state": "new" if row is None else row.state,
        "detail": "" if row is None else row.detail,
    }


def _span(event: GridEvent, anchor: Anchor) -> tuple[int | None, int | None]:
    try:
        intervals = lay_out(event, anchor)
    except Refusal:
        intervals = []
    if not intervals:
        return None, None
    start_s = min(max(0, int(min(each.start_s for each in intervals))), MAX_TIME_S)
    end_s = max(0, int(max(each.end_s for each in intervals)))
    return start_s, end_s if end_s <= MAX_TIME_S else None
