"""Stores the series that come from meter files, and posted temperatures.

A row is one series' UTC week, counted from 1970: 672 little-endian 32-bit integers, in W or in
hundredths of a degree. The lowest integer is a missing slot.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import sqlalchemy as sa

from flexmeter.units import DAY_SLOTS, SLOT_S
from flexmeter_host.aggregator.database import among, upsert
from flexmeter_host.aggregator.schema import readings
from flexmeter_host.arrays import Floats, whole

Kind = Literal["load", "outdoor", "station", "forecast"]
"""A home's load, its own outdoor temperature, one that homes share, or the forecast of that."""
Mode = Literal["correct", "fill", "remove"]
"""Values replace stored ones, only fill gaps, or mark the slots to take out."""
Weeks = dict[int, bytes]
"""The rows of one series."""

USUAL_STATION = "default"
WEEK_SLOTS = 7 * DAY_SLOTS
WEEK_S = WEEK_SLOTS * SLOT_S
_MISSING = -(2**31)


@dataclass
class Merged:
    """What a merge changes. The counts are of slots."""

    new: int = 0
    corrected: int = 0
    removed: int = 0
    spans: dict[str, tuple[int, int]] = field(default_factory=dict)
    """For each series that changes, from when until when."""
    rows: list[dict[str, object]] = field(default_factory=list)

    def store(self, connection: sa.Connection) -> None:
        upsert(connection, readings, self.rows)


def fetch(
    connection: sa.Connection, kind: Kind, names: list[str], from_s: int, until_s: int
) -> defaultdict[str, Weeks]:
    query = sa.select(readings.c.name, readings.c.week, readings.c.slots).where(
        readings.c.kind == kind,
        among(connection, readings.c.name, names),
        readings.c.week.between(from_s // WEEK_S, (until_s - 1) // WEEK_S),
    )
    found: defaultdict[str, Weeks] = defaultdict(dict)
    for name, week, slots in connection.execute(query).all():
        found[name][week] = slots
    return found


def series(weeks: Weeks, start_s: int, slots: int) -> Floats:
    """NaN where a slot is missing."""
    first, skip = divmod(start_s // SLOT_S, WEEK_SLOTS)
    stored = np.full((-(-(skip + slots) // WEEK_SLOTS), WEEK_SLOTS), _MISSING, np.int32)
    for week, row in weeks.items():
        if 0 <= week - first < len(stored):
            stored[week - first] = np.frombuffer(row, "<i4")
    values = stored.ravel()[skip : skip + slots]
    return np.where(values == _MISSING, np.nan, values)


def outdoor_c(own: Weeks, station: Weeks, start_s: int, slots: int) -> Floats:
    """A home's own temperature where it has one, and else its station's."""
    outdoor_cc = series(station, start_s, slots)
    if own:
        own_cc = series(own, start_s, slots)
        outdoor_cc = np.where(np.isnan(own_cc), outdoor_cc, own_cc)
    return outdoor_cc / 100


def load_w(connection: sa.Connection, ids: list[str], start_s: int, slots: int) -> Floats:
    """`[home, slot]`, NaN where a home's meter files have no reading."""
    found = fetch(connection, "load", ids, start_s, start_s + slots * SLOT_S)
    return np.array([series(found[home], start_s, slots) for home in ids]).reshape(len(ids), slots)


def of_home(
    connection: sa.Connection, home: str, station: str, start_s: int, slots: int
) -> tuple[Floats, Floats]:
    """Its load in W, and its outdoor temperature in °C."""
    span = start_s, start_s + slots * SLOT_S
    own = fetch(connection, "outdoor", [home], *span)[home]
    shared = fetch(connection, "station", [station], *span)[station]
    return load_w(connection, [home], start_s, slots)[0], outdoor_c(own, shared, start_s, slots)


def merge(
    connection: sa.Connection,
    kind: Kind,
    names: list[str],
    start_s: int,
    values: Floats,
    mode: Mode = "correct",
) -> Merged:
    """Sets `values[series, slot]` against what is stored. NaN leaves a slot as it is."""
    first_week, skip = divmod(start_s // SLOT_S, WEEK_SLOTS)
    origin_s, weeks = first_week * WEEK_S, -(-(skip + values.shape[1]) // WEEK_SLOTS)
    found = fetch(connection, kind, names, origin_s, origin_s + weeks * WEEK_S)
    old = np.array([series(found[name], origin_s, weeks * WEEK_SLOTS) for name in names])
    given = np.full(old.shape, np.nan)
    given[:, skip : skip + values.shape[1]] = whole(values)
    is_given, was_stored = ~np.isnan(given), ~np.isnan(old)
    if mode == "remove":
        changes, given = is_given & was_stored, np.full(old.shape, np.nan)
        merged = Merged(removed=int(changes.sum()))
    else:
        changes = is_given & (~was_stored if mode == "fill" else given != old)
        corrected = int((changes & was_stored).sum())
        merged = Merged(new=int(changes.sum()) - corrected, corrected=corrected)
    stored = np.nan_to_num(np.where(changes, given, old), nan=_MISSING).astype("<i4")
    by_week = stored.reshape(len(names), weeks, WEEK_SLOTS)
    for index, week in np.argwhere(changes.reshape(by_week.shape).any(axis=2)).tolist():
        key = {"kind": kind, "name": names[index], "week": first_week + week}
        merged.rows.append(key | {"slots": by_week[index, week].tobytes()})
    for index in np.flatnonzero(changes.any(axis=1)).tolist():
        first, last = np.flatnonzero(changes[index])[[0, -1]].tolist()
        merged.spans[names[index]] = origin_s + first * SLOT_S, origin_s + (last + 1) * SLOT_S
    return merged


def span_of(connection: sa.Connection, home: str) -> tuple[int | None, int | None]:
    """From the start of a home's first reading to the end of its last."""
    own = readings.c.kind == "load", readings.c.name == home
    starts_s = [
        week * WEEK_S + int(slot) * SLOT_S
        for week, row in connection.execute(
            sa.select(readings.c.week, readings.c.slots).where(*own)
        )
        if len(known := np.flatnonzero(np.frombuffer(row, "<i4") != _MISSING))
        for slot in known[[0, -1]]
    ]
    return (min(starts_s), max(starts_s) + SLOT_S) if starts_s else (None, None)
