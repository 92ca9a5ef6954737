"""Reads a fleet from the aggregator's database: its intervals, and who was in which event."""

from collections import defaultdict
from typing import Any

import numpy as np
import sqlalchemy as sa

from flexmeter.calendar import Calendar
from flexmeter.events import Event
from flexmeter.units import DAY_S, SLOT_S
from flexmeter_host.aggregator import readings
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.programme import assign, lookup
from flexmeter_host.aggregator.programme.standing import OVER_S, OWN_START_S, OWN_TIME
from flexmeter_host.aggregator.schema import assignments, events, homes, intervals, members, meters
from flexmeter_host.aggregator.sharing.intervals import load as load_series
from flexmeter_host.arrays import Floats
from flexmeter_host.errors import InputError
from flexmeter_host.files import Inputs, Table
from flexmeter_host.studies.fleet import Fleet

MAX_HOME_DAYS = 500_000
"""Load and temperature then take 0.8 GB."""


class NoIntervals(InputError):
    """None of the homes shares its intervals or has had a meter file."""


def read_database(
    db: Database,
    calendar: Calendar,
    *,
    group: str | None = None,
    from_s: int | None = None,
    until_s: int | None = None,
    most_homes: int | None = None,
) -> Fleet:
    """The homes that share their intervals or have meter files, and their events that have begun.

    With `most_homes`, a fleet that is larger, or too large to read, gives an even sample.

    A target was set for all homes of its event, so it is scaled to the share of them that is here.
    An event whose homes have their own times comes as one part for each time, without a target.
    """
    with db.read() as connection:
        names, start_s, end_s = _extent(connection, group, from_s, until_s, most_homes)
        slots = (end_s - start_s) // SLOT_S
        power_w, outdoor_c = (np.empty((slots, len(names)), order="F") for _ in range(2))
        for index, name in enumerate(names):
            power_w[:, index], outdoor_c[:, index] = _series(connection, name, start_s, slots)
        controls = set(connection.scalars(sa.select(homes.c.id).where(assign.IS_CONTROL)))
        rows, asked = _events(connection, start_s, min(end_s, db.now_s()))
    parts, audiences, targets_w = [], {}, {}
    for row in rows:
        is_whole = list(asked[row.id]) == [(row.start_s, row.end_s)]
        for index, (span, ids) in enumerate(sorted(asked[row.id].items()), 1):
            name = row.id if is_whole else f"{row.id}/{index}"
            if here := frozenset(ids).intersection(names):
                parts.append(Event(name, *span, row.direction))
                audiences[name] = here
                if is_whole and row.target_w is not None:
                    targets_w[name] = row.target_w * len(here) / len(ids)
    inputs = Inputs(
        Table(start_s, names, power_w),
        sorted(parts, key=lambda event: event.start),
        None if np.isnan(outdoor_c).all() else Table(start_s, names, outdoor_c),
        [name for name in names if name in controls],
    )
    return Fleet(inputs, calendar, targets_w, audiences)


def _series(
    connection: sa.Connection, home: str, start_s: int, slots: int
) -> tuple[Floats, Floats]:
    """Load and temperature. A gateway's are never filled up from a meter, which is another load."""
    is_shared = sa.exists().where(intervals.c.home == home)
    is_metered = sa.exists().where(homes.c.id == home, homes.c.metered.is_not(None))
    query = sa.select(meters.c.station).where(meters.c.home == home, is_metered | ~is_shared)
    if (station := connection.scalar(query)) is not None:
        return readings.of_home(connection, home, station, start_s, slots)
    series = load_series(connection, home, start_s, slots)
    return np.array(series.power_w, float), np.array(series.outdoor_cc, float) / 100


def _extent(
    connection: sa.Connection,
    group: str | None,
    from_s: int | None,
    until_s: int | None,
    most_homes: int | None,
) -> tuple[list[str], int, int]:
    day = intervals.c.day
    shared = sa.select(
        intervals.c.home, sa.func.min(day).label("first"), sa.func.max(day).label("last")
    )
    read = sa.select(meters.c.home, meters.c.from_s // DAY_S, (meters.c.until_s - 1) // DAY_S)
    both = sa.union_all(
        shared.group_by(intervals.c.home), read.where(meters.c.from_s.is_not(None))
    ).subquery()
    query = sa.select(both.c.home, sa.func.min(both.c.first), sa.func.max(both.c.last))
    if group is not None:
        lookup.require_group(connection, group)
        grouped = sa.select(members.c.home).where(members.c.group_name == group)
        query = query.where(both.c.home.in_(grouped))
    if from_s is not None:
        query = query.where(both.c.last >= from_s // DAY_S)
    if until_s is not None:
        query = query.where(both.c.first <= (until_s - 1) // DAY_S)
    rows = connection.execute(query.group_by(both.c.home).order_by(both.c.home)).all()
    if not rows:
        raise NoIntervals(
            "the database has no shared intervals for those homes and that time; studies need "
            "share_intervals in the gateways' configuration, meter files, or a load file"
        )
    start_s, end_s = min(row[1] for row in rows) * DAY_S, (max(row[2] for row in rows) + 1) * DAY_S
    start_s = max(start_s, (from_s or start_s) // SLOT_S * SLOT_S)
    end_s = min(end_s, -(-(until_s or end_s) // SLOT_S) * SLOT_S)
    days = max(1, -(-(end_s - start_s) // DAY_S))
    if most_homes is not None:
        count = min(len(rows), most_homes, MAX_HOME_DAYS // days)
        rows = [rows[index * len(rows) // count] for index in range(count)]
    if days * len(rows) > MAX_HOME_DAYS:
        raise InputError(
            f"{len(rows)} homes over {days} days are more than the {MAX_HOME_DAYS:,} home-days "
            "that a study reads; narrow them with --group, --from or --until"
        )
    return [row[0] for row in rows], start_s, end_s


def _events(
    connection: sa.Connection, start_s: int, end_s: int
) -> tuple[list[Any], dict[str, dict[tuple[int, int], list[str]]]]:
    within = (~events.c.cancelled, start_s < OVER_S, events.c.start_s < end_s)
    ordered = sa.select(events).where(*within).order_by(events.c.start_s, events.c.id)
    # A home that opts out while the event runs has been disturbed by it, so it stays.
    acted = sa.or_(
        ~assignments.c.observe & assignments.c.opt_out_s.is_(None),
        assignments.c.opt_out_s > OWN_START_S,
    )
    pairs = sa.select(assignments.c.event, assignments.c.home, *OWN_TIME).where(
        assignments.c.event == events.c.id, *within, acted, ~assignments.c.withdrawn
    )
    asked: dict[str, dict[tuple[int, int], list[str]]] = defaultdict(dict)
    for event, home, own_start_s, own_end_s in connection.execute(pairs):
        asked[event].setdefault((own_start_s, own_end_s), []).append(home)
    return list(connection.execute(ordered)), asked
