"""Reads a fleet from the aggregator's database: shared intervals, and who was in which event."""

from collections import defaultdict
from typing import Any

import numpy as np
import sqlalchemy as sa

from flexmeter.calendar import Calendar
from flexmeter.events import Event
from flexmeter.units import DAY_S, SLOT_S
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.programme import assign, lookup
from flexmeter_host.aggregator.schema import assignments, events, homes, intervals, members
from flexmeter_host.aggregator.sharing.intervals import load as load_series
from flexmeter_host.errors import InputError
from flexmeter_host.files import Inputs, Table
from flexmeter_host.studies.fleet import Fleet

MAX_HOME_DAYS = 500_000
"""Load and temperature then take 0.8 GB."""


def read_database(
    db: Database,
    calendar: Calendar,
    *,
    group: str | None = None,
    from_s: int | None = None,
    until_s: int | None = None,
) -> Fleet:
    """The homes that share their intervals, and their events that have begun.

    A target was set for all homes of its event, so it is scaled to the share of them that is here.
    """
    with db.read() as connection:
        names, start_s, end_s = _extent(connection, group, from_s, until_s)
        slots = (end_s - start_s) // SLOT_S
        power_w, outdoor_c = (np.empty((slots, len(names)), order="F") for _ in range(2))
        for index, name in enumerate(names):
            series = load_series(connection, name, start_s, slots)
            power_w[:, index] = np.array(series.power_w, float)
            outdoor_c[:, index] = np.array(series.outdoor_cc, float) / 100
        controls = set(connection.scalars(sa.select(homes.c.id).where(assign.IS_CONTROL)))
        rows, asked = _events(connection, start_s, min(end_s, db.now_s()))
    audiences = {row.id: frozenset(asked[row.id]).intersection(names) for row in rows}
    rows = [row for row in rows if audiences[row.id]]
    inputs = Inputs(
        Table(start_s, names, power_w),
        [Event(row.id, row.start_s, row.end_s, row.direction) for row in rows],
        None if np.isnan(outdoor_c).all() else Table(start_s, names, outdoor_c),
        [name for name in names if name in controls],
    )
    targets_w = {
        row.id: row.target_w * len(audiences[row.id]) / len(asked[row.id])
        for row in rows
        if row.target_w is not None
    }
    return Fleet(inputs, calendar, targets_w, audiences)


def _extent(
    connection: sa.Connection, group: str | None, from_s: int | None, until_s: int | None
) -> tuple[list[str], int, int]:
    day = intervals.c.day
    query = sa.select(intervals.c.home, sa.func.min(day), sa.func.max(day))
    if group is not None:
        lookup.require_group(connection, group)
        grouped = sa.select(members.c.home).where(members.c.group_name == group)
        query = query.where(intervals.c.home.in_(grouped))
    if from_s is not None:
        query = query.where(day >= from_s // DAY_S)
    if until_s is not None:
        query = query.where(day <= (until_s - 1) // DAY_S)
    rows = connection.execute(query.group_by(intervals.c.home).order_by(intervals.c.home)).all()
    if not rows:
        raise InputError(
            "the database has no shared intervals for those homes and that time; studies need "
            "share_intervals in the gateways' configuration, or a load file"
        )
    start_s, end_s = min(row[1] for row in rows) * DAY_S, (max(row[2] for row in rows) + 1) * DAY_S
    if (days := (end_s - start_s) // DAY_S) * len(rows) > MAX_HOME_DAYS:
        raise InputError(
            f"{len(rows)} homes over {days} days are more than the {MAX_HOME_DAYS:,} home-days "
            "that a study reads; narrow them with --group, --from or --until"
        )
    start_s = max(start_s, (from_s or start_s) // SLOT_S * SLOT_S)
    end_s = min(end_s, -(-(until_s or end_s) // SLOT_S) * SLOT_S)
    return [row[0] for row in rows], start_s, end_s


def _events(
    connection: sa.Connection, start_s: int, end_s: int
) -> tuple[list[Any], dict[str, list[str]]]:
    within = (~events.c.cancelled, events.c.end_s > start_s, events.c.start_s < end_s)
    ordered = sa.select(events).where(*within).order_by(events.c.start_s, events.c.id)
    # A home that opts out while the event runs has been disturbed by it, so it stays.
    acted = sa.or_(
        ~assignments.c.observe & assignments.c.opt_out_s.is_(None),
        assignments.c.opt_out_s > events.c.start_s,
    )
    pairs = sa.select(assignments.c.event, assignments.c.home).where(
        assignments.c.event == events.c.id, *within, acted, ~assignments.c.withdrawn
    )
    asked = defaultdict(list)
    for event, home in connection.execute(pairs):
        asked[event].append(home)
    return list(connection.execute(ordered)), asked
