"""Looks at each chosen event once a slot, and calls reserves where it is about to fall short.

A look is worked out from what is stored, and is carried out in one write that also counts it. So of
several workers only one acts on it, and a restart repeats nothing.
"""

import logging
from dataclasses import replace
from typing import Any

import sqlalchemy as sa

from flexmeter.events import MAX_EVENT_S, Event
from flexmeter.units import SLOT_S
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.event import StoredEvent
from flexmeter_host.aggregator.forecasts import limits
from flexmeter_host.aggregator.forecasts.offers import is_heard
from flexmeter_host.aggregator.programme import assign, lookup, turns
from flexmeter_host.aggregator.programme.release import Rebound
from flexmeter_host.aggregator.programme.resting import resting_homes
from flexmeter_host.aggregator.schema import (
    assignments,
    choices,
    events,
    health,
    homes,
    members,
    plans,
)
from flexmeter_host.aggregator.targets import earlier
from flexmeter_host.aggregator.targets.booking import give_turns
from flexmeter_host.aggregator.targets.choices import COVER, RESERVE, parse_figures, parse_shed
from flexmeter_host.aggregator.targets.parts import awaits_progress, parts_of
from flexmeter_host.aggregator.targets.steering import Orders, Part, Situation, decide
from flexmeter_host.output.formats import counted

log = logging.getLogger(__name__)

PROGRESS_DUE_S = 300  # after its slot; a board may take a minute, and clocks may differ
_NOTICE_S = 60  # the least that a reserve gets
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
            situation = replace(situation, against_w=_earlier_w(db, row, situation))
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
        parts=parts_of(connection, row, measured, now_s),
        reserves=_reserves(connection, event, now_s),
    )


def _earlier_w(db: Database, row: Any, situation: Situation) -> int:
    """Earlier events may have been entered, changed or cancelled since the homes were chosen."""
    window = Event(row.id, row.start_s, row.end_s, row.direction)
    if not (follows := earlier.booked_before(db, window, but=())):
        return 0
    with db.read() as connection:
        ours = set(connection.scalars(sa.select(choices.c.home).where(choices.c.event == row.id)))
    return earlier.rebound_w(follows, ours, window, situation.rebound)[situation.slot]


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
