"""Forecasts of the outdoor temperature, by station. They never enter a baseline."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import sqlalchemy as sa

from flexmeter.events import Event
from flexmeter.units import DAY_S, DAY_SLOTS, HOUR_SLOTS, SLOT_S
from flexmeter_host.aggregator import readings
from flexmeter_host.aggregator.database import Database, among
from flexmeter_host.aggregator.programme import lookup
from flexmeter_host.aggregator.protocol import MAX_OUTDOOR_CC
from flexmeter_host.aggregator.readings import USUAL_STATION
from flexmeter_host.aggregator.schema import members, meters, offers
from flexmeter_host.aggregator.schema import readings as stored
from flexmeter_host.arrays import Floats
from flexmeter_host.errors import InputError
from flexmeter_host.files import ReadOptions, Table, read_temperature
from flexmeter_host.files.table import listed
from flexmeter_host.output.formats import iso_stamp

BEHIND_S, AHEAD_S = DAY_S, 8 * DAY_S
"""What is kept of a forecast. Its past shows how a home's sensor differs from it."""
_KINDS: tuple[readings.Kind, ...] = ("station", "forecast")  # a posted series may run ahead too
_LIMIT_C = MAX_OUTDOOR_CC // 100
_MOST_OFFSET_C = 5
_OVERLAP_SLOTS = 6 * HOUR_SLOTS


def store(db: Database, station: str, start_s: int, outdoor_c: Floats) -> int:
    """Replaces that time of the station's forecast. Gives the time until which it goes."""
    now_s = db.now_s() // SLOT_S * SLOT_S
    slots = (BEHIND_S + AHEAD_S) // SLOT_S
    given = Table(start_s, [station], outdoor_c[:, None]).window(now_s - BEHIND_S, slots)
    values = given.column(station)
    if (np.abs(values) > _LIMIT_C).any():
        raise InputError(f"the forecast goes beyond ±{_LIMIT_C} °C; check its unit")
    known = np.flatnonzero(~np.isnan(values))
    until_s = given.start_s + (int(known.max(initial=-1)) + 1) * SLOT_S
    if until_s <= now_s + SLOT_S:
        raise InputError(f"the forecast has no temperature after {iso_stamp(now_s)}; give a newer")
    with db.write() as connection:
        if station != USUAL_STATION and station not in _stations(connection):
            lookup.require_group(connection, station)
        merged = readings.merge(
            connection, "forecast", [station], given.start_s, 100 * values[None]
        )
        merged.store(connection)
        if merged.rows:  # whoever asks next gets offers for the new weather
            connection.execute(offers.update().values(asked_s=0))
    return until_s


def store_file(db: Database, station: str, path: Path, options: ReadOptions) -> int:
    table = read_temperature(path, options)
    if len(table.names) > 1:
        raise InputError(f"{path}: holds {listed(table.names)}; choose one with --column")
    return store(db, station, table.start_s, table.values[:, 0])


def for_homes(
    connection: sa.Connection, ids: Sequence[str], start_s: int, slots: int
) -> dict[str, Floats]:
    """In °C, from the forecast for its smallest group, its meter's station or all homes.

    Homes without one that reaches the last slot are left out.
    Those of one station share one array.
    """
    series: dict[str, Floats] = {}
    for kind in _KINDS:
        named = sa.select(stored.c.name).where(stored.c.kind == kind).distinct()
        names = list(connection.scalars(named))
        weeks = readings.fetch(connection, kind, names, start_s, start_s + slots * SLOT_S)
        found = {name: readings.series(own, start_s, slots) / 100 for name, own in weeks.items()}
        series |= {name: values for name, values in found.items() if not np.isnan(values[-1])}
    grouped = sa.select(members.c.group_name, members.c.home).where(
        members.c.group_name.in_(series)
    )
    groups = defaultdict(list)
    for group, home in connection.execute(grouped):
        groups[group].append(home)
    query = sa.select(meters.c.home, meters.c.station).where(meters.c.station.in_(series))
    chosen = dict(
        connection.execute(query.where(among(connection, meters.c.home, list(ids)))).all()
    )
    for group in sorted(groups, key=lambda group: (len(groups[group]), group), reverse=True):
        chosen |= dict.fromkeys(groups[group], group)
    stations = {home: chosen.get(home, USUAL_STATION) for home in ids}
    return {home: series[name] for home, name in stations.items() if name in series}


def mean_c(connection: sa.Connection, ids: Sequence[str], window: Event) -> float | None:
    found = list(for_homes(connection, ids, window.start, window.slots).values())
    return round(float(np.nanmean(found)), 1) if found else None


def continued(measured_c: Floats, forecast_c: Floats, now: int) -> Floats:
    """A home's own temperature until the slot `now`, then the forecast as its sensor reads."""
    lately = slice(max(0, now - DAY_SLOTS), now)
    apart_c = measured_c[lately] - forecast_c[lately]
    apart_c = apart_c[~np.isnan(apart_c)]
    offset_c = apart_c.mean() if len(apart_c) >= _OVERLAP_SLOTS else 0
    ahead_c = forecast_c + np.clip(offset_c, -_MOST_OFFSET_C, _MOST_OFFSET_C)
    is_measured = ~np.isnan(measured_c) & (np.arange(len(measured_c)) < now)
    return np.asarray(np.where(is_measured, measured_c, ahead_c))


def _stations(connection: sa.Connection) -> set[str]:
    return set(connection.scalars(sa.select(meters.c.station).distinct()))
