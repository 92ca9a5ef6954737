"""Decides which events go out now. Each is claimed in the database, so only one worker sends it."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from flexmeter.messages import down_topic
from flexmeter.units import DAY_S
from flexmeter_host.aggregator import protocol
from flexmeter_host.aggregator.database import Database, among, chunks
from flexmeter_host.aggregator.programme.assign import AT_ONCE_S
from flexmeter_host.aggregator.programme.standing import REST_ASKED
from flexmeter_host.aggregator.protocol import Outgoing
from flexmeter_host.aggregator.schema import assignments, events, health

_BATCH = 500
_URGENT_BATCH = 20_000
_RETRY_S = (60, 120, 240, 480, 900)
# A home that is away gets its events when it says that it is back, so repeats are only a net.
AWAY_RETRY_S = 6 * 3600
_GIVE_UP_S = 30 * DAY_S
_FACTS = [events.c[n] for n in ("id", "start_s", "end_s", "direction", "cancelled", "changed_s")]


class _State(NamedTuple):
    event: str
    rev: int
    withdrawn: bool
    observe: bool
    attempts: int
    resting: int | None
    start_s: int | None
    end_s: int | None
    opted_out: bool
    online: bool | None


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
    own = (claimed.c[name] for name in _State._fields[:-2])
    query = sa.select(claimed.c.home, *own, claimed.c.opt_out_s.is_not(None), health.c.online)
    query = query.outerjoin(health, health.c.home == claimed.c.home)
    messages: list[Outgoing] = []
    with db.write() as connection:
        alike = defaultdict(list)  # homes in the same state get the same message
        for row in connection.execute(query).all():
            alike[row[1:]].append(row[0])
        groups = {_State._make(state): homes for state, homes in alike.items()}
        named = events.c.id.in_({state.event for state in groups})
        rows = {row.id: row for row in connection.execute(sa.select(*_FACTS).where(named))}

        def cancellations_first(state: _State) -> tuple[bool, int]:
            """They make room for what replaces them."""
            return not (rows[state.event].cancelled or state.withdrawn), rows[state.event].start_s

        for state in sorted(groups, key=cancellations_first):
            event, homes = rows[state.event], groups[state]
            sent = {"due_s": _next_due_s(event, state, now_s), "sent_s": now_s}
            where = assignments.c.event == event.id, among(connection, assignments.c.home, homes)
            update = assignments.update().where(*where)
            connection.execute(update.values(sent | {"attempts": state.attempts + 1}))
            payload = _payload(event, state)
            messages += [(down_topic(home, "event"), payload) for home in homes]
    return messages


def hurry(connection: sa.Connection, homes: Sequence[str], now_s: int) -> None:
    """Makes due at once what these homes were sent and have not confirmed."""
    for chunk in chunks(homes):
        waiting = assignments.c.due_s > now_s, assignments.c.sent_s.is_not(None)
        update = assignments.update().where(assignments.c.home.in_(chunk), *waiting)
        connection.execute(update.values(due_s=now_s))


def _next_due_s(event: Any, state: _State, now_s: int) -> int | None:
    if state.attempts >= len(_RETRY_S):
        if now_s > max(event.end_s, event.changed_s) + _GIVE_UP_S:
            return None
        if not state.online:
            return now_s + AWAY_RETRY_S
    return now_s + _RETRY_S[min(state.attempts, len(_RETRY_S) - 1)]


def _payload(event: Any, state: _State) -> bytes:
    return protocol.event(
        event.id,
        rev=state.rev,
        start_s=state.start_s or event.start_s,
        end_s=state.end_s or event.end_s,
        direction=event.direction,
        cancelled=event.cancelled or state.withdrawn,
        observe=state.observe,
        opt_out=state.opted_out,
        rested=state.resting == REST_ASKED,
    )
