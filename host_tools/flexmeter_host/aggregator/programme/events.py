"""Creates, changes and cancels events."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, fields, replace
from types import EllipsisType
from typing import Any, Literal

import sqlalchemy as sa

from flexmeter.checks import Invalid
from flexmeter.events import Event
from flexmeter.messages import MAX_TIME_S
from flexmeter.units import SLOT_S
from flexmeter_host.aggregator import schema
from flexmeter_host.aggregator.database import Database, chunks
from flexmeter_host.aggregator.errors import Conflict, NotFound
from flexmeter_host.aggregator.paging import Page, fetch_page
from flexmeter_host.aggregator.programme import assign, lookup
from flexmeter_host.aggregator.schema import assignments, events, progress, reports
from flexmeter_host.errors import InputError

MAX_TARGET_KW = 100_000_000
EventState = Literal["planned", "running", "ended", "cancelled"]


@dataclass(frozen=True)
class StoredEvent:
    id: str
    start_s: int
    end_s: int
    direction: str
    rev: int = 1
    cancelled: bool = False
    target_w: int | None = None
    """The change of load that is asked for, in the event's direction."""
    audience: str = "all"
    """`all`, `group` or `homes`."""
    group_name: str | None = None
    schedule: str | None = None

    def state(self, now_s: int) -> EventState:
        if self.cancelled:
            return "cancelled"
        return "planned" if now_s < self.start_s else "running" if now_s < self.end_s else "ended"

    @property
    def slots(self) -> int:
        return (self.end_s - self.start_s) // SLOT_S

    @classmethod
    def of(cls, row: Any) -> "StoredEvent":
        return cls(*(getattr(row, field.name) for field in fields(cls)))


def create(
    db: Database,
    event: Event,
    *,
    group: str | None = None,
    homes: Iterable[str] | None = None,
    target_kw: float | None = None,
    allow_past: bool = False,
) -> StoredEvent:
    """For all homes, a group or the named homes. Homes that join before its start get it too."""
    return create_many(
        db, [event], group=group, homes=homes, target_kw=target_kw, allow_past=allow_past
    )[0]


def create_many(
    db: Database,
    new: Iterable[Event],
    *,
    group: str | None = None,
    homes: Iterable[str] | None = None,
    target_kw: float | None = None,
    allow_past: bool = False,
) -> list[StoredEvent]:
    """As `create`, for all of the events or none."""
    if group is not None and homes is not None:
        raise InputError("an event is for a group or for named homes; give only one")
    audience = "group" if group is not None else "all" if homes is None else "homes"
    shared: dict[str, Any] = {"target_w": target_watts(target_kw), "group_name": group}
    stored = [
        StoredEvent(e.id, e.start, e.end, e.direction, audience=audience, **shared) for e in new
    ]
    with db.write() as connection:
        now_s = db.now_s()
        if group is not None:
            lookup.require_group(connection, group)
        named = None if homes is None else lookup.require_homes(connection, homes)
        for event in stored:
            if event.start_s < now_s and not allow_past:
                raise Conflict(
                    f"event {event.id}: its start has passed; choose a later one, or allow it "
                    "with --allow-past"
                )
            if not insert(connection, event, now_s, named):
                raise Conflict(f"event {event.id}: no home would get it; add homes first")
    return stored


def insert(
    connection: sa.Connection,
    event: StoredEvent,
    now_s: int,
    named: list[str] | None = None,
    skip_busy: bool = False,
) -> int:
    """Inside a write. Returns the number of homes; `skip_busy` leaves out ones with an overlap."""
    _check(event)
    if connection.scalar(sa.select(events.c.id).where(events.c.id == event.id)):
        raise Conflict(f"event {event.id}: exists already; choose another id, or change that one")
    connection.execute(events.insert(), asdict(event) | {"changed_s": now_s, "version": 0})
    parts = [assign.audience(event)]
    if named is not None:
        parts = [schema.homes.c.id.in_(ids) & ~schema.homes.c.retired for ids in chunks(named)]
    for which in [] if skip_busy else parts:
        assign.refuse_overlap(connection, event, which)
    return sum(assign.add_homes(connection, event, which) for which in parts)


def change(
    db: Database,
    event: str,
    *,
    start_s: int | None = None,
    end_s: int | None = None,
    direction: str | None = None,
    target_kw: float | EllipsisType | None = ...,
) -> StoredEvent:
    """A running event can change only its end and target, and one that has ended only its target.

    A `target_kw` of None removes the target.
    """
    given = {"start_s": start_s, "end_s": end_s, "direction": direction}
    changes: dict[str, Any] = {key: value for key, value in given.items() if value is not None}
    with db.write() as connection:
        old, now_s = StoredEvent.of(lookup.require_event(connection, event)), db.now_s()
        if old.cancelled:
            raise Conflict(f"event {event}: is cancelled; create a new one")
        if target_kw is not ...:
            old = replace(old, target_w=target_watts(target_kw))
            connection.execute(
                events.update().where(events.c.id == event), {"target_w": old.target_w}
            )
            assign.touch(connection, [event])
        new = replace(old, **changes)
        if new == old:
            return old
        _check(new)
        _check_timing(old, new, now_s)
        taking_part = sa.select(assignments.c.home).where(
            assignments.c.event == event, ~assignments.c.withdrawn
        )
        assign.refuse_overlap(connection, new, schema.homes.c.id.in_(taking_part.correlate(None)))
        return _revise(connection, new, now_s)


def cancel(db: Database, event: str) -> StoredEvent:
    """A running event ends with its present slot instead, and is measured up to there."""
    with db.write() as connection:
        stored = StoredEvent.of(lookup.require_event(connection, event))
        return call_off(connection, stored, db.now_s())


def call_off(connection: sa.Connection, event: StoredEvent, now_s: int) -> StoredEvent:
    """`cancel`, inside a write."""
    if event.state(now_s) == "ended":
        raise Conflict(f"event {event.id}: has ended, so it cannot be cancelled")
    if event.cancelled or now_s <= event.start_s:
        new = replace(event, cancelled=True)
    else:
        new = replace(event, end_s=now_s + -now_s % SLOT_S)
    return event if new == event else _revise(connection, new, now_s)


def opt_out(db: Database, event: str, home: str) -> None:
    """The household declines: the home only measures, and is not counted. It is never undone."""
    with db.write() as connection:
        stored, now_s = StoredEvent.of(lookup.require_event(connection, event)), db.now_s()
        lookup.require_homes(connection, [home])
        if (state := stored.state(now_s)) in ("ended", "cancelled"):
            raise Conflict(f"event {event}: is {state}, so there is nothing to opt out of")
        own = assignments.c.event == event, assignments.c.home == home, ~assignments.c.withdrawn
        row = connection.execute(assignments.select().where(*own)).first()
        if row is None:
            raise NotFound(f"home {home} is not in event {event}; see `flexmeter events receipts`")
        if row.opt_out_s is None:
            due_s = row.due_s if row.sent_s is None else assign.AT_ONCE_S
            values = {"opt_out_s": now_s, "due_s": due_s, "attempts": 0}
            connection.execute(assignments.update().where(*own).values(values))
            assign.touch(connection, [event])


def ask_again(db: Database, event: str) -> int:
    """Has the homes with no final report measure an ended event again. Returns how many.

    A gateway forgets a report once it is acknowledged, so a restore from a backup needs this.
    """
    with db.write() as connection:
        stored, now_s = StoredEvent.of(lookup.require_event(connection, event)), db.now_s()
        if stored.state(now_s) != "ended":
            raise Conflict(f"event {event}: is {stored.state(now_s)}; ask once it has ended")
        same = [reports.c[key] == assignments.c[key] for key in ("event", "home", "rev")]
        reported = sa.exists().where(*same, reports.c.stage == "final")
        connection.execute(events.update().where(events.c.id == event), {"changed_s": now_s})
        assign.touch(connection, [event])
        return assign.revise(connection, stored, ~assignments.c.withdrawn, ~reported)


def get(db: Database, event: str) -> StoredEvent:
    with db.read() as connection:
        return StoredEvent.of(lookup.require_event(connection, event))


def find(
    db: Database,
    *,
    from_s: int | None = None,
    until_s: int | None = None,
    with_cancelled: bool = True,
    newest_first: bool = False,
    limit: int | None = None,
    offset: int = 0,
) -> Page[StoredEvent]:
    """The events that start from `from_s` to before `until_s`."""
    query = sa.select(*(events.c[field.name] for field in fields(StoredEvent)))
    query = query.where(
        *starting(from_s, until_s), sa.true() if with_cancelled else ~events.c.cancelled
    )
    order = events.c.start_s.desc() if newest_first else events.c.start_s
    with db.read() as connection:
        return fetch_page(
            connection, query.order_by(order, events.c.id), StoredEvent.of, limit, offset
        )


def starting(from_s: int | None, until_s: int | None) -> list[Any]:
    """Conditions on the table of events."""
    where = [] if from_s is None else [events.c.start_s >= max(0, min(from_s, MAX_TIME_S))]
    return where + (
        [] if until_s is None else [events.c.start_s < max(0, min(until_s, MAX_TIME_S))]
    )


def target_watts(target_kw: float | None) -> int | None:
    if target_kw is not None and not 0.001 <= target_kw <= MAX_TARGET_KW:
        raise InputError(f"target: must be from 0.001 to {MAX_TARGET_KW} kW, in either direction")
    return None if target_kw is None else round(target_kw * 1000)


def _check(event: StoredEvent) -> None:
    lookup.checked_name(event.id, "event")
    try:
        Event(event.id, event.start_s, event.end_s, event.direction)
    except Invalid as error:
        raise InputError(f"event {event.id}: {error}") from None
    if event.start_s < 0 or event.end_s > MAX_TIME_S:
        raise InputError(f"event {event.id}: must lie between the years 1970 and 2100")


def _check_timing(old: StoredEvent, new: StoredEvent, now_s: int) -> None:
    state = old.state(now_s)
    if state == "ended":
        raise Conflict(f"event {old.id}: has ended, so only its target can change")
    if state == "running" and (new.start_s, new.direction) != (old.start_s, old.direction):
        raise Conflict(f"event {old.id}: is running, so only its end and target can change")
    if (new.end_s if state == "running" else new.start_s) < now_s:
        raise Conflict(f"event {old.id}: that time has passed; choose a later one")


def _revise(connection: sa.Connection, event: StoredEvent, now_s: int) -> StoredEvent:
    event = replace(event, rev=event.rev + 1)
    values = asdict(event) | {"changed_s": now_s}
    connection.execute(events.update().where(events.c.id == event.id).values(values))
    assign.revise(connection, event, ~assignments.c.withdrawn)
    if event.start_s < now_s:  # only its end has changed, so the slots so far still hold
        same = [progress.c[key] == assignments.c[key] for key in ("event", "home")]
        followed = sa.exists().where(*same, assignments.c.rev == progress.c.rev + 1)
        update = progress.update().where(progress.c.event == event.id, followed)
        connection.execute(update.values(rev=progress.c.rev + 1))
    assign.touch(connection, [event.id])
    return event
