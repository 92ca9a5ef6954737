"""Keeps each home's part in each event in line with the programme.

Whatever changes what a home must be told goes through `revise`, which gives it a new revision.
Who is in an event, and who only observes, is settled when the event starts.
"""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from flexmeter.events import MAX_EVENT_S
from flexmeter.units import DAY_S
from flexmeter_host.aggregator.database import chunks
from flexmeter_host.aggregator.errors import Conflict
from flexmeter_host.aggregator.schema import assignments, events, health, homes, members

HORIZON_S = 14 * DAY_S
"""How long before its start an event goes out. A gateway holds only 128."""
AT_ONCE_S = 0
"""A due time ahead of any backlog: a home must not wait to hear that a request is off."""

# A gateway that is configured as a control never acts, whatever the programme thinks of it.
IS_CONTROL = homes.c.control | sa.exists().where(
    health.c.home == homes.c.id, health.c.control_group
).correlate(homes)


def touch(connection: sa.Connection, event_ids: Sequence[str]) -> None:
    """Drops the kept totals of these events."""
    for chunk in chunks(event_ids):
        fresh = {"version": events.c.version + 1, "total": None}
        connection.execute(events.update().where(events.c.id.in_(chunk)).values(fresh))


def audience(event: Any) -> sa.ColumnElement[bool]:
    """The rows of `homes` that the event is meant for."""
    meant: sa.ColumnElement[bool] = sa.true()
    if event.audience == "group":
        grouped = members.c.home == homes.c.id, members.c.group_name == event.group_name
        meant = sa.exists().where(*grouped).correlate(homes)
    elif event.audience == "homes":
        meant = _is_assigned(event)
    return meant & ~homes.c.retired


def add_homes(connection: sa.Connection, event: Any, which: sa.ColumnElement[bool]) -> int:
    """Assigns those of `homes` that are not yet in the event, and are free at its time."""
    values = {
        "event": sa.literal(event.id),
        "home": homes.c.id,
        "rev": sa.literal(event.rev),
        "observe": IS_CONTROL,
        "withdrawn": sa.false(),
        "due_s": sa.literal(event.start_s - HORIZON_S, sa.BigInteger),
        "attempts": sa.literal(0),
    }
    free = ~_is_busy(connection, event, homes.c.id)
    rows = sa.select(*values.values()).where(which, ~_is_assigned(event), free)
    insert = assignments.insert().from_select(list(values), rows)
    return connection.execute(insert, execution_options={"preserve_rowcount": True}).rowcount


def refuse_overlap(connection: sa.Connection, event: Any, which: sa.ColumnElement[bool]) -> None:
    for other in _simultaneous(connection, event):
        shared = (
            sa.select(homes.c.id)
            .join(assignments, assignments.c.home == homes.c.id)
            .where(assignments.c.event == other, ~assignments.c.withdrawn, which)
        )
        if home := connection.scalar(shared.limit(1)):
            raise Conflict(
                f"event {event.id} would overlap event {other} for home {home}; "
                "choose another time, or change or cancel that one"
            )


def revise(connection: sa.Connection, event: Any, *where: Any, **values: Any) -> int:
    """Gives assignments a new revision, which goes out at once if an earlier one has."""
    unsent = assignments.c.sent_s.is_(None)
    off = event.cancelled or values.get("withdrawn")
    first_due_s = None if off else sa.literal(event.start_s - HORIZON_S, sa.BigInteger)
    due_s = sa.case((unsent, first_due_s), else_=sa.literal(AT_ONCE_S, sa.BigInteger))
    update = assignments.update().where(assignments.c.event == event.id, *where)
    changes = {"rev": assignments.c.rev + 1, "attempts": 0, "due_s": due_s} | values
    return connection.execute(update.values(changes)).rowcount


def follow_homes(connection: sa.Connection, now_s: int, ids: Sequence[str]) -> None:
    """Brings the events to come in line with these homes' groups, roles and retirement."""
    coming = sa.select(events).where(events.c.start_s > now_s, ~events.c.cancelled)
    rows = connection.execute(coming.order_by(events.c.changed_s, events.c.id)).all()
    home, withdrawn = assignments.c.home, assignments.c.withdrawn
    control = sa.exists().where(homes.c.id == home, IS_CONTROL).correlate(assignments)
    for chunk in chunks(ids):
        among = home.in_(chunk)
        # Leave first, which frees the time for the events of a new group.
        for event in rows:
            revise(connection, event, among, ~withdrawn, ~_is_meant(event), withdrawn=True)
        for event in rows:
            back = withdrawn, _is_meant(event), ~_is_busy(connection, event, home)
            revise(connection, event, among, *back, withdrawn=False)
            recast = ~withdrawn, assignments.c.observe != control
            revise(connection, event, among, *recast, observe=control)
            add_homes(connection, event, homes.c.id.in_(chunk) & audience(event))
    touch(connection, [event.id for event in rows])


def _is_meant(event: Any) -> sa.ColumnElement[bool]:
    same = homes.c.id == assignments.c.home
    return sa.exists().where(same, audience(event)).correlate(assignments)


def _is_assigned(event: Any) -> sa.ColumnElement[bool]:
    own = assignments.alias()
    return sa.exists().where(own.c.event == event.id, own.c.home == homes.c.id).correlate(homes)


def _is_busy(connection: sa.Connection, event: Any, home: Any) -> sa.ColumnElement[bool]:
    if not (others := _simultaneous(connection, event)):
        return sa.false()
    other = assignments.alias()
    clash = other.c.event.in_(others), other.c.home == home, ~other.c.withdrawn
    return sa.exists().where(*clash).correlate_except(other)


def _simultaneous(connection: sa.Connection, event: Any) -> Sequence[str]:
    query = sa.select(events.c.id).where(
        events.c.start_s.between(event.start_s - MAX_EVENT_S, event.end_s - 1),
        events.c.end_s > event.start_s,
        events.c.id != event.id,
        ~events.c.cancelled,
    )
    return connection.scalars(query).all()
