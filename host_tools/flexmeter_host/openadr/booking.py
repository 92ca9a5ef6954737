"""The one place where grid events create, change and cancel the programme's events.

Each function works in its caller's transaction, so an event and the record of its origin are
committed together.
"""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import sqlalchemy as sa

from flexmeter.units import DAY_S
from flexmeter_host.aggregator.checks import RATING_W
from flexmeter_host.aggregator.database import among, chunks
from flexmeter_host.aggregator.event import CHOSEN, StoredEvent
from flexmeter_host.aggregator.programme import assign, events, lookup
from flexmeter_host.aggregator.programme.new_events import NewEvents, check
from flexmeter_host.aggregator.schema import assignments, homes
from flexmeter_host.aggregator.schema import events as event_table
from flexmeter_host.aggregator.targets.booking import enter
from flexmeter_host.aggregator.targets.choosing import Choice
from flexmeter_host.openadr.refusals import Refusal
from flexmeter_host.openadr.signals import Ask, Request
from flexmeter_host.openadr.tables import bookings


@dataclass(frozen=True)
class Booking:
    request: Request
    """As it was booked."""
    event: StoredEvent
    """As it is. It differs where the operator has changed it."""

    @property
    def is_edited(self) -> bool:
        return self.event.cancelled or _times(self.event) != _times(self.request)

    @property
    def is_chosen(self) -> bool:
        return self.event.audience == CHOSEN

    def is_called_off(self, next_slot_s: int) -> bool:
        """By the operator, who ends a running event by cancelling it."""
        was_ended = self.event.end_s <= next_slot_s and self.event.end_s < self.request.end_s
        return self.event.cancelled or was_ended


def of_grid_events(connection: sa.Connection, ids: list[str]) -> dict[str, list[Booking]]:
    """In order of time, without those that were dropped."""
    found = defaultdict(list)
    for some in chunks(ids):
        own = bookings.c.grid_event.in_(some), ~bookings.c.dropped
        rows = connection.execute(bookings.select().where(*own).order_by(bookings.c.start_s)).all()
        named = among(connection, event_table.c.id, [row.event for row in rows])
        stored = {row.id: row for row in connection.execute(event_table.select().where(named))}
        for row in rows:
            request = Request(
                row.start_s, row.end_s, Ask(row.direction, row.group_name, row.target_w)
            )
            found[row.grid_event].append(Booking(request, StoredEvent.of(stored[row.event])))
    return found


def share_homes(connection: sa.Connection, one: Request, other: Request) -> bool:
    if one.ask.group == other.ask.group:
        return True
    both = (assign.audience(_event_for(each)) for each in (one, other))
    return connection.scalar(sa.select(homes.c.id).where(*both).limit(1)) is not None


def in_the_way(connection: sa.Connection, request: Request) -> list[str]:
    """The events that have some of its homes at its time."""
    meant = assign.audience(_event_for(request))
    return [
        other.id
        for other in assign.during(connection, request.start_s, request.end_s)
        if connection.scalar(
            sa.select(homes.c.id).where(meant, assign.taking_part(connection, other)).limit(1)
        )
    ]


def refuse_beyond_homes(connection: sa.Connection, request: Request) -> None:
    """What can be told without a forecast."""
    rating_w = sa.func.coalesce(homes.c.rating_w, RATING_W["heat_pump"])
    acting = assign.audience(_event_for(request)), ~assign.IS_CONTROL
    rated_w = connection.scalar(sa.select(sa.func.sum(rating_w)).where(*acting))
    if not rated_w:
        whose = f"group {request.ask.group}" if request.ask.group else "the programme"
        raise Refusal("no_homes", f"{whose} has no home that acts")
    if (target_w := request.ask.target_w or 0) > rated_w:
        detail = f"it asks for {target_w / 1000:g} kW of homes rated {rated_w / 1000:g} kW"
        raise Refusal("out_of_reach", detail)


def create(
    connection: sa.Connection, grid_event: str, request: Request, choice: Choice | None, now_s: int
) -> str:
    """Without a choice, `backlog.finish` then gives it all of its homes. Returns its id."""
    stem = "grid-" + re.sub(r"[^A-Za-z0-9_-]+", "_", grid_event)[:30]
    event = lookup.free_event_id(connection, stem)
    if choice:
        enter(connection, event, choice, now_s)
    else:
        new = NewEvents([_event_for(request, event)])
        new.refuse_overlaps(connection)
        new.insert(connection, now_s)
    _carry_opt_outs(connection, grid_event, event, request, now_s)
    origin = {"event": event, "grid_event": grid_event, "dropped": False}
    connection.execute(bookings.insert(), origin | _row(request))
    return event


def change(
    connection: sa.Connection, booking: Booking, request: Request, choice: Choice | None, now_s: int
) -> None:
    """Call `refuse_overlaps` once all have moved: one may take the time that another gives up."""
    old, target_w = booking.event, request.ask.target_w
    moved = replace(
        old, start_s=request.start_s, end_s=request.end_s, direction=request.ask.direction
    )
    if choice:
        choose_again(connection, old.id, choice, now_s)
    elif old.start_s < now_s:
        events.amend(connection, old.id, now_s, end_s=request.end_s, target_w=target_w)
    elif moved == old:
        events.amend(connection, old.id, now_s, target_w=target_w)
    else:
        check(moved)
        events.revise(connection, old, replace(moved, target_w=target_w), now_s)
    record(connection, booking, request)


def choose_again(connection: sa.Connection, event: str, choice: Choice, now_s: int) -> None:
    enter(connection, event, replace(choice, replacing=event), now_s)


def record(connection: sa.Connection, booking: Booking, request: Request) -> None:
    """Notes which request the event now stands for."""
    connection.execute(bookings.update().where(bookings.c.event == booking.event.id), _row(request))


def refuse_overlaps(connection: sa.Connection, booking: Booking) -> None:
    row = lookup.require_event(connection, booking.event.id)
    events.refuse_overlaps(connection, StoredEvent.of(row), assign.taking_part(connection, row))


def cancel(connection: sa.Connection, booking: Booking, now_s: int) -> None:
    """One that is running ends with its present slot, and is reported up to there."""
    event = booking.event
    if event.state(now_s) in ("planned", "running"):
        event = events.call_off(connection, event, now_s)
    values = {"dropped": True} if event.cancelled else {"end_s": event.end_s}
    connection.execute(bookings.update().where(bookings.c.event == event.id), values)


def free_homes(connection: sa.Connection, booking: Booking, now_s: int) -> None:
    """Gives other events the homes that a change or a cancellation has set free."""
    assign.refill(connection, booking.event, now_s)


def _carry_opt_outs(
    connection: sa.Connection, grid_event: str, event: str, request: Request, now_s: int
) -> None:
    """A household that has declined a grid event is not asked again because the VTN changed it."""
    near = bookings.c.start_s.between(request.start_s - DAY_S + 1, request.start_s + DAY_S - 1)
    earlier = sa.select(bookings.c.event).where(bookings.c.grid_event == grid_event, near)
    declined = assignments.c.event.in_(earlier), assignments.c.opt_out_s.is_not(None)
    if ids := list(connection.scalars(sa.select(assignments.c.home).where(*declined).distinct())):
        theirs = among(connection, homes.c.id, ids) & assign.audience(_event_for(request))
        assign.add_homes(connection, lookup.require_event(connection, event), theirs)
        own = assignments.c.event == event, among(connection, assignments.c.home, ids)
        connection.execute(assignments.update().where(*own), {"opt_out_s": now_s})


def _event_for(request: Request, name: str = "") -> StoredEvent:
    return StoredEvent(
        id=name,
        start_s=request.start_s,
        end_s=request.end_s,
        direction=request.ask.direction,
        target_w=request.ask.target_w,
        audience="group" if request.ask.group else "all",
        group_name=request.ask.group,
    )


def _row(request: Request) -> dict[str, Any]:
    return {
        "start_s": request.start_s,
        "end_s": request.end_s,
        "direction": request.ask.direction,
        "group_name": request.ask.group,
        "target_w": request.ask.target_w,
    }


def _times(span: Request | StoredEvent) -> tuple[int, int]:
    return span.start_s, span.end_s
