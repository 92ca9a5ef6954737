"""Creates, changes and cancels events."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, fields, replace
from datetime import datetime
from types import EllipsisType
from typing import Any

import sqlalchemy as sa

from flexmeter.events import Event
from flexmeter.messages import MAX_TIME_S
from flexmeter.units import SLOT_S
from flexmeter_host.aggregator import schema
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.errors import Conflict, NotFound
from flexmeter_host.aggregator.event import CHOSEN, StoredEvent
from flexmeter_host.aggregator.paging import Page, fetch_page
from flexmeter_host.aggregator.programme import assign, backlog, lookup, standing, turns
from flexmeter_host.aggregator.programme.new_events import NewEvents, check
from flexmeter_host.aggregator.programme.release import MAX_RELEASE_SLOTS
from flexmeter_host.aggregator.schema import assignments, events, plans, reports
from flexmeter_host.calendars import zone_info
from flexmeter_host.errors import InputError
from flexmeter_host.files.audience import homes_of

MAX_TARGET_KW = 100_000_000
_MAX_STEM = 43  # leaves room in an id for a count


def create(
    db: Database,
    event: Event,
    *,
    group: str | None = None,
    homes: Iterable[str] | None = None,
    target_kw: float | None = None,
    allow_past: bool = False,
    release_minutes: int = 0,
) -> StoredEvent:
    """For all homes, a group or the named homes. Homes that join before its start get it too."""
    return create_many(
        db,
        [event],
        group=group,
        homes=homes,
        target_kw=target_kw,
        allow_past=allow_past,
        release_minutes=release_minutes,
    )[0]


def create_many(
    db: Database,
    new: Iterable[Event],
    *,
    group: str | None = None,
    homes: Iterable[str] | None = None,
    target_kw: float | None = None,
    allow_past: bool = False,
    targets_kw: Mapping[str, float] | None = None,
    release_minutes: int = 0,
) -> list[StoredEvent]:
    """As `create`, for all of the events or none. `targets_kw` has some events' own, by id."""
    if group is not None and homes is not None:
        raise InputError("an event is for a group or for named homes; give only one")
    new = list(new)
    if named := next(filter(homes_of, new), None):
        raise InputError(
            f"event {named.id}: the file names its homes; remove the column `home`, and choose "
            "them with --group or --home, or rest homes by a schedule's --rest-one-in"
        )
    audience = "group" if group is not None else "all" if homes is None else "homes"
    shared: dict[str, Any] = {"target_w": target_watts(target_kw), "group_name": group}
    shared["release_slots"] = slots_of_release(release_minutes)
    stored = [
        StoredEvent(e.id, e.start, e.end, e.direction, audience=audience, **shared) for e in new
    ]
    for index, event in enumerate(stored):
        if own_kw := (targets_kw or {}).get(event.id):
            stored[index] = replace(event, target_w=target_watts(own_kw))
    now_s = db.now_s()
    for event in stored:
        if event.start_s < now_s and not allow_past:
            raise Conflict(
                f"event {event.id}: its start has passed; choose a later one, or allow it "
                "with --allow-past"
            )
        if event.start_s < now_s and event.release_slots:
            raise Conflict(f"event {event.id}: its start has passed; enter it without a release")
    with db.read() as connection:
        if group is not None:
            lookup.require_group(connection, group)
        entry = NewEvents(
            stored, None if homes is None else lookup.require_homes(connection, homes)
        )
        entry.refuse_overlaps(connection)
        if stored and entry.first_home(connection) is None:
            raise Conflict(f"event {stored[0].id}: no home would get it; add homes first")
    with db.write() as connection:
        entry.refuse_overlaps(connection)
        entry.insert(connection, db.now_s())
    backlog.finish(db)
    return stored


def change(
    db: Database,
    event: str,
    *,
    start_s: int | None = None,
    end_s: int | None = None,
    direction: str | None = None,
    target_kw: float | EllipsisType | None = ...,
    release_minutes: int | None = None,
) -> StoredEvent:
    """A running event can change only its end, release and target, and an ended one its target.

    A `target_kw` of None removes the target. `targets.booking.change` also chooses homes again.
    """
    given: dict[str, Any] = {"start_s": start_s, "end_s": end_s, "direction": direction}
    changes = {key: value for key, value in given.items() if value is not None}
    if target_kw is not ...:
        changes["target_w"] = target_watts(target_kw)
    if release_minutes is not None:
        changes["release_slots"] = slots_of_release(release_minutes)
    with db.write() as connection:
        return amend(connection, event, db.now_s(), **changes)


def amend(connection: sa.Connection, event: str, now_s: int, **changes: Any) -> StoredEvent:
    """`change`, inside a write. `changes` are fields of `StoredEvent`."""
    row = lookup.require_event(connection, event)
    old = StoredEvent.of(row)
    if old.cancelled:
        raise Conflict(f"event {event}: is cancelled; create a new one")
    if "target_w" in changes:
        old = replace(old, target_w=changes["target_w"])
        if old.target_w is None and old.audience == CHOSEN:
            raise Conflict(f"event {event}: its homes are chosen to its target, so it needs one")
        connection.execute(events.update().where(events.c.id == event), {"target_w": old.target_w})
        assign.touch(connection, [event])
    look_again = {"looked": None, "looks": plans.c.looks + 1}
    connection.execute(plans.update().where(plans.c.event == event).values(look_again))
    new = replace(old, **changes)
    if new == old:
        return old
    check(new)
    _check_timing(old, new, now_s)
    refuse_overlaps(connection, new, assign.taking_part(connection, row))
    new = revise(connection, old, new, now_s)
    for span in (old, new):
        assign.refill(connection, span, now_s)
    return new


def refuse_overlaps(
    connection: sa.Connection, event: StoredEvent, homes: sa.ColumnElement[bool]
) -> None:
    for other in assign.during(connection, event.start_s, event.over_s):
        if other.id != event.id:
            assign.refuse_overlap(connection, event, homes, other)


def cancel(db: Database, event: str) -> StoredEvent:
    """A running event ends with its present slot instead, and is measured up to there."""
    with db.write() as connection:
        stored = StoredEvent.of(lookup.require_event(connection, event))
        after = call_off(connection, stored, db.now_s())
        assign.refill(connection, stored, db.now_s())
        return after


def call_off(
    connection: sa.Connection, event: StoredEvent, now_s: int, resend_s: int = assign.AT_ONCE_S
) -> StoredEvent:
    """`cancel`, inside a write. The caller gives the freed homes to other events."""
    if event.state(now_s) == "ended":
        raise Conflict(f"event {event.id}: has ended, so it cannot be cancelled")
    if event.cancelled or now_s <= event.start_s:
        new = replace(event, cancelled=True)
    else:
        until_s = now_s + -now_s % SLOT_S
        end_s = min(event.end_s, until_s)
        new = replace(event, end_s=end_s, release_slots=(until_s - end_s) // SLOT_S)
    return event if new == event else revise(connection, event, new, now_s, resend_s)


def opt_out(db: Database, event: str, home: str) -> None:
    """The household declines: the home only measures, and is not counted. It is never undone."""
    with db.write() as connection:
        found, now_s = lookup.require_event(connection, event), db.now_s()
        stored = StoredEvent.of(found)
        lookup.require_homes(connection, [home])
        if (state := stored.state(now_s)) in ("ended", "cancelled"):
            raise Conflict(f"event {event}: is {state}, so there is nothing to opt out of")
        if found.unfilled is not None:
            awaited = assign.awaited(connection, found)
            assign.add_homes(connection, found, awaited & (schema.homes.c.id == home))
        own = assignments.c.event == event, assignments.c.home == home, ~assignments.c.withdrawn
        row = connection.execute(assignments.select().where(*own)).first()
        if row is None:
            raise NotFound(f"home {home} is not in event {event}; see `flexmeter events receipts`")
        if (row.end_s or stored.end_s) <= now_s:
            raise Conflict(f"event {event}: is over for {home}, so there is nothing to opt out of")
        if row.opt_out_s is None:
            may_hold_it = row.sent_s is not None or row.receipt_status is not None
            due_s = assign.AT_ONCE_S if may_hold_it and not row.metered else row.due_s
            values = {"opt_out_s": now_s, "due_s": due_s, "attempts": 0, "receipt_rev": None}
            connection.execute(assignments.update().where(*own).values(values))
            assign.touch(connection, [event])


def ask_again(db: Database, event: str) -> int:
    """Has the homes with no final report measure an ended event again. Returns how many.

    A gateway forgets a report once it is acknowledged, so a restore from a backup needs this. A
    provisional report stands until a better one has come.
    """
    with db.write() as connection:
        stored, now_s = StoredEvent.of(lookup.require_event(connection, event)), db.now_s()
        if stored.state(now_s) != "ended":
            raise Conflict(f"event {event}: is {stored.state(now_s)}; ask once it has ended")
        reported = sa.exists().where(standing.STANDS, reports.c.stage == "final")
        connection.execute(events.update().where(events.c.id == event), {"changed_s": now_s})
        assign.touch(connection, [event])
        return assign.revise(
            connection,
            stored,
            ~assignments.c.withdrawn,
            ~reported,
            stands_from=standing.FIRST_STANDING_REV,
            timely_rev=assignments.c.timely_rev,
        )


def free_name(db: Database, start_s: int, tz: str, group: str | None = None) -> str:
    """An id made of an event's local start and its group, which no other event has."""
    start = datetime.fromtimestamp(min(max(start_s, 0), MAX_TIME_S), zone_info(tz))
    wanted = "-".join(filter(None, (f"{start:%Y-%m-%d-%H%M}", group)))[:_MAX_STEM]
    with db.read() as connection:
        if group is not None:
            lookup.require_group(connection, group)
        return lookup.free_event_id(connection, wanted)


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


def slots_of_release(minutes: int) -> int:
    slots, odd_s = divmod(60 * minutes, SLOT_S)
    if odd_s or not 0 <= slots <= MAX_RELEASE_SLOTS:
        raise InputError("release_minutes: must be 0 to 240, in steps of 15")
    return slots


def _check_timing(old: StoredEvent, new: StoredEvent, now_s: int) -> None:
    state = old.state(now_s)
    if state == "ended":
        raise Conflict(f"event {old.id}: has ended, so only its target can change")
    if state == "running" and (new.start_s, new.direction) != (old.start_s, old.direction):
        raise Conflict(f"event {old.id}: is running, so only its end and target can change")
    if state == "planned" and old.audience == CHOSEN:
        raise Conflict(f"event {old.id}: its homes were chosen for these hours; choose them again")
    if old.end_s <= now_s and old.release_slots:
        if new.end_s != old.end_s or not now_s <= new.over_s < old.over_s:
            raise Conflict(f"event {old.id}: is releasing its homes, which can only be cut short")
    elif (new.end_s if state == "running" else new.start_s) < now_s:
        raise Conflict(f"event {old.id}: that time has passed; choose a later one")


def revise(
    connection: sa.Connection,
    old: StoredEvent,
    event: StoredEvent,
    now_s: int,
    resend_s: int = assign.AT_ONCE_S,
) -> StoredEvent:
    """Stores the event under a new revision, which its homes must confirm. It checks nothing."""
    event = replace(event, rev=event.rev + 1)
    values = asdict(event) | {"changed_s": now_s}
    kept: dict[str, Any] = {}
    has_own_times = not event.cancelled and (
        event.has_own_times or _has_had_own_times(connection, old)
    )
    has_begun = old.start_s <= now_s
    keeps_start = (event.start_s, event.direction) == (old.start_s, old.direction)
    if keeps_start and (has_begun or not has_own_times):
        kept = {"timely_rev": assignments.c.timely_rev}
    else:
        values["entered_s"] = now_s
    if has_own_times and has_begun:
        turns.follow(connection, old, event, now_s, resend_s)
    connection.execute(events.update().where(events.c.id == event.id).values(values))
    if not (has_own_times and has_begun):
        if not event.cancelled:
            kept |= assign.NO_OWN_TIME
        assign.revise(connection, event, ~assignments.c.withdrawn, resend_s=resend_s, **kept)
        assign.deal_steps(connection, event)
        if event.start_s < now_s:
            turns.keep_progress(connection, event.id)
    assign.touch(connection, [event.id])
    return event


def _has_had_own_times(connection: sa.Connection, event: StoredEvent) -> bool:
    """They outlast a release that is taken away while the event runs."""
    own = assignments.c.event == event.id, assignments.c.end_s.is_not(None)
    return event.has_own_times or bool(connection.scalar(sa.select(sa.exists().where(*own))))
