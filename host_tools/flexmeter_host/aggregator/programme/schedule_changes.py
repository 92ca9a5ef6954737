"""Changes a schedule in place, so that its events keep their opt-outs and cancellations.

Each day's events as the schedule planned them are paired with those that it plans now, and with the
stored ones. A stored event takes over only what differs between the two plans, so whatever was
changed in it alone stays. It keeps its id, which gateways and households know it by.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from typing import Any

import sqlalchemy as sa

from flexmeter_host.aggregator import schema
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.errors import Conflict
from flexmeter_host.aggregator.event import StoredEvent
from flexmeter_host.aggregator.programme import assign, backlog, events, lookup, schedules
from flexmeter_host.aggregator.programme.new_events import NewEvents
from flexmeter_host.aggregator.programme.schedules import Schedule
from flexmeter_host.calendars import zone_info

# What is taken over together: an event must not get one plan's start and another's end.
_PARTS = (("start_s", "end_s"), ("direction",), ("target_w",), ("audience", "group_name"))


@dataclass(frozen=True)
class Changed:
    """Counts of events."""

    changed: int
    created: int
    cancelled: int


@dataclass
class _Plan:
    to_change: list[tuple[StoredEvent, StoredEvent]]
    to_create: list[StoredEvent]
    to_cancel: list[StoredEvent]


def change(db: Database, name: str, **changes: Any) -> Changed:
    """`changes` are fields of `Schedule`. It happens whole or not at all; an overlap refuses it.

    Events that have started stay as they are. A cancelled one stays cancelled, also at a new time.
    """
    with db.write() as connection:
        row, now_s = schedules.require(connection, name), db.now_s()
        if row.next_day == schedules.NEVER:
            raise Conflict(f"schedule {name}: is being removed; remove it, and add it again")
        old = schedules.of_row(row)
        today = datetime.fromtimestamp(now_s, zone_info(old.timezone)).date()
        new = _checked(connection, old, changes, today)
        created_until = date.fromordinal(row.next_day - 1)
        until = max(max(new.first_day, today) + schedules.HORIZON, created_until)
        plan = _plan(connection, old, new, _days(today - timedelta(1), until), row.next_day, now_s)
        _carry_out(connection, plan, now_s)
        next_day = min(until, new.last_day or until).toordinal() + 1
        update = schema.schedules.update().where(schema.schedules.c.name == name)
        connection.execute(update, schedules.row_of(new) | {"next_day": next_day})
        if new.lot != old.lot or (new.lot and new.timezone != old.timezone):
            backlog.mark(connection, connection.scalars(sa.select(schema.homes.c.id)).all())
    backlog.finish(db)
    return Changed(len(plan.to_change), len(plan.to_create), len(plan.to_cancel))


def _checked(
    connection: sa.Connection, old: Schedule, changes: dict[str, Any], today: date
) -> Schedule:
    new = replace(old, **changes)
    if new.first_day != old.first_day:
        new = replace(new, first_day=max(new.first_day or today, today))
    schedules.check_days(new.name, new.first_day, new.last_day)
    if new.group not in (None, old.group):
        lookup.require_group(connection, new.group or "")
    entries, zone = schedules.checked_week(new.entries), zone_info(new.timezone)
    return replace(new, entries=entries, timezone=zone.key)


def _plan(
    connection: sa.Connection,
    old: Schedule,
    new: Schedule,
    days: list[date],
    next_day: int,
    now_s: int,
) -> _Plan:
    plan, stored = _Plan([], [], []), _stored_by_day(connection, old.name, now_s)
    for day in days:
        before = list(schedules.events_on(old, day)) if day.toordinal() < next_day else []
        after = list(schedules.events_on(new, day))
        successors = _paired(before, after)
        own = _with_stored(before, stored[f"{day:%y%m%d}"])
        kept = [successors[planned] for planned in own if planned in successors]
        plan.to_create += [each for each in after if each not in kept and each.start_s >= now_s]
        for planned, event in own.items():
            if event.state(now_s) != "planned":
                continue
            following = _merged(event, planned, successors.get(planned))
            if following is None or following.start_s < now_s:
                plan.to_cancel.append(event)
            elif following != event:
                plan.to_change.append((event, following))
    return plan


def _carry_out(connection: sa.Connection, plan: _Plan, now_s: int) -> None:
    for event in plan.to_cancel:
        events.call_off(connection, event, now_s, assign.SOON_S)
    # All move before any is checked, since one may take the time that another gives up.
    rows = [_rewrite(connection, event, following, now_s) for event, following in plan.to_change]
    regrouped = {new.id for old, new in plan.to_change if old.group_name != new.group_name}
    for row in rows:
        if row.id in regrouped:
            assign.leave(connection, row, None)
    for row, (old, new) in zip(rows, plan.to_change, strict=True):
        if row.id in regrouped:
            events.refuse_overlaps(connection, new, assign.audience(row))
        elif (old.start_s, old.end_s) != (new.start_s, new.end_s):
            events.refuse_overlaps(connection, new, assign.taking_part(connection, row))
    created = NewEvents(
        [replace(each, id=lookup.free_event_id(connection, each.id)) for each in plan.to_create]
    )
    created.refuse_overlaps(connection)
    created.insert(connection, now_s)
    for event in plan.to_cancel:
        assign.refill(connection, event, now_s)
    for event, following in plan.to_change:
        assign.refill(connection, event, now_s)
        assign.refill(connection, following, now_s)


def _rewrite(connection: sa.Connection, old: StoredEvent, new: StoredEvent, now_s: int) -> Any:
    """Homes are told only of what concerns them. Returns the event's row."""
    if (old.start_s, old.end_s, old.direction) != (new.start_s, new.end_s, new.direction):
        events.revise(connection, old, new, now_s)
    else:
        unsent = {"target_w": new.target_w, "audience": new.audience, "group_name": new.group_name}
        connection.execute(schema.events.update().where(schema.events.c.id == new.id), unsent)
        assign.touch(connection, [new.id])
    return lookup.require_event(connection, new.id)


def _merged(
    event: StoredEvent, before: StoredEvent, after: StoredEvent | None
) -> StoredEvent | None:
    if after is None:
        return None
    for keys in _PARTS:
        if any(getattr(before, key) != getattr(after, key) for key in keys):
            event = replace(event, **{key: getattr(after, key) for key in keys})
    return event


def _with_stored(
    planned: list[StoredEvent], stored: list[StoredEvent]
) -> dict[StoredEvent, StoredEvent]:
    """Cancelled ones come last: an earlier change may have left some that stand for nothing."""
    found = _paired(planned, [each for each in stored if not each.cancelled])
    rest = [each for each in planned if each not in found]
    return found | _paired(rest, [each for each in stored if each.cancelled])


def _paired(
    these: Sequence[StoredEvent], those: Sequence[StoredEvent]
) -> dict[StoredEvent, StoredEvent]:
    """As many pairs as there can be, the most alike first."""

    def distance(pair: tuple[StoredEvent, StoredEvent]) -> tuple[bool, bool, bool, int]:
        one, other = pair
        apart_s = abs(one.start_s - other.start_s) + abs(one.end_s - other.end_s)
        is_namesake = other.id.startswith(one.id)
        return apart_s > 0, not is_namesake, one.direction != other.direction, apart_s

    found: dict[StoredEvent, StoredEvent] = {}
    for one, other in sorted(((one, other) for one in these for other in those), key=distance):
        if one not in found and other not in found.values():
            found[one] = other
    return found


def _stored_by_day(
    connection: sa.Connection, name: str, now_s: int
) -> dict[str, list[StoredEvent]]:
    """By the day in their ids, which is the one that they were planned for."""
    table = schema.events
    recent = table.c.schedule == name, table.c.start_s > now_s - assign.HORIZON_S
    by_day = defaultdict(list)
    for row in connection.execute(table.select().where(*recent).order_by(table.c.id)):
        by_day[row.id.removeprefix(f"{name}-").partition("-")[0]].append(StoredEvent.of(row))
    return by_day


def _days(first: date, last: date) -> list[date]:
    return [date.fromordinal(ordinal) for ordinal in range(first.toordinal(), last.toordinal() + 1)]
