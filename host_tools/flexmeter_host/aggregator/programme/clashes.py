"""Finds the homes that an event leaves out, because they have another event at the same time.

An overlap is refused where somebody asks for it. It can still come about by itself: a schedule
grows into an event that was entered long ahead, or a home joins a second group.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any

import sqlalchemy as sa

from flexmeter.messages import MAX_TIME_S
from flexmeter_host.aggregator import schema
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.event import over_s
from flexmeter_host.aggregator.programme import assign, lookup, schedules
from flexmeter_host.aggregator.programme.standing import IS_RESTING
from flexmeter_host.calendars import zone_info
from flexmeter_host.output.formats import counted


@dataclass(frozen=True)
class Clash:
    event: str
    start_s: int
    end_s: int
    schedule: str | None
    is_created: bool
    """False for an event that its schedule will create once it comes within two weeks."""
    homes: int
    others: list[str]
    """The events that have those homes."""

    def __str__(self) -> str:
        verb = "leaves" if self.is_created else f"of schedule {self.schedule} will leave"
        return (
            f"event {self.event} {verb} out {counted(self.homes, 'home')}, since it overlaps "
            f"{lookup.some(self.others)}; change or cancel one of them, and the homes are back"
        )


def find(db: Database) -> list[Clash]:
    """Of the events that have not ended, and of those that schedules will create, by start."""
    with db.read() as connection:
        unfinished = assign.during(connection, db.now_s(), MAX_TIME_S)
        found = [_clash(connection, event, unfinished, is_created=True) for event in unfinished]
        for event in _foreseen(connection, list(unfinished)):
            found.append(_clash(connection, event, unfinished, is_created=False))
    return sorted(filter(None, found), key=lambda clash: (clash.start_s, clash.event))


def of_event(connection: sa.Connection, event: Any) -> Clash | None:
    if event.cancelled:
        return None
    others = assign.during(connection, event.start_s, over_s(event))
    return _clash(connection, event, others, is_created=True)


def _clash(connection: sa.Connection, event: Any, events: Any, is_created: bool) -> Clash | None:
    overlapping = [
        other
        for other in events
        if other.start_s < over_s(event) and event.start_s < over_s(other) and other.id != event.id
    ]
    if not overlapping:
        return None
    homes = schema.homes
    wanted = assign.audience(event) & (homes.c.registered_s < event.start_s)
    if is_created:
        own = schema.assignments.c.event == event.id, schema.assignments.c.home == homes.c.id
        rests = sa.exists().where(*own, IS_RESTING).correlate(homes)
        wanted &= ~assign.taking_part(connection, event) & ~rests
    left_out: set[str] = set()
    others = []
    for other in overlapping:
        query = sa.select(homes.c.id).where(wanted, assign.taking_part(connection, other))
        if busy := connection.scalars(query).all():
            left_out.update(busy)
            others.append(other.id)
    if not left_out:
        return None
    return Clash(
        event=event.id,
        start_s=event.start_s,
        end_s=event.end_s,
        schedule=event.schedule,
        is_created=is_created,
        homes=len(left_out),
        others=others,
    )


def _foreseen(connection: sa.Connection, events: list[Any]) -> Iterator[Any]:
    """What the schedules have yet to create on the days around these events."""
    for row in connection.execute(schema.schedules.select()).all():
        schedule, zone = schedules.of_row(row), zone_info(row.timezone)
        days: set[date] = set()
        for event in events:
            day = datetime.fromtimestamp(event.start_s, zone).date()
            days.update(day + timedelta(step) for step in (-1, 0, 1))
        for day in sorted(days):
            if day.toordinal() >= row.next_day:
                yield from schedules.events_on(schedule, day)
