"""Gives homes their parts in events, a few at a time.

A change to many events or homes is decided in one short transaction, which marks the events
`unfilled` or the homes `unfollowed`. The rows that follow from it, half a million for a season of
10,000 homes, are then written in turns, so that a cancellation never waits behind them. Every step
can be repeated, so whoever finds a mark may finish the work of a process that was killed.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from operator import methodcaller
from typing import Any

import sqlalchemy as sa

from flexmeter_host.aggregator.database import Database, Step, among, chunks
from flexmeter_host.aggregator.programme import assign
from flexmeter_host.aggregator.schema import events, homes


def mark(connection: sa.Connection, ids: Sequence[str]) -> None:
    """Notes that these homes' groups, roles or retirement have changed."""
    once_more = {"unfollowed": sa.func.coalesce(homes.c.unfollowed, 0) + 1}
    connection.execute(
        homes.update().where(among(connection, homes.c.id, list(ids))).values(once_more)
    )


def finish(db: Database, should_stop: Callable[[], bool] = lambda: False) -> None:
    with db.read() as connection:
        steps = [*_filling(connection), *_following(connection, db)]
    db.write_in_turns(steps, should_stop)


def _filling(connection: sa.Connection) -> Iterator[Step]:
    unfilled = sa.select(events.c.id).where(events.c.unfilled.is_not(None))
    ids: Sequence[str] = ()
    for event in connection.scalars(unfilled.order_by(events.c.start_s)).all():
        ids = ids or connection.scalars(sa.select(homes.c.id).order_by(homes.c.id)).all()
        for chunk in chunks(ids):
            yield partial(_fill, event, homes.c.id.between(chunk[0], chunk[-1]))
        yield methodcaller(
            "execute", events.update().where(events.c.id == event).values(unfilled=None)
        )


def _fill(event: str, which: sa.ColumnElement[bool], connection: sa.Connection) -> None:
    row = connection.execute(events.select().where(events.c.id == event)).one()
    if row.unfilled is not None and not row.cancelled:
        assign.add_homes(connection, row, which & assign.awaited(connection, row))
        assign.touch(connection, [event])


def _following(connection: sa.Connection, db: Database) -> Iterator[Step]:
    marked = sa.select(homes.c.id, homes.c.unfollowed).where(homes.c.unfollowed.is_not(None))
    by_mark = defaultdict(list)
    for home, count in connection.execute(marked.order_by(homes.c.id)):
        by_mark[count].append(home)
    coming = sa.select(events.c.id).where(events.c.start_s > db.now_s(), ~events.c.cancelled)
    names = connection.scalars(coming.order_by(events.c.changed_s, events.c.id)).all()
    for count, ids in by_mark.items():
        for chunk in map(list, chunks(ids)):
            # Leave first, which frees the time for the events of a new group.
            for change in (assign.leave, assign.join):
                yield from (partial(_follow, db, change, event, chunk) for event in names)
            # A home that has changed again meanwhile keeps its mark.
            same = among(connection, homes.c.id, chunk), homes.c.unfollowed == count
            yield methodcaller("execute", homes.update().where(*same).values(unfollowed=None))


def _follow(
    db: Database,
    change: Callable[[sa.Connection, Any, list[str]], int],
    event: str,
    ids: list[str],
    connection: sa.Connection,
) -> None:
    row = connection.execute(events.select().where(events.c.id == event)).one()
    if row.start_s > db.now_s() and not row.cancelled and change(connection, row, ids):
        assign.touch(connection, [event])
