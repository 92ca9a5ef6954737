"""Checks and enters new events, all or none, without holding the database for long."""

import json
from itertools import pairwise
from types import SimpleNamespace

import sqlalchemy as sa

from flexmeter.checks import Invalid
from flexmeter.events import MAX_EVENT_S, Event
from flexmeter.messages import MAX_TIME_S
from flexmeter_host.aggregator import schema
from flexmeter_host.aggregator.database import among
from flexmeter_host.aggregator.errors import Conflict
from flexmeter_host.aggregator.event import StoredEvent, over_s
from flexmeter_host.aggregator.programme import assign, lookup
from flexmeter_host.aggregator.programme.release import MAX_RELEASE_SLOTS
from flexmeter_host.aggregator.schema import events
from flexmeter_host.errors import InputError


class NewEvents:
    """They share one audience. `backlog.finish` gives them their homes once they are in."""

    def __init__(self, new: list[StoredEvent], named: list[str] | None = None) -> None:
        for event in new:
            check(event)
        self.events = new
        self._unfilled = json.dumps(named)
        self._compared: set[tuple[str, int]] = set()

    def first_home(self, connection: sa.Connection) -> str | None:
        ids = sa.select(schema.homes.c.id).where(self._homes(connection))
        first: str | None = connection.scalar(ids.order_by(schema.homes.c.id).limit(1))
        return first

    def refuse_overlaps(self, connection: sa.Connection) -> None:
        """Call it first in a read. The call in the write then looks only at what has changed."""
        if not self.events:
            return
        self._refuse_taken_ids(connection)
        by_start = sorted(self.events, key=lambda event: event.start_s)
        for one, following in pairwise(by_start):
            if following.start_s < one.over_s and (home := self.first_home(connection)):
                raise assign.overlap(following, one, home)
        until_s = max(event.over_s for event in by_start)
        for other in assign.during(connection, by_start[0].start_s, until_s):
            if (other.id, other.rev) not in self._compared:
                self._compared.add((other.id, other.rev))
                for event in by_start:
                    if event.start_s < over_s(other) and other.start_s < event.over_s:
                        assign.refuse_overlap(connection, event, self._homes(connection), other)

    def insert(self, connection: sa.Connection, now_s: int) -> None:
        fresh = {"changed_s": now_s, "entered_s": now_s, "version": 0, "unfilled": self._unfilled}
        if self.events:
            connection.execute(events.insert(), [vars(event) | fresh for event in self.events])

    def _homes(self, connection: sa.Connection) -> sa.ColumnElement[bool]:
        row = SimpleNamespace(**vars(self.events[0]), unfilled=self._unfilled)
        return assign.awaited(connection, row)

    def _refuse_taken_ids(self, connection: sa.Connection) -> None:
        ids = [event.id for event in self.events]
        taken = set(
            connection.scalars(sa.select(events.c.id).where(among(connection, events.c.id, ids)))
        )
        for name in ids:
            if name in taken:
                raise Conflict(
                    f"event {name}: exists already; choose another name, or change that one"
                )
            taken.add(name)


def check(event: StoredEvent) -> None:
    lookup.checked_name(event.id, "event")
    try:
        Event(event.id, event.start_s, event.end_s, event.direction)
    except Invalid as error:
        raise InputError(f"event {event.id}: {error}") from None
    if not 0 <= event.release_slots <= MAX_RELEASE_SLOTS:
        raise InputError(f"event {event.id}: its release can take at most 4 hours")
    if event.over_s - event.start_s > MAX_EVENT_S:
        raise InputError(f"event {event.id}: with its release it must last at most 24 hours")
    if event.start_s < 0 or event.over_s > MAX_TIME_S:
        raise InputError(f"event {event.id}: must lie between the years 1970 and 2100")
