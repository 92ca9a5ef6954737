"""Looks at each chosen event once a slot, and calls reserves where it is about to fall short.

A look is worked out from what is stored, and is carried out in one write that also counts it. So of
several workers only one acts on it, and a restart repeats nothing.
"""

import logging
from typing import Any

import sqlalchemy as sa

from flexmeter.events import MAX_EVENT_S, Event
from flexmeter.units import SLOT_S
from flexmeter_host.aggregator.checks import RATING_W
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.event import StoredEvent
from flexmeter_host.aggregator.forecasts import limits
from flexmeter_host.aggregator.forecasts.offers import is_heard
from flexmeter_host.aggregator.programme import assign, lookup, turns
from flexmeter_host.aggregator.programme.release import Rebound
from flexmeter_host.aggregator.programme.resting import resting_homes
from flexmeter_host.aggregator.programme.standing import FILTERS, RECEIPT, STANDING
from flexmeter_host.aggregator.protocol import parse_progress
from flexmeter_host.aggregator.schema import (
    assignments,
    choices,
    events,
    health,
    homes,
    members,
    plans,
    progress,
)
from flexmeter_host.aggregator.targets.booking import give_turns
from flexmeter_host.aggregator.targets.choices import COVER, RESERVE, parse_figures, parse_shed
from flexmeter_host.aggregator.targets.steering import Orders, Part, Situation, decide
from flexmeter_host.output.formats import counted

log = logging.getLogger(__name__)

PROGRESS_DUE_S = 300  # after its slot; a board may take a minute, and clocks may differ
_NOTICE_S = 60  # the least that a reserve gets
_RECEIPT_DUE_S = 180
_MOST_W = max(RATING_W.values())
_MOST_MARGIN = 3


def keep_on_target(db: Database) -> None:
    """The running service calls it."""
    now_s = db.now_s()
    near = events.c.start_s.between(now_s - MAX_EVENT_S, now_s + SLOT_S - PROGRESS_DUE_S)
    query = sa.select(events, *(each for each in plans.c if each.name != "event"))
    query = query.join(plans, plans.c.event == events.c.id)
    query = query.where(near, events.c.end_s - SLOT_S >= now_s + _NOTICE_S, ~events.c.cancelled)
    with db.read() as connection:
        rows = connection.execute(query.order_by(events.c.start_s)).all()
    for row in rows:
        with db.read() as connection:
            situation = _situation(connection, row, now_s)
        if situation:
            _carry_out(db, row, situation, decide(situation))


def _situation(connection: sa.Connection, row: Any, now_s: int) -> Situation | None:
    """None where there is nothing new to look at."""
    event = StoredEvent.of(row)
    measured = (now_s - event.start_s - PROGRESS_DUE_S) // SLOT_S
    passed = (now_s - event.start_s) // SLOT_S
    if passed > max(measured, 0) and not awaits_progress(connection, event, passed):
        measured = passed
    if row.looked is not None and row.looked >= measured:
        return None
    slot = max(0, -((event.start_s - now_s - _NOTICE_S) // SLOT_S))
    figures = parse_figures(row.figures)
    planned = min(slot, len(figures.firm_w) - 1)
    return Situation(
        slot=slot,
        measured=measured,
        slots=event.slots,
        release_slots=event.release_slots,
        target_w=event.target_w or 0,
        follow=row.follow,
        rebound=Rebound(row.rebound_ppm / 1e6, figures.outdoor_c),
        margin=min(figures.expected_w[planned] / max(figures.firm_w[planned], 1), _MOST_MARGIN),
        parts=_parts(connection, row, measured, now_s),
        reserves=_reserves(connection, event, now_s),
    )


def _same(table: sa.Table, *keys: str) -> sa.ColumnElement[bool]:
    return sa.and_(*(table.c[key] == assignments.c[key] for key in ("event", "home", *keys)))


def awaits_progress(connection: sa.Connection, event: StoredEvent, passed: int) -> bool:
    """Whether a home that is still acting has yet to tell of so many slots of the event."""
    until_s = event.start_s + passed * SLOT_S
    told_s = assignments.c.start_s + sa.func.coalesce(progress.c.slots, 0) * SLOT_S
    query = sa.select(assignments.c.home).outerjoin(progress, _same(progress, "rev"))
    query = query.where(assignments.c.event == event.id, ~assignments.c.withdrawn)
    query = query.where(FILTERS["participant"], assignments.c.metered.is_(None))
    query = query.where(assignments.c.end_s > until_s, told_s < until_s)
    return connection.scalar(query.limit(1)) is not None


def _parts(connection: sa.Connection, event: Any, measured: int, now_s: int) -> list[Part]:
    joined = STANDING.join(choices, _same(choices)).outerjoin(progress, _same(progress, "rev"))
    query = (
        sa.select(assignments, choices.c.shed_w, choices.c.block_slots, progress.c.payload)
        .add_columns(RECEIPT.label("receipt"), is_heard(now_s).label("is_heard"))
        .select_from(joined.outerjoin(health, health.c.home == assignments.c.home))
        .where(assignments.c.event == event.id, ~assignments.c.withdrawn, ~assignments.c.observe)
        .where(assignments.c.end_s.is_not(None), choices.c.shed_w.is_not(None))
        .order_by(choices.c.place)
    )
    parts = []
    for row in connection.execute(query):
        first = (row.start_s - event.start_s) // SLOT_S
        # An opt-out ends its turn there, and leaves a rebound like any other end.
        last = -((event.start_s - min(row.end_s, row.opt_out_s or row.end_s)) // SLOT_S)
        told_s = max(row.called_s or event.entered_s, event.changed_s)
        is_in_time = row.receipt in ("sent", "unsent") and now_s < told_s + _RECEIPT_DUE_S
        has_it = row.receipt == "accepted" or is_in_time
        is_reached = bool(row.metered or (row.is_heard and has_it))
        part = Part(
            home=row.home,
            shed_w=parse_shed(row.shed_w),
            block_slots=row.block_slots,
            first=first,
            last=max(first, last),
            is_trusted=is_reached and row.opt_out_s is None,
            has_gateway=not row.metered,
            measured_w=_delivered_w(row.payload, measured - 1 - first),
        )
        parts.append(part)
    return parts


def _delivered_w(payload: bytes | None, index: int) -> float | None:
    if payload is None or index < 0:
        return None
    told = parse_progress(payload)
    if index >= min(len(told.actual_w), len(told.baseline_w)):
        return None
    actual_w = told.actual_w[index]
    return (
        None if actual_w is None else max(-_MOST_W, min(told.baseline_w[index] - actual_w, _MOST_W))
    )


def _free_reserves(connection: sa.Connection, event: StoredEvent, now_s: int) -> Any:
    own = assignments.c.event == event.id, assignments.c.home == homes.c.id
    # The target goes before the release, so a home that was to cover that can be called sooner.
    has_turn = sa.func.coalesce(assignments.c.start_s, 0) < event.end_s
    is_spent = (~assignments.c.withdrawn & has_turn) | assignments.c.opt_out_s.is_not(None)
    grouped = members.c.home == homes.c.id, members.c.group_name == event.group_name
    return (
        sa.select(choices.c.home, choices.c.shed_w, choices.c.block_slots)
        .select_from(choices.join(homes, homes.c.id == choices.c.home))
        .where(choices.c.event == event.id, choices.c.reason.in_((RESERVE, COVER)))
        .where(sa.exists().where(health.c.home == homes.c.id, is_heard(now_s)))
        .where(~homes.c.retired, homes.c.metered.is_(None), ~assign.IS_CONTROL)
        .where(~sa.exists().where(*own, is_spent), ~assign.is_busy(connection, event, homes.c.id))
        .where(sa.exists().where(*grouped) if event.group_name else sa.true())
        .order_by(choices.c.reason == COVER, choices.c.place)
    )


def _reserves(connection: sa.Connection, event: StoredEvent, now_s: int) -> list[Part]:
    resting = resting_homes(connection, event.start_s)
    window = Event(event.id, event.start_s, event.end_s, event.direction)
    blocks = limits.blocks_around(connection, window)
    found = []
    for home, shed_w, block_slots in connection.execute(_free_reserves(connection, event, now_s)):
        slots = limits.still_left(block_slots, blocks[home], event)
        if slots and home not in resting:
            found.append(Part(home=home, shed_w=parse_shed(shed_w), block_slots=slots))
    return found


def _carry_out(db: Database, row: Any, situation: Situation, orders: Orders) -> None:
    event = StoredEvent.of(row)
    from_s = event.start_s + situation.slot * SLOT_S
    with db.write() as connection:
        now_s = db.now_s()
        looks = connection.scalar(sa.select(plans.c.looks).where(plans.c.event == event.id))
        free = (
            set(connection.scalars(_free_reserves(connection, event, now_s)))
            if orders.call
            else set()
        )
        is_unchanged = StoredEvent.of(lookup.require_event(connection, event.id)) == event
        if not (
            looks == row.looks and is_unchanged and now_s < from_s and free >= set(orders.call)
        ):
            return  # the next look starts from what is true now
        seen = {"looked": situation.measured, "looks": row.looks + 1}
        connection.execute(plans.update().where(plans.c.event == event.id).values(seen))
        spans = {
            home: (from_s, event.start_s + last * SLOT_S) for home, last in orders.call.items()
        }
        give_turns(connection, event, spans, called_s=now_s)
        unstarted = {part.home for part in situation.parts if part.first == situation.slot}
        going = set(orders.let_go)
        turns.stand_down(connection, event, sorted(going & unstarted), assign.AT_ONCE_S)
        turns.move_ends(
            connection, event, dict.fromkeys(going - unstarted, from_s), assign.AT_ONCE_S
        )
        if spans or going:
            assign.touch(connection, [event.id])
    if orders.call or orders.is_short:
        log.log(
            logging.WARNING if orders.is_short else logging.INFO,
            "event %s is heading for %.1f of %.1f kW: %s called%s",
            event.id,
            orders.foreseen_w / 1000,
            situation.target_w / 1000,
            counted(len(orders.call), "reserve"),
            ", and no more are left" if orders.is_short else "",
        )
