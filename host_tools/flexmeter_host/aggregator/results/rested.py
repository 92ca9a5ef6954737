"""Sets the homes that got events against those that rested, beside the sum of their reports."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date, datetime
from itertools import compress
from typing import Any

import numpy as np
import sqlalchemy as sa

from flexmeter.events import DECREASE, INCREASE
from flexmeter.units import HOUR_SLOTS, SLOT_S, slots_to_wh
from flexmeter_host.aggregator import readings
from flexmeter_host.aggregator.checks import RATING_W
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.programme import assign, lookup
from flexmeter_host.aggregator.programme.events import starting
from flexmeter_host.aggregator.programme.standing import (
    FILTERS,
    HOLD,
    IS_RESTING,
    OVER_S,
    STANDING,
    WAS_STILL_HELD,
)
from flexmeter_host.aggregator.protocol import parse_report
from flexmeter_host.aggregator.results import randomised, totals
from flexmeter_host.aggregator.results.randomised import Estimate
from flexmeter_host.aggregator.results.sums import Energy, over_days
from flexmeter_host.aggregator.schema import assignments, events, home_settings, homes, reports
from flexmeter_host.aggregator.sharing import intervals
from flexmeter_host.arrays import Flags, Floats
from flexmeter_host.calendars import zone_info


@dataclass(frozen=True)
class Comparison:
    """Of the ended events of one direction in which homes rested."""

    direction: str
    events: int
    compared: int
    """The events with two measured homes in each group. The figures below are of these."""
    acted: int
    """Homes times events: got the event and were measured, with or without a baseline."""
    counted: int
    """Those of them whose reports count. The others opted out, or have no baseline."""
    rested: int
    unmeasured: int
    """Rested too, and are left out: their energy is not known, or they had another event."""
    estimate: Estimate | None
    reported: Energy


def compare(
    db: Database,
    tz: str = "UTC",
    *,
    from_s: int | None = None,
    until_s: int | None = None,
    event: str | None = None,
) -> list[Comparison]:
    """One for each direction that has such events. `tz` tells which events share a day."""
    has_rested = sa.exists().where(assignments.c.event == events.c.id, IS_RESTING)
    query = events.select().where(*starting(from_s, until_s), db.now_s() >= OVER_S)
    query = query.where(events.c.schedule.is_not(None), ~events.c.cancelled, has_rested)
    with db.read() as connection:
        if event is not None:
            query = query.where(events.c.id == lookup.require_event(connection, event).id)
        rows = connection.execute(query.order_by(events.c.start_s, events.c.id)).all()
    ways = ([row for row in rows if row.direction == way] for way in (DECREASE, INCREASE))
    return [_comparison(db, own, tz) for own in ways if own]


def _comparison(db: Database, rows: list[Any], tz: str) -> Comparison:
    found = [totals.of_event(db, row.id) for row in rows]
    actual_wh, rested = _energies_wh(db, rows)
    is_kept = randomised.is_comparable(actual_wh, rested)
    kept = list(compress(found, is_kept))
    days: dict[date, list[Energy]] = defaultdict(list)
    for total in kept:
        days[datetime.fromtimestamp(total.event.start_s, zone_info(tz)).date()].append(total.energy)
    return Comparison(
        direction=rows[0].direction,
        events=len(found),
        compared=len(kept),
        acted=int((~np.isnan(actual_wh) & ~rested)[is_kept].sum()),
        counted=sum(total.counts.counted for total in kept),
        rested=int(rested[is_kept].sum()),
        unmeasured=sum(total.counts.resting for total in found) - int(rested.sum()),
        estimate=randomised.estimate(actual_wh, rested),
        reported=over_days(days.values()),
    )


def _energies_wh(db: Database, rows: list[Any]) -> tuple[Floats, Flags]:
    """`[event, home]`: what was measured, and whether that was at rest."""
    with db.read() as connection:
        places = {home: at for at, home in enumerate(connection.scalars(sa.select(homes.c.id)))}
        actual_wh = np.full((len(rows), len(places)), np.nan)
        rested = np.zeros(actual_wh.shape, bool)
        for index, row in enumerate(rows):
            for is_resting, read in ((False, _acted_wh), (True, _rested_wh)):
                energies_wh = read(connection, row)
                cells = index, [places[home] for home in energies_wh]
                actual_wh[cells], rested[cells] = list(energies_wh.values()), is_resting
            db.give_way()
    return actual_wh, rested


def _acted_wh(connection: sa.Connection, event: Any) -> dict[str, int]:
    """Homes that opted out stay in, since some of those that rested would have done so too."""
    query = sa.select(assignments.c.home, reports.c.actual_wh).select_from(STANDING)
    query = query.where(
        assignments.c.event == event.id,
        FILTERS["participant"] | FILTERS["opted_out"],
        ~assignments.c.withdrawn,
        reports.c.status != "incomplete",
        reports.c.actual_wh.is_not(None),
        sa.func.coalesce(HOLD, "released") == "released",
    )
    if not event.release_slots:
        return dict(connection.execute(query).all())
    # Rested homes are measured in the event's hours, so only those hours can be compared.
    whole = query.add_columns(reports.c.payload).where(
        sa.func.coalesce(assignments.c.start_s, event.start_s) == event.start_s
    )
    rows, slots = connection.execute(whole).all(), (event.end_s - event.start_s) // SLOT_S
    if len(rows) < len(connection.execute(query).all()):
        return {}  # some started later, and the others alone would overstate the fleet
    return {
        home: slots_to_wh(sum(filter(None, parse_report(payload).actual_w[:slots])))
        for home, _, payload in rows
    }


def _rested_wh(connection: sa.Connection, event: Any) -> dict[str, int]:
    """As a gateway has told it, or else from meter files or shared intervals."""
    own = reports.c.event == assignments.c.event, reports.c.home == assignments.c.home
    shares = sa.exists().where(home_settings.c.home == homes.c.id).label("shares")
    facts = assignments.c.rested_wh, assignments.c.metered, homes.c.rating_w, shares
    query = sa.select(homes.c.id, *facts).join(assignments, assignments.c.home == homes.c.id)
    query = query.join(events, events.c.id == assignments.c.event).where(
        assignments.c.event == event.id,
        IS_RESTING,
        ~assignments.c.observe,
        ~sa.exists().where(*own),  # it had the event, and heard too late that it was to rest
        ~WAS_STILL_HELD,
        ~assign.is_busy(connection, event, homes.c.id),
    )
    rows, slots = connection.execute(query).all(), (event.end_s - event.start_s) // SLOT_S
    metered = [row.id for row in rows if row.metered]
    loads_w = readings.load_w(connection, metered, event.start_s, slots)
    sums_w = dict(zip(metered, loads_w.sum(axis=1), strict=True))
    found = {}
    for row in rows:
        sum_w = sums_w.get(row.id, np.nan)
        if row.rested_wh is not None:
            sum_w = row.rested_wh * HOUR_SLOTS
        elif row.shares and not row.metered:
            shared_w = intervals.load(connection, row.id, event.start_s, slots).power_w
            sum_w = np.array(shared_w, float).sum()
        if abs(sum_w) <= slots * (row.rating_w or RATING_W["house"]):  # which NaN is not
            found[row.id] = round(sum_w / HOUR_SLOTS)
    return found
