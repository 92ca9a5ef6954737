"""Brings the events that a gateway holds in line with those that it should hold.

A gateway may have been replaced, or lost its store; and a restore may have taken events from us.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import sqlalchemy as sa

from flexmeter.events import DECREASE, MAX_EVENT_S
from flexmeter.messages import down_topic
from flexmeter.units import SLOT_S
from flexmeter_host.aggregator import protocol
from flexmeter_host.aggregator.database import among
from flexmeter_host.aggregator.programme import assign
from flexmeter_host.aggregator.programme.standing import OVER_S, OWN_END_S
from flexmeter_host.aggregator.schema import assignments, events

_IS_OFF = (events.c.cancelled | assignments.c.withdrawn).label("is_off")
_JOINED = assignments.join(events, events.c.id == assignments.c.event)


def with_lists(
    connection: sa.Connection, held: Mapping[str, Mapping[str, int]], now_s: int
) -> list[protocol.Outgoing]:
    """`held` has, by home, the revision of each event that it holds.

    What differs falls due at once. Returns cancellations of the events that were never the home's.
    """
    listed = sorted({event for own in held.values() for event in own})
    wanted = {*listed, *_unfinished(connection, now_s)}
    facts = assignments.c.rev, assignments.c.sent_s, OWN_END_S.label("end_s"), _IS_OFF
    query = sa.select(assignments.c.event, assignments.c.home, *facts).select_from(_JOINED)
    query = query.where(among(connection, assignments.c.event, sorted(wanted)))
    strange = {(home, event) for home, own in held.items() for event in own}
    differing = defaultdict(list)
    for row in connection.execute(query.where(among(connection, assignments.c.home, list(held)))):
        strange.discard((row.home, row.event))
        if _differs(row, held[row.home].get(row.event), now_s):
            differing[row.event].append(row.home)
    for event, homes in differing.items():
        _send_again(connection, event, homes, now_s)
    return [
        (down_topic(home, "event"), _cancellation(event, held[home][event], now_s))
        for home, event in sorted(strange)
    ]


def with_counts(connection: sa.Connection, counts: Mapping[str, int], now_s: int) -> None:
    """For gateways that send no list. One that holds too few events gets them all again."""
    if not counts or not (unfinished := _unfinished(connection, now_s)):
        return
    confirmed = (
        assignments.c.receipt_rev == assignments.c.rev,
        assignments.c.receipt_status == "accepted",
        ~_IS_OFF,
        now_s < OWN_END_S,
        among(connection, assignments.c.event, unfinished),
    )

    def of_homes(homes: list[str], *columns: Any) -> Any:
        own = among(connection, assignments.c.home, homes)
        return sa.select(*columns).select_from(_JOINED).where(*confirmed, own)

    counted = of_homes(list(counts), assignments.c.home, sa.func.count())
    due = connection.execute(counted.group_by(assignments.c.home))
    if not (short := [home for home, count in due if counts[home] < count]):
        return
    lacking = defaultdict(list)
    for event, home in connection.execute(of_homes(short, assignments.c.event, assignments.c.home)):
        lacking[event].append(home)
    for event, homes in lacking.items():
        _send_again(connection, event, homes, now_s)


def _cancellation(event: str, held_rev: int, now_s: int) -> bytes:
    """We know no times for it. A gateway takes any, and keeps the time that the event has run."""
    start_s = now_s - now_s % SLOT_S
    return protocol.event(
        event,
        rev=min(held_rev + 1, protocol.MAX_REV),
        start_s=start_s,
        end_s=start_s + SLOT_S,
        direction=DECREASE,
        cancelled=True,
    )


def _differs(row: Any, held_rev: int | None, now_s: int) -> bool:
    if held_rev is not None:
        return bool(row.is_off or held_rev != row.rev)
    return not row.is_off and row.sent_s is not None and row.end_s > now_s


def _unfinished(connection: sa.Connection, now_s: int) -> list[str]:
    """The events that have gone out, and have not ended."""
    near = events.c.start_s.between(now_s - MAX_EVENT_S, now_s + assign.HORIZON_S)
    query = sa.select(events.c.id).where(near, now_s < OVER_S, ~events.c.cancelled)
    return list(connection.scalars(query))


def _send_again(connection: sa.Connection, event: str, homes: Sequence[str], now_s: int) -> None:
    """Until its receipt comes, the home counts as not having it."""
    own = assignments.c.event == event, among(connection, assignments.c.home, list(homes))
    unconfirmed = {"due_s": now_s, "attempts": 0, "receipt_rev": None}
    connection.execute(assignments.update().where(*own).values(unconfirmed))
    assign.touch(connection, [event])
