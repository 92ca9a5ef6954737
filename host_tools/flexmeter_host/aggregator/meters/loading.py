"""Stores a meter file, or takes readings out again.

Everything that can refuse a file is checked before the first write. The writes go in turns, a few
homes at a time, and each can be repeated, so a load that was cut short is simply run again.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import sqlalchemy as sa

from flexmeter.units import SLOT_S
from flexmeter_host.aggregator import readings
from flexmeter_host.aggregator.checks import RATING_W
from flexmeter_host.aggregator.database import Database, Step, among, chunks, upsert
from flexmeter_host.aggregator.errors import NotFound
from flexmeter_host.aggregator.meters import outdated, rule
from flexmeter_host.aggregator.meters.meter_file import MeterFile
from flexmeter_host.aggregator.meters.plan import Choices, Plan, make_plan
from flexmeter_host.aggregator.programme import assign, homes, lookup, sources
from flexmeter_host.aggregator.schema import events, meter_loads, meters
from flexmeter_host.aggregator.schema import homes as homes_table
from flexmeter_host.arrays import Floats
from flexmeter_host.files import Table

_ROWS_AT_ONCE = 500  # of series times weeks, in one transaction
_HOMES_AT_ONCE = 500


@dataclass(frozen=True)
class Loaded:
    """Readings are counted in quarters of an hour."""

    homes: int
    new_homes: int
    gateway_homes: list[str]
    """Left out, because they have a gateway."""
    from_s: int
    until_s: int
    new: int
    corrected: int
    unchanged: int
    """Stored already, or kept because the load was only to fill gaps."""
    new_temperatures: int
    corrected_temperatures: int
    notes: list[str]


def load(
    db: Database,
    file: MeterFile,
    choices: Choices | None = None,
    *,
    who: str = "",
    dry_run: bool = False,
) -> Loaded:
    """Stores the readings. `assessing.catch_up` then makes the reports."""
    choices = choices or Choices()
    with db.read() as connection:
        plan = make_plan(connection, file, choices, db.now_s())
    counts: Counter[str] = Counter()
    steps = list(_merging(plan, "fill" if choices.fill_only else "correct", counts, dry_run))
    if dry_run:
        with db.read() as connection:
            for step in steps:
                step(connection)
    else:
        _enrol(db, plan, choices)
        db.write_in_turns(steps)
    given = 0 if plan.load is None else int(np.count_nonzero(~np.isnan(plan.load.values)))
    table = file.load or file.outdoor
    assert table is not None
    loaded = Loaded(
        homes=len(plan.ids),
        new_homes=len(plan.new),
        gateway_homes=plan.gateway_homes,
        from_s=table.start_s,
        until_s=table.end_s,
        new=counts["new"],
        corrected=counts["corrected"],
        unchanged=given - counts["new"] - counts["corrected"],
        new_temperatures=counts["new_temperatures"],
        corrected_temperatures=counts["corrected_temperatures"],
        notes=plan.notes,
    )
    if not dry_run:
        _record(db, who, file.name, len(plan.ids), (table.start_s, table.end_s), counts)
    return loaded


def forget(
    db: Database,
    ids: Sequence[str],
    from_s: int | None = None,
    until_s: int | None = None,
    *,
    who: str = "",
) -> int:
    """Takes out the homes' load and own temperature in that time. Returns how many readings.

    Reports that rested on them are made again, and the earlier ones stay on record.
    """
    with db.read() as connection:
        ids = lookup.require_homes(connection, ids)
        rows = connection.execute(
            meters.select().where(among(connection, meters.c.home, ids))
        ).all()
    if others := sorted(set(ids) - {row.home for row in rows}):
        raise NotFound(f"{lookup.some(others)}: has had no meter file; see `flexmeter meters list`")
    counts: Counter[str] = Counter()
    spans = {
        row.home: (
            max(row.from_s, (from_s or 0) // SLOT_S * SLOT_S),
            row.until_s if until_s is None else min(row.until_s, until_s),
        )
        for row in rows
        if row.from_s is not None
    }
    spans = {home: span for home, span in spans.items() if span[0] < span[1]}
    db.write_in_turns(partial(_remove, home, *span, counts) for home, span in spans.items())
    if counts["removed"]:
        whole = min(span[0] for span in spans.values()), max(span[1] for span in spans.values())
        _record(db, who, f"removed from {lookup.some(ids)}", len(spans), whole, counts)
    return counts["removed"]


def _enrol(db: Database, plan: Plan, choices: Choices) -> None:
    if plan.timezone:
        with db.write() as connection:
            rule.give_zone(connection, plan.timezone)
    if plan.new:
        homes.register(db, plan.new)
    now_s = db.now_s()
    since_s = now_s if choices.joined_s is None else min(choices.joined_s, now_s)
    db.write_in_turns(
        [
            *(partial(_describe, plan, list(some)) for some in chunks(plan.ids, _HOMES_AT_ONCE)),
            *_switching(plan.never_heard, 0),
            *_switching(plan.taken_from_gateways, since_s),
        ]
    )
    for group in choices.groups if plan.metered else ():
        homes.join_group(db, group, plan.metered)
    if choices.joined_s is not None:
        begun = events.c.start_s.between(choices.joined_s, db.now_s()), ~events.c.cancelled
        with db.read() as connection:
            query = sa.select(events.c.id).where(*begun).order_by(events.c.start_s)
            names = connection.scalars(query).all()
        db.write_in_turns(
            partial(_join, event, list(some)) for event in names for some in chunks(plan.metered)
        )


def _switching(ids: list[str], from_s: int) -> Iterator[Step]:
    for some in chunks(ids, _HOMES_AT_ONCE):
        yield partial(sources.to_meters, ids=list(some), from_s=from_s)


def _describe(plan: Plan, ids: list[str], connection: sa.Connection) -> None:
    """Notes each home's channel and station. A new one outdates all of its reports."""
    query = meters.select().where(among(connection, meters.c.home, ids))
    known = {row.home: row for row in connection.execute(query)}
    rows, spans = [], {}
    for home in ids:
        old = known.get(home)
        channel = plan.channel or (old.channel if old else "house")
        station = plan.station if plan.moves_homes or not old else old.station
        if not old or (old.channel, old.station) != (channel, station):
            rows.append({"home": home, "channel": channel, "station": station})
            if old and old.from_s is not None:
                spans[home] = old.from_s, old.until_s
    upsert(connection, meters, rows)
    outdated.by_changes(connection, spans)


def _join(event: str, ids: list[str], connection: sa.Connection) -> None:
    row = lookup.require_event(connection, event)
    chosen = among(connection, homes_table.c.id, ids) & assign.audience(row)
    if assign.add_homes(connection, row, chosen):
        assign.touch(connection, [event])


def _merging(plan: Plan, mode: readings.Mode, counts: Counter[str], dry: bool) -> Iterator[Step]:
    """Temperature goes first, so that no report is made from a load that still lacks it."""
    parts: list[tuple[readings.Kind, Table | None, int]] = [
        ("station", plan.station_c, 100),
        ("outdoor", plan.outdoor_c, 100),
        ("load", plan.load, 1),
    ]

    def merge(
        kind: readings.Kind, table: Table, scale: int, some: slice, connection: sa.Connection
    ) -> None:
        names, values = table.names[some], table.values[:, some].T * scale
        merged = readings.merge(connection, kind, names, table.start_s, values, mode)
        suffix = "" if kind == "load" else "_temperatures"
        counts.update({f"new{suffix}": merged.new, f"corrected{suffix}": merged.corrected})
        if not dry and merged.spans:
            merged.store(connection)
            if kind == "load":
                _note_peaks(connection, names, values)
            outdated.by_changes(connection, homes_spans(connection, kind, merged.spans))

    for kind, table, scale in parts:
        if table is not None:
            step = max(1, _ROWS_AT_ONCE // (table.slots // readings.WEEK_SLOTS + 1))
            for first in range(0, len(table.names), step):
                yield partial(merge, kind, table, scale, slice(first, first + step))


def homes_spans(
    connection: sa.Connection, kind: readings.Kind, spans: dict[str, tuple[int, int]]
) -> dict[str, tuple[int, int]]:
    """By home, the time that has changed. For load, it also widens the span of its readings."""
    key = meters.c.station if kind == "station" else meters.c.home
    rows = connection.execute(meters.select().where(among(connection, key, list(spans)))).all()
    if kind != "load":
        return {row.home: spans[row._mapping[key]] for row in rows}
    widened, changed = [], {}
    for row in rows:
        from_s, until_s = spans[row.home]
        # A rebound that was open where the readings ended now has a gap, which settles it too.
        changed[row.home] = min(from_s, row.until_s or from_s), until_s
        span = {
            "from_s": min(from_s, row.from_s or from_s),
            "until_s": max(until_s, row.until_s or 0),
        }
        widened.append(row._asdict() | span)
    upsert(connection, meters, widened)
    return changed


def _note_peaks(connection: sa.Connection, ids: list[str], load_w: Floats) -> None:
    believable_w = np.where(load_w <= max(RATING_W.values()), load_w, 0)
    peaks_w = believable_w.max(axis=1).round().astype(int).tolist()
    homes.note_seen_use(connection, dict(zip(ids, peaks_w, strict=True)))


def _remove(
    home: str, from_s: int, until_s: int, counts: Counter[str], connection: sa.Connection
) -> None:
    marks = np.zeros((1, -(-(until_s - from_s) // SLOT_S)))
    readings.merge(connection, "outdoor", [home], from_s, marks, "remove").store(connection)
    merged = readings.merge(connection, "load", [home], from_s, marks, "remove")
    merged.store(connection)
    counts["removed"] += merged.removed
    first_s, end_s = readings.span_of(connection, home)
    left = {"from_s": first_s, "until_s": end_s}
    connection.execute(meters.update().where(meters.c.home == home), left)
    outdated.by_change(connection, [home], min(from_s, end_s or from_s), until_s)


def _record(
    db: Database, who: str, file: str, count: int, span: tuple[int, int], counts: Counter[str]
) -> None:
    row = {
        "at_s": db.now_s(),
        "who": who,
        "file": "".join(char if char.isprintable() else "?" for char in file[:255]),
        "homes": count,
        "from_s": span[0],
        "until_s": span[1],
        "new": counts["new"] + counts["new_temperatures"],
        "corrected": counts["corrected"] + counts["corrected_temperatures"],
        "removed": counts["removed"],
    }
    with db.write() as connection:
        last_id = connection.scalar(sa.select(sa.func.max(meter_loads.c.id))) or 0
        connection.execute(meter_loads.insert(), row | {"id": last_id + 1})
