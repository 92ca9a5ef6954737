"""The outdoor temperature for a home that has no sensor: a posted series, or its neighbours'.

The gateway stores what it is told as it does a sensor's reading, and shares it with its intervals.
So a later correction here changes no report, and an audit sees what the gateway saw. A gateway
gives only its own sensor's reading in health, so no median feeds on itself.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median
from typing import Literal

import msgspec
import numpy as np
import sqlalchemy as sa

from flexmeter.units import SLOT_S
from flexmeter_host.aggregator import readings
from flexmeter_host.aggregator.database import Database, among
from flexmeter_host.aggregator.programme import lookup
from flexmeter_host.aggregator.protocol import MAX_OUTDOOR_CC, parse_health
from flexmeter_host.aggregator.readings import USUAL_STATION
from flexmeter_host.aggregator.schema import health, homes, members, meters

MIN_NEIGHBOURS = 3  # with fewer, one sensor in the sun would set the median
_POSTED_SLOTS = 12  # observations are posted after their hour, so the last one stands for a while
_HEARD_S = 2 * SLOT_S + 300
_KEPT_S = 300

Source = Literal["sensor", "posted", "station", "neighbours", "none"]


@dataclass(frozen=True)
class Outdoor:
    home: str
    source: Source
    outdoor_cc: int | None = None
    name: str | None = None
    """Of the station, or of the neighbours' group. Neighbours without one are the whole fleet."""


@dataclass(frozen=True)
class Neighbours:
    """What the homes' own sensors have lately read."""

    at_s: int
    sensors_cc: dict[str, int]
    medians_cc: dict[str | None, int]
    """By group, and under `None` for the fleet."""
    sizes: dict[str, int]
    """The homes in each group."""


def neighbours(connection: sa.Connection, now_s: int) -> Neighbours:
    """It reads every home's health, so it is not for each message."""
    lately = health.c.heard_s.between(now_s - _HEARD_S, now_s + _HEARD_S)
    query = sa.select(health.c.home, health.c.payload).join(homes, homes.c.id == health.c.home)
    sensors_cc = {}
    for home, payload in connection.execute(query.where(lately, ~homes.c.retired)):
        value = parse_health(payload).outdoor_cc
        if isinstance(value, int) and abs(value) <= MAX_OUTDOOR_CC:
            sensors_cc[home] = value
    values: defaultdict[str | None, list[int]] = defaultdict(list, {None: [*sensors_cc.values()]})
    sizes: defaultdict[str, int] = defaultdict(int)
    for group, home in connection.execute(sa.select(members.c.group_name, members.c.home)):
        sizes[group] += 1
        if home in sensors_cc:
            values[group].append(sensors_cc[home])
    medians_cc = {g: round(median(v)) for g, v in values.items() if len(v) >= MIN_NEIGHBOURS}
    return Neighbours(now_s, sensors_cc, medians_cc, dict(sizes))


def for_homes(
    connection: sa.Connection, ids: Sequence[str], now_s: int, around: Neighbours
) -> list[Outdoor]:
    """What each would be told now. Of a home's groups, the smallest is taken to be the nearest."""
    ids = list(ids)
    groups: defaultdict[str, list[str]] = defaultdict(list)
    query = sa.select(members.c.home, members.c.group_name)
    for home, group in connection.execute(query.where(among(connection, members.c.home, ids))):
        groups[home].append(group)
    query = sa.select(meters.c.home, meters.c.station)
    stations = dict(connection.execute(query.where(among(connection, meters.c.home, ids))).all())
    names = {USUAL_STATION, *stations.values(), *(g for own in groups.values() for g in own)}
    own_cc = _latest_cc(connection, "outdoor", ids, now_s)
    stations_cc = _latest_cc(connection, "station", sorted(names), now_s)

    def choose(home: str) -> Outdoor:
        if home in own_cc:
            return Outdoor(home, "posted", own_cc[home])
        nearest = sorted(groups[home], key=lambda group: (around.sizes.get(group, 0), group))
        for name in (*nearest, stations.get(home, USUAL_STATION)):
            if name in stations_cc:
                return Outdoor(home, "station", stations_cc[name], name)
        for group in (*nearest, None):
            if group in around.medians_cc:
                return Outdoor(home, "neighbours", around.medians_cc[group], group)
        return Outdoor(home, "none")

    return [choose(home) for home in ids]


class Weather:
    """What homes are told. It keeps only the neighbours' readings, for a few minutes."""

    def __init__(self) -> None:
        self._around: Neighbours | None = None

    def told_cc(self, connection: sa.Connection, ids: list[str], now_s: int) -> dict[str, int]:
        """For those of the homes for which there is a temperature."""
        if not ids:
            return {}
        if self._around is None or not 0 <= now_s - self._around.at_s < _KEPT_S:
            self._around = neighbours(connection, now_s)
        found = for_homes(connection, ids, now_s, self._around)
        return {each.home: each.outdoor_cc for each in found if each.outdoor_cc is not None}


def find(db: Database, *, group: str | None = None) -> list[Outdoor]:
    """Where each gateway that has been heard gets its temperature now. Those without come first."""
    now_s = db.now_s()
    query = sa.select(health.c.home, health.c.payload).join(homes, homes.c.id == health.c.home)
    query = query.where(~homes.c.retired, health.c.payload.is_not(None))
    with db.read() as connection:
        if group is not None:
            lookup.require_group(connection, group)
            query = query.join(members, members.c.home == health.c.home)
            query = query.where(members.c.group_name == group)
        said = {home: parse_health(payload) for home, payload in connection.execute(query)}
        around = neighbours(connection, now_s)
        asking = [home for home, message in said.items() if message.outdoor_cc is None]
        found = for_homes(connection, asking, now_s, around)
    for home, message in said.items():
        if message.outdoor_cc is msgspec.UNSET:  # a gateway of 0.1.0 neither tells nor asks
            found.append(Outdoor(home, "none" if message.temperature_stale else "sensor"))
        elif message.outdoor_cc is not None:
            found.append(Outdoor(home, "sensor", around.sensors_cc.get(home)))
    return sorted(found, key=lambda each: (each.source != "none", each.home))


def _latest_cc(
    connection: sa.Connection, kind: readings.Kind, names: list[str], now_s: int
) -> dict[str, int]:
    until_s = (now_s // SLOT_S + 1) * SLOT_S
    from_s = until_s - _POSTED_SLOTS * SLOT_S
    latest_cc = {}
    for name, weeks in readings.fetch(connection, kind, names, from_s, until_s).items():
        values = readings.series(weeks, from_s, _POSTED_SLOTS)
        if len(known := values[np.abs(values) <= MAX_OUTDOOR_CC]):
            latest_cc[name] = int(known[-1])
    return latest_cc
