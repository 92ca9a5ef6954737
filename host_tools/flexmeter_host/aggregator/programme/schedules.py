"""Weekly schedules in local time. Their events are created as they come within the horizon."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from functools import partial
from itertools import pairwise
from types import SimpleNamespace
from typing import Any
from zoneinfo import ZoneInfo

import msgspec
import sqlalchemy as sa

from flexmeter.events import DECREASE, INCREASE
from flexmeter.units import SLOT_S
from flexmeter_host.aggregator import schema
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.errors import Conflict, NotFound
from flexmeter_host.aggregator.event import StoredEvent
from flexmeter_host.aggregator.programme import assign, backlog, events, lookup
from flexmeter_host.aggregator.programme.lot import Lot, check_lot
from flexmeter_host.aggregator.programme.new_events import NewEvents
from flexmeter_host.aggregator.schema import schedules
from flexmeter_host.calendars import zone_info
from flexmeter_host.errors import InputError

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
DAY_MINUTES = 1440
MAX_ENTRIES = 56
"""Two weeks of them still fit in a gateway."""
_MAX_NAME_LENGTH = 32  # leaves room for the date and time in an event's id
NEVER = date.max.toordinal()
"""The `next_day` of a schedule that is being removed."""
HORIZON = timedelta(seconds=assign.HORIZON_S)


@dataclass(frozen=True)
class Entry:
    weekday: int
    """0 is Monday."""
    start_minute: int
    end_minute: int
    """From the same midnight as the start, so above 1440 where it ends on the next day."""
    direction: str
    target_kw: float | None = None

    def __post_init__(self) -> None:
        if self.weekday not in range(7) or self.start_minute not in range(0, DAY_MINUTES, 15):
            raise InputError("the start must be on a weekday, on a quarter of an hour")
        if self.end_minute - self.start_minute not in range(15, DAY_MINUTES + 1, 15):
            raise InputError("the end must be on a quarter of an hour, within a day of the start")
        if self.direction not in (DECREASE, INCREASE):
            raise InputError("the direction must be decrease or increase")
        events.target_watts(self.target_kw)

    @property
    def hours(self) -> tuple[str, str]:
        """The start and end as on a clock."""
        start, end = (
            f"{m // 60 % 24:02}:{m % 60:02}" for m in (self.start_minute, self.end_minute)
        )
        return start, end

    def __str__(self) -> str:
        return f"{WEEKDAYS[self.weekday]} {'-'.join(self.hours)}"


@dataclass(frozen=True)
class Schedule:
    name: str
    timezone: str
    entries: list[Entry]
    first_day: date
    last_day: date | None = None
    group: str | None = None
    rest_one_in: int | None = None
    """One home in so many rests each day."""
    rest_seed: int = 0

    def __post_init__(self) -> None:
        check_lot(self.rest_one_in, self.rest_seed)

    @property
    def lot(self) -> Lot | None:
        return Lot(self.rest_one_in, self.rest_seed) if self.rest_one_in else None


def add(
    db: Database,
    name: str,
    entries: Sequence[Entry],
    tz: str,
    *,
    first_day: date | None = None,
    last_day: date | None = None,
    group: str | None = None,
    rest_one_in: int | None = None,
    rest_seed: int = 0,
) -> list[StoredEvent]:
    """Returns the events of its first two weeks, where an overlap refuses the whole schedule.

    Later, a home that has another event at the same time is left out of the schedule's, and
    `clashes.find` tells of it.
    """
    lookup.checked_name(name, "schedule", _MAX_NAME_LENGTH)
    zone, now_s = zone_info(tz), db.now_s()
    today = datetime.fromtimestamp(now_s, zone).date()
    first_day = max(first_day or today, today)
    check_days(name, first_day, last_day)
    schedule = Schedule(
        name, zone.key, checked_week(entries), first_day, last_day, group, rest_one_in, rest_seed
    )
    row = row_of(schedule) | {"next_day": first_day.toordinal()}
    until = first_day + HORIZON
    with db.read() as connection:
        if group is not None:
            lookup.require_group(connection, group)
        _refuse_taken(connection, name)
        new, row["next_day"] = _expand(connection, SimpleNamespace(**row), until, now_s)
        new.refuse_overlaps(connection)
    with db.write() as connection:
        _refuse_taken(connection, name)
        new.refuse_overlaps(connection)
        connection.execute(schedules.insert(), row)
        new.insert(connection, now_s)
    backlog.finish(db)
    return new.events


def remove(db: Database, name: str) -> int:
    """Cancels its events that have not started, and returns how many.

    The schedule goes last, so that a removal that was cut short can be repeated.
    """
    table, own = schema.events, schedules.c.name == name
    coming = table.c.schedule == name, ~table.c.cancelled

    def cancel(event: str, connection: sa.Connection) -> None:
        stored = StoredEvent.of(lookup.require_event(connection, event))
        if stored.state(db.now_s()) != "ended":
            events.call_off(connection, stored, db.now_s(), assign.SOON_S)
            assign.refill(connection, stored, db.now_s())

    with db.write() as connection:
        require(connection, name)
        connection.execute(schedules.update().where(own), {"next_day": NEVER})
        query = sa.select(table.c.id).where(*coming, table.c.start_s > db.now_s())
        ids = connection.scalars(query.order_by(table.c.start_s)).all()
    db.write_in_turns(partial(cancel, event) for event in ids)
    with db.write() as connection:
        connection.execute(schedules.delete().where(own))
    return len(ids)


def get(db: Database, name: str) -> Schedule:
    with db.read() as connection:
        return of_row(require(connection, name))


def find(db: Database) -> list[Schedule]:
    with db.read() as connection:
        return [of_row(row) for row in connection.execute(schedules.select().order_by("name"))]


def extend(db: Database) -> int:
    """Creates the events that have come within the horizon. The running service calls it."""
    now_s = db.now_s()
    until = date(1970, 1, 1) + timedelta(seconds=now_s) + HORIZON
    last_day = sa.func.coalesce(schedules.c.last_day, until.toordinal())
    behind = schedules.select().where(schedules.c.next_day <= until.toordinal())
    behind = behind.where(schedules.c.next_day <= last_day).order_by("name")
    with db.read() as connection:
        names = [row.name for row in connection.execute(behind)]
    made = 0
    for name in names:
        with db.write() as connection:
            for row in connection.execute(behind.where(schedules.c.name == name)).all():
                new, next_day = _expand(connection, row, until, now_s)
                new.insert(connection, now_s)
                update = schedules.update().where(schedules.c.name == name)
                connection.execute(update, {"next_day": next_day})
                made += len(new.events)
        backlog.finish(db)
    return made


def _expand(connection: sa.Connection, row: Any, until: date, now_s: int) -> tuple[NewEvents, int]:
    """The schedule's next events, and the first day that they leave out."""
    schedule = of_row(row)
    last = min(until, schedule.last_day or until).toordinal()
    made = [
        replace(event, id=lookup.free_event_id(connection, event.id))
        for day in range(row.next_day, last + 1)
        for event in events_on(schedule, date.fromordinal(day))
        if event.start_s >= now_s  # what fell due while no service ran is not made up for
    ]
    return NewEvents(made), last + 1


def events_on(schedule: Schedule, day: date) -> Iterator[StoredEvent]:
    if not schedule.first_day <= day <= (schedule.last_day or day):
        return
    zone = zone_info(schedule.timezone)
    for entry in schedule.entries:
        if entry.weekday != day.weekday():
            continue
        start_s, end_s = (_instant_s(day, m, zone) for m in (entry.start_minute, entry.end_minute))
        if start_s < end_s:
            yield StoredEvent(
                id=f"{schedule.name}-{day:%y%m%d}-{entry.hours[0].replace(':', '')}",
                start_s=start_s,
                end_s=min(end_s, start_s + DAY_MINUTES * 60),
                direction=entry.direction,
                target_w=events.target_watts(entry.target_kw),
                audience="group" if schedule.group else "all",
                group_name=schedule.group,
                schedule=schedule.name,
            )


def _instant_s(day: date, minute: int, zone: ZoneInfo) -> int:
    """A time that occurs twice is its first; one that the clock skips is the moment of the skip."""
    wall = datetime.combine(day, time()) + timedelta(minutes=minute)
    while True:
        time_s = int(wall.replace(tzinfo=zone).timestamp())
        if datetime.fromtimestamp(time_s, zone).replace(tzinfo=None) == wall:
            return time_s
        wall += timedelta(seconds=SLOT_S)


def check_days(name: str, first_day: date, last_day: date | None) -> None:
    if first_day.year >= 2099 or (last_day and last_day < first_day):
        raise InputError(f"schedule {name}: has no day from today to 2098; check its two dates")


def checked_week(entries: Sequence[Entry]) -> list[Entry]:
    if not 0 < len(entries) <= MAX_ENTRIES:
        raise InputError(f"a schedule must have 1 to {MAX_ENTRIES} events a week")
    ordered = sorted(entries, key=lambda entry: (entry.weekday, entry.start_minute))
    for index, (one, following) in enumerate(pairwise([*ordered, ordered[0]]), 1):
        days_later = following.weekday - one.weekday + 7 * (index == len(ordered))
        if one.end_minute > following.start_minute + days_later * DAY_MINUTES:
            raise InputError(f"{one} overlaps {following}; shorten or remove one")
    return ordered


def _row(connection: sa.Connection, name: str) -> Any:
    return connection.execute(schedules.select().where(schedules.c.name == name)).first()


def _refuse_taken(connection: sa.Connection, name: str) -> None:
    if _row(connection, name):
        raise Conflict(f"schedule {name}: exists already; change that one, or choose another name")


def require(connection: sa.Connection, name: str) -> Any:
    if row := _row(connection, lookup.checked_name(name, "schedule")):
        return row
    raise NotFound(f"no schedule is named {name}; see `flexmeter schedules list`")


def row_of(schedule: Schedule) -> dict[str, Any]:
    """Without `next_day`."""
    return {
        "name": schedule.name,
        "timezone": schedule.timezone,
        "group_name": schedule.group,
        "first_day": schedule.first_day.toordinal(),
        "last_day": schedule.last_day.toordinal() if schedule.last_day else None,
        "entries": msgspec.json.encode(schedule.entries).decode(),
        "rest_one_in": schedule.rest_one_in,
        "rest_seed": schedule.rest_seed,
    }


def of_row(row: Any) -> Schedule:
    entries = msgspec.json.decode(row.entries, type=list[Entry])
    last_day = date.fromordinal(row.last_day) if row.last_day else None
    first_day = date.fromordinal(row.first_day)
    lot = row.rest_one_in, row.rest_seed or 0
    return Schedule(row.name, row.timezone, entries, first_day, last_day, row.group_name, *lot)
