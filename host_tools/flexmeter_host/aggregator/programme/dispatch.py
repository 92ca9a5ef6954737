"""Decides which events go out now. Each is claimed in the database, so only one worker sends it."""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from flexmeter.units import DAY_S
from flexmeter_host.aggregator import protocol
from flexmeter_host.aggregator.database import Database, among, chunks
from flexmeter_host.aggregator.programme.assign import AT_ONCE_S
from flexmeter_host.aggregator.protocol import Outgoing
from flexmeter_host.aggregator.schema import assignments, events, health

_BATCH = 500
_URGENT_BATCH = 20_000
_RETRY_S = (60, 120, 240, 480, 900)
# A home that is away gets its events when it says that it is back, so repeats are only a net.
_AWAY_RETRY_S = 6 * 3600
_GIVE_UP_S = 30 * DAY_S


def take_due(db: Database) -> list[Outgoing]:
    """One batch of `event` messages, each already noted as sent and due again later."""
    now_s = db.now_s()
    due = assignments.c.due_s <= now_s
    # Without the order, PostgreSQL may scan the whole table to find that nothing is due.
    first = sa.select(assignments.c.due_s).where(due).order_by(assignments.c.due_s).limit(1)
    with db.read() as connection:
        if (first_s := connection.scalar(first)) is None:
            return []
    # Cancellations and opt-outs go in large batches, so that no answers are handled in between.
    size = _BATCH
    if first_s == AT_ONCE_S:
        due, size = assignments.c.due_s == AT_ONCE_S, _URGENT_BATCH
    claimed = assignments.select().where(due).order_by(assignments.c.due_s).limit(size).subquery()
    facts = [events.c[name] for name in ("start_s", "end_s", "direction", "cancelled", "changed_s")]
    query = (
        sa.select(claimed, *facts, health.c.online)
        .join(events, events.c.id == claimed.c.event)
        .outerjoin(health, health.c.home == claimed.c.home)
    )
    with db.write() as connection:
        rows = connection.execute(query).all()
        # Cancellations first: they make room for what replaces them.
        rows = sorted(rows, key=lambda row: (not (row.cancelled or row.withdrawn), row.start_s))
        by_next: dict[tuple[str, int | None], list[str]] = {}
        for row in rows:
            by_next.setdefault((row.event, _next_due_s(row, now_s)), []).append(row.home)
        for (event, due_s), homes in by_next.items():
            sent = {"due_s": due_s, "sent_s": now_s, "attempts": assignments.c.attempts + 1}
            where = assignments.c.event == event, among(connection, assignments.c.home, homes)
            connection.execute(assignments.update().where(*where).values(sent))
    return [_message(row) for row in rows]


def hurry(connection: sa.Connection, homes: Sequence[str], now_s: int) -> None:
    """Makes due at once what these homes were sent and have not confirmed."""
    for chunk in chunks(homes):
        waiting = assignments.c.due_s > now_s, assignments.c.sent_s.is_not(None)
        update = assignments.update().where(assignments.c.home.in_(chunk), *waiting)
        connection.execute(update.values(due_s=now_s))


def _next_due_s(row: Any, now_s: int) -> int | None:
    if row.attempts >= len(_RETRY_S):
        if now_s > max(row.end_s, row.changed_s) + _GIVE_UP_S:
            return None
        if not row.online:
            return now_s + _AWAY_RETRY_S
    return now_s + _RETRY_S[min(int(row.attempts), len(_RETRY_S) - 1)]


def _message(row: Any) -> Outgoing:
    return protocol.event(
        row.home,
        row.event,
        rev=row.rev,
        start_s=row.start_s,
        end_s=row.end_s,
        direction=row.direction,
        cancelled=row.cancelled or row.withdrawn,
        observe=row.observe,
        opt_out=row.opt_out_s is not None,
    )
