"""Which homes rest, by their schedules' lots.

A resting home's assignment is withdrawn and marked `resting`, so its gateway holds no event and
takes the day as a normal one. Afterwards it is asked only for its energy in the event's hours.
"""

import json
from collections.abc import Sequence
from datetime import date, datetime
from typing import Any

import sqlalchemy as sa

from flexmeter.units import DAY_S, SLOT_S
from flexmeter_host.aggregator.database import Database, among
from flexmeter_host.aggregator.programme.lot import Lot
from flexmeter_host.aggregator.programme.standing import IS_RESTING, REST_ASKED, REST_DRAWN
from flexmeter_host.aggregator.schema import assignments, events, homes, members, schedules
from flexmeter_host.calendars import zone_info

_ASK_AFTER_S = SLOT_S  # by then a gateway has stored the event's last interval
_ASK_WITHIN_S = 30 * DAY_S
_IS_UNASKED = IS_RESTING & (assignments.c.resting == REST_DRAWN)


def resting_homes(
    connection: sa.Connection, time_s: int, ids: Sequence[str] | None = None
) -> set[str]:
    """Those of the homes, or of all, that a schedule rests on the local day that holds `time_s`.

    It answers for any day to come too. An event that is entered by hand goes to them all the same.
    """
    chosen = sa.true() if ids is None else among(connection, homes.c.id, list(ids))
    found: set[str] = set()
    for row in connection.execute(schedules.select()).all():
        day, lot = _local_day(row, time_s), _lot_of(row)
        if day.toordinal() < row.next_day:
            found.update(_stored(connection, row, day, time_s, chosen))
        elif lot and _has_events_on(row, day):
            grouped = members.c.home == homes.c.id, members.c.group_name == row.group_name
            meant = sa.exists().where(*grouped) if row.group_name else sa.true()
            found.update(_by_lot(connection, lot, day, chosen & meant & ~homes.c.retired))
    return found


def draw(connection: sa.Connection, event: Any, which: sa.ColumnElement[bool]) -> list[str]:
    """Those of `homes` that rest during an event. In a write, since new homes take their seats."""
    if event.schedule is None:
        return []
    row = connection.execute(schedules.select().where(schedules.c.name == event.schedule)).first()
    if row is None or (lot := _lot_of(row)) is None:
        return []
    _give_seats(connection, which)
    # A home that is added afterwards, with its meter files, was never told to rest.
    was_known = homes.c.registered_s < event.start_s
    return _by_lot(connection, lot, _local_day(row, event.start_s), which & was_known)


def ask_for_energy(db: Database) -> None:
    """Makes the question due for the events that have ended. The running service calls it."""
    now_s = db.now_s()
    ended = sa.select(events.c.id).where(
        events.c.start_s.between(now_s - _ASK_WITHIN_S, now_s),
        events.c.end_s <= now_s - _ASK_AFTER_S,
        ~events.c.cancelled,
        sa.exists().where(assignments.c.event == events.c.id, _IS_UNASKED),
    )
    with db.read() as connection:
        ids = connection.scalars(ended).all()
    due_s = sa.case((assignments.c.metered.is_(None), sa.literal(now_s, sa.BigInteger)))
    for event in ids:
        with db.write() as connection:
            update = assignments.update().where(assignments.c.event == event, _IS_UNASKED)
            connection.execute(update.values(resting=REST_ASKED, due_s=due_s, attempts=0))


def _lot_of(schedule: Any) -> Lot | None:
    return Lot(schedule.rest_one_in, schedule.rest_seed) if schedule.rest_one_in else None


def _local_day(schedule: Any, time_s: int) -> date:
    return datetime.fromtimestamp(time_s, zone_info(schedule.timezone)).date()


def _has_events_on(schedule: Any, day: date) -> bool:
    weekdays = {entry["weekday"] for entry in json.loads(schedule.entries)}
    last_day = schedule.last_day or day.toordinal()
    return schedule.first_day <= day.toordinal() <= last_day and day.weekday() in weekdays


def _by_lot(
    connection: sa.Connection, lot: Lot, day: date, which: sa.ColumnElement[bool]
) -> list[str]:
    seated = sa.select(homes.c.id, homes.c.seat).where(which, homes.c.seat.is_not(None))
    return [home for home, seat in connection.execute(seated) if lot.rests(seat, day)]


def _stored(
    connection: sa.Connection, schedule: Any, day: date, time_s: int, which: sa.ColumnElement[bool]
) -> Sequence[str]:
    near = sa.select(events.c.id, events.c.start_s).where(
        events.c.schedule == schedule.name,
        events.c.start_s.between(time_s - 2 * DAY_S, time_s + 2 * DAY_S),
        ~events.c.cancelled,
    )
    ids = [event for event, at_s in connection.execute(near) if _local_day(schedule, at_s) == day]
    query = sa.select(homes.c.id).join(assignments, assignments.c.home == homes.c.id)
    rested = assignments.c.event.in_(ids), IS_RESTING
    return connection.scalars(query.where(which, *rested)).all()


def _give_seats(connection: sa.Connection, which: sa.ColumnElement[bool]) -> None:
    unseated = sa.select(homes.c.id).where(which, homes.c.seat.is_(None)).order_by(homes.c.id)
    if ids := connection.scalars(unseated).all():
        first = connection.scalar(sa.select(sa.func.coalesce(sa.func.max(homes.c.seat) + 1, 0)))
        rows = [{"home": home, "seat": seat} for seat, home in enumerate(ids, first or 0)]
        connection.execute(homes.update().where(homes.c.id == sa.bindparam("home")), rows)
