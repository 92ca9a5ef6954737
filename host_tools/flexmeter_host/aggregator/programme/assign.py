"""Keeps each home's part in each event in line with the programme.

Whatever changes what a home must be told goes through `revise`, which gives it a new revision.
Who is in an event, who rests and who only observes is settled when the event starts.
"""

import json
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from flexmeter.events import MAX_EVENT_S
from flexmeter.units import DAY_S, SLOT_S
from flexmeter_host.aggregator.database import among, chunks
from flexmeter_host.aggregator.errors import Conflict
from flexmeter_host.aggregator.event import CHOSEN, over_s
from flexmeter_host.aggregator.programme import release, resting
from flexmeter_host.aggregator.programme.standing import IS_RESTING, OVER_S, REST_DRAWN
from flexmeter_host.aggregator.schema import assignments, events, health, homes, members

HORIZON_S = 14 * DAY_S
"""How long before its start an event goes out. A gateway holds only 128."""
AT_ONCE_S = 0
"""A due time ahead of any backlog: a home must not wait to hear that a request is off."""
SOON_S = 1
"""For revisions made in bulk, which a cancellation or an opt-out must still overtake."""

# A gateway that is configured as a control never acts, whatever the programme thinks of it.
IS_CONTROL = homes.c.control | sa.exists().where(
    health.c.home == homes.c.id, health.c.control_group
).correlate(homes)
NO_OWN_TIME: dict[str, Any] = {"start_s": None, "end_s": None}
_ANEW: dict[str, Any] = {
    "rev": assignments.c.rev + 1,
    "attempts": 0,
    "stands_from": None,
    "timely_rev": None,
}
# A gateway that has missed a change still holds the request as it last accepted it.
_HAS_ACCEPTED = ~assignments.c.withdrawn & (assignments.c.receipt_status == "accepted")
_HELD_REV = sa.func.coalesce(
    assignments.c.timely_rev, sa.case((_HAS_ACCEPTED, assignments.c.receipt_rev))
)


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
    elif event.audience == CHOSEN:  # one that was taken out does not come back
        has_turn = _is_active(event, with_own_time=True)
        meant = has_turn | (_is_active(event) & IS_CONTROL)
    return meant & ~homes.c.retired


def awaited(connection: sa.Connection, event: Any) -> sa.ColumnElement[bool]:
    """The rows of `homes` that an event is to have once it is filled."""
    if event.unfilled is None:
        return sa.false()
    if event.audience == "homes":
        return among(connection, homes.c.id, json.loads(event.unfilled)) & ~homes.c.retired
    return audience(event)


def taking_part(connection: sa.Connection, event: Any) -> sa.ColumnElement[bool]:
    """The rows of `homes` that are in the event, or are about to be."""
    return _is_active(event) | awaited(connection, event)


def add_homes(connection: sa.Connection, event: Any, which: sa.ColumnElement[bool]) -> int:
    """Assigns those of `homes` that are not yet in the event, and are free at its time."""
    rests = _among(connection, homes.c.id, resting.draw(connection, event, which))
    values = {
        "event": sa.literal(event.id),
        "home": homes.c.id,
        "rev": sa.literal(event.rev),
        "observe": IS_CONTROL,
        "withdrawn": rests,
        "resting": sa.case((rests, REST_DRAWN)),
        "metered": homes.c.metered,
        "due_s": sa.case((homes.c.metered.is_(None) & ~rests, _first_due_s(event))),
        "attempts": sa.literal(0),
    }
    free = ~is_busy(connection, event, homes.c.id)
    rows = sa.select(*values.values()).where(which, ~_is_assigned(event), free)
    insert = assignments.insert().from_select(list(values), rows)
    added = connection.execute(insert, execution_options={"preserve_rowcount": True}).rowcount
    deal_steps(connection, event)
    return added


def deal_steps(connection: sa.Connection, event: Any) -> None:
    """Gives a step of the release to the homes that have no time of their own yet."""
    if not event.release_slots or event.audience == CHOSEN:
        return
    undealt = assignments.c.event == event.id, assignments.c.end_s.is_(None)
    acting = ~assignments.c.withdrawn, ~assignments.c.observe, assignments.c.opt_out_s.is_(None)
    steered = sa.select(assignments.c.home).where(
        *undealt, *acting, assignments.c.metered.is_(None)
    )
    ids = list(connection.scalars(steered))
    slots, by_turn = (event.end_s - event.start_s) // SLOT_S, defaultdict(list)
    turns = release.turns_of(ids, event.id, slots, event.release_slots, event.direction)
    for home, turn in turns.items():
        by_turn[turn].append(home)
    for turn, own in by_turn.items():
        start_s, end_s = (event.start_s + slot * SLOT_S for slot in turn)
        update = assignments.update().where(*undealt, among(connection, assignments.c.home, own))
        connection.execute(update.values(start_s=start_s, end_s=end_s))


def refuse_overlap(
    connection: sa.Connection, event: Any, which: sa.ColumnElement[bool], other: Any
) -> None:
    """Where one of those homes is in the other event, which is at the same time."""
    shared = sa.select(homes.c.id).where(which, taking_part(connection, other))
    if home := connection.scalar(shared.limit(1)):
        raise overlap(event, other, home)


def overlap(event: Any, other: Any, home: str) -> Conflict:
    return Conflict(
        f"event {event.id} would overlap event {other.id} for home {home}; "
        "choose another time, or change or cancel that one"
    )


def during(connection: sa.Connection, start_s: int, end_s: int) -> Sequence[Any]:
    """The rows of the events that run at any time in that span."""
    query = events.select().where(
        events.c.start_s.between(start_s - MAX_EVENT_S, end_s - 1),
        start_s < OVER_S,
        ~events.c.cancelled,
    )
    return connection.execute(query.order_by(events.c.start_s, events.c.id)).all()


def revise(
    connection: sa.Connection, event: Any, *where: Any, resend_s: int = SOON_S, **values: Any
) -> int:
    """Gives assignments a new revision, which is due at `resend_s` if an earlier one has gone out.

    Unless `values` say otherwise, nothing that the home has confirmed or reported counts for it.
    """
    unsent = assignments.c.sent_s.is_(None)
    off = event.cancelled or values.get("withdrawn")
    first_due_s = None if off else sa.case((assignments.c.metered.is_(None), _first_due_s(event)))
    due_s = sa.case((unsent, first_due_s), else_=sa.literal(resend_s, sa.BigInteger))
    kept = {"timely_rev": _HELD_REV} if off else {}  # for `WAS_STILL_HELD`
    update = assignments.update().where(assignments.c.event == event.id, *where)
    return connection.execute(update.values(_ANEW | {"due_s": due_s} | values | kept)).rowcount


def leave(connection: sa.Connection, event: Any, ids: list[str] | None) -> int:
    """Takes out those of the homes, or of all, that the event is no longer meant for."""
    chosen = sa.true() if ids is None else among(connection, assignments.c.home, ids)
    own = chosen, ~assignments.c.withdrawn | IS_RESTING
    return revise(connection, event, *own, ~_is_meant(event), withdrawn=True, resting=None)


def join(connection: sa.Connection, event: Any, ids: list[str]) -> int:
    """Gives the event to those of the homes that it is meant for, each in its present role."""
    meant = among(connection, homes.c.id, ids) & audience(event)
    rests = _among(connection, assignments.c.home, resting.draw(connection, event, meant))
    free = ~is_busy(connection, event, assignments.c.home)
    own = among(connection, assignments.c.home, ids), _is_meant(event), free
    back: dict[str, Any] = {"withdrawn": False, "resting": None} | NO_OWN_TIME
    rest: dict[str, Any] = {"withdrawn": True, "resting": REST_DRAWN} | NO_OWN_TIME
    return (
        revise(connection, event, *own, rests, ~IS_RESTING, **rest)
        + revise(connection, event, *own, ~rests, assignments.c.withdrawn, **back)
        + recast(connection, [event.id], ids)
        + add_homes(connection, event, meant)
    )


def refill(connection: sa.Connection, span: Any, now_s: int) -> None:
    """Gives the events in a span that have not started the homes that are now free for them."""
    for event in during(connection, span.start_s, over_s(span)):
        if event.start_s > now_s and event.unfilled is None:
            lacking = sa.select(homes.c.id).where(audience(event), ~taking_part(connection, event))
            if (ids := list(connection.scalars(lacking))) and join(connection, event, ids):
                touch(connection, [event.id])


def recast(connection: sa.Connection, event_ids: list[str], ids: list[str]) -> int:
    """Has the homes act or only observe, as they are now out of the control group or in it."""
    same = homes.c.id == assignments.c.home
    control = sa.exists().where(same, IS_CONTROL).correlate(assignments)
    update = assignments.update().where(
        among(connection, assignments.c.event, event_ids),
        among(connection, assignments.c.home, ids),
        ~assignments.c.withdrawn | IS_RESTING,
        assignments.c.observe != control,
    )
    due_s = sa.case((assignments.c.sent_s.is_(None), assignments.c.due_s), else_=SOON_S)
    return connection.execute(update.values(_ANEW | {"due_s": due_s, "observe": control})).rowcount


def _among(connection: sa.Connection, home: Any, ids: list[str]) -> sa.ColumnElement[bool]:
    return among(connection, home, ids) if ids else sa.false()


def _first_due_s(event: Any) -> sa.ColumnElement[int]:
    return sa.literal(event.start_s - HORIZON_S, sa.BigInteger)


def _is_meant(event: Any) -> sa.ColumnElement[bool]:
    same = homes.c.id == assignments.c.home
    return sa.exists().where(same, audience(event)).correlate(assignments)


def _is_active(event: Any, with_own_time: bool = False) -> sa.ColumnElement[bool]:
    own = assignments.alias()
    active = own.c.event == event.id, own.c.home == homes.c.id, ~own.c.withdrawn
    timed = own.c.end_s.is_not(None) if with_own_time else sa.true()
    return sa.exists().where(*active, timed).correlate(homes)


def _is_assigned(event: Any) -> sa.ColumnElement[bool]:
    own = assignments.alias()
    return sa.exists().where(own.c.event == event.id, own.c.home == homes.c.id).correlate(homes)


def is_busy(connection: sa.Connection, event: Any, home: Any) -> sa.ColumnElement[bool]:
    """Whether the home of that column is in another event at the same time."""
    others = [
        row.id for row in during(connection, event.start_s, over_s(event)) if row.id != event.id
    ]
    if not others:
        return sa.false()
    other = assignments.alias()
    clash = other.c.event.in_(others), other.c.home == home, ~other.c.withdrawn
    return sa.exists().where(*clash).correlate_except(other)
