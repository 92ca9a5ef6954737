"""The homes that have had a meter file, the record of loads, and a home's stored readings."""

from dataclasses import dataclass

import sqlalchemy as sa

from flexmeter.units import SLOT_S
from flexmeter_host.aggregator import readings
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.errors import NotFound
from flexmeter_host.aggregator.paging import Page, fetch_page
from flexmeter_host.aggregator.programme import lookup
from flexmeter_host.aggregator.programme.homes import SOURCE, matching
from flexmeter_host.aggregator.programme.standing import Source
from flexmeter_host.aggregator.schema import homes, meter_loads, meters
from flexmeter_host.arrays import Floats


@dataclass(frozen=True)
class Meter:
    home: str
    channel: str
    station: str
    from_s: int | None
    until_s: int | None
    """Its readings lie between the two."""
    retired: bool
    source: Source
    """`gateway` where it has got one since."""


@dataclass(frozen=True)
class Load:
    """The counts are of quarters of an hour, of load and temperature together."""

    at_s: int
    who: str
    file: str
    """From outside: escape it."""
    homes: int
    from_s: int
    until_s: int
    new: int
    corrected: int
    removed: int


def find(
    db: Database,
    *,
    group: str | None = None,
    search: str = "",
    limit: int | None = None,
    offset: int = 0,
) -> Page[Meter]:
    """Those whose readings end soonest come first, and last those that need no more."""
    query = sa.select(meters, homes.c.retired, SOURCE).join(homes, homes.c.id == meters.c.home)
    needs_none = homes.c.retired | homes.c.metered.is_(None)
    query = query.order_by(needs_none, meters.c.until_s.nulls_first(), meters.c.home)
    with db.read() as connection:
        query = query.where(*matching(connection, group, search))
        return fetch_page(connection, query, lambda row: Meter(**row._mapping), limit, offset)


def loads(db: Database, *, limit: int | None = None, offset: int = 0) -> Page[Load]:
    """Newest first."""
    query = sa.select(*(column for column in meter_loads.c if column.name != "id"))
    with db.read() as connection:
        query = query.order_by(meter_loads.c.id.desc())
        return fetch_page(connection, query, lambda row: Load(**row._mapping), limit, offset)


def stored(
    db: Database, home: str, from_s: int | None = None, until_s: int | None = None
) -> tuple[int, Floats, Floats]:
    """The first slot's start, and from there the load in W and the temperature in °C."""
    with db.read() as connection:
        lookup.require_homes(connection, [home])
        row = connection.execute(meters.select().where(meters.c.home == home)).first()
        if row is None:
            raise NotFound(f"home {home} has had no meter file; see `flexmeter meters list`")
        start_s = max(row.from_s or 0, (from_s or 0) // SLOT_S * SLOT_S)
        end_s = (row.until_s or 0) if until_s is None else min(row.until_s or 0, until_s)
        slots = max(0, (end_s - start_s) // SLOT_S)
        return start_s, *readings.of_home(connection, home, row.station, start_s, slots)


def programme_zone(db: Database) -> str | None:
    with db.read() as connection:
        return lookup.rule_at(connection, db.now_s()).timezone
