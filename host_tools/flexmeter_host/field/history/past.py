"""A home's past, from a folder of `pull`, the aggregator's database or a meter's file."""

import csv
import json
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import TypeVar

from flexmeter.units import DAY_S, SLOT_S
from flexmeter_gateway.store.intervals import CHANNELS, MAX_POWER_W, MAX_TEMPERATURE_CC
from flexmeter_gateway.store.outbox import report_key
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.programme import lookup
from flexmeter_host.aggregator.protocol import parse_settings
from flexmeter_host.aggregator.schema import home_settings
from flexmeter_host.aggregator.sharing import intervals
from flexmeter_host.aggregator.sharing.audit import event_spans
from flexmeter_host.arrays import Floats
from flexmeter_host.errors import InputError
from flexmeter_host.files import Inputs
from flexmeter_host.files.table import listed

T = TypeVar("T")
Series = dict[int, int]  # by the slot's number
Span = tuple[int, int]


@dataclass(frozen=True, kw_only=True)
class Past:
    power_w: dict[str, Series]
    """By channel."""
    outdoor_cc: Series
    events: list[Span]
    """Without them, a day with an event would pass for a usual one."""
    reports: list[bytes] = field(default_factory=list)
    """That the old gateway had not delivered."""


def pulled_past(folder: Path, home: str) -> Past:
    others = [each for each in CHANNELS if (folder / f"load-{each}.csv").is_file()]
    if len(others) != len(CHANNELS) - 1 or not (folder / "event-times.csv").is_file():
        raise InputError(f"{folder}: is not a folder from `flexmeter pull`; check the path")
    names = {each: f"load-{each}.csv" if each in others else "load.csv" for each in CHANNELS}
    power_w = {each: _pulled(folder / names[each], home, 1, MAX_POWER_W) for each in CHANNELS}
    outdoor_cc = _pulled(folder / "temperature.csv", "temperature_c", 100, MAX_TEMPERATURE_CC)
    events = _rows(
        folder / "event-times.csv", "id,start,end", lambda row: (_time_s(row[1]), _time_s(row[2]))
    )
    reports = list(_reports(folder / "outbox.jsonl", home))
    return Past(power_w=power_w, outdoor_cc=outdoor_cc, events=events, reports=reports)


def shared_past(db: Database, home: str) -> Past:
    slots = intervals.GATEWAY_DAYS * DAY_S // SLOT_S
    first = db.now_s() // SLOT_S - slots
    with db.read() as connection:
        lookup.require_homes(connection, [home])
        row = connection.execute(home_settings.select().where(home_settings.c.home == home)).first()
        series = intervals.load(connection, home, first * SLOT_S, slots)
    power_w, outdoor_cc = (
        {slot: value for slot, value in enumerate(values, first) if value is not None}
        for values in (series.power_w, series.outdoor_cc)
    )
    if row is None or not power_w:
        raise InputError(
            f"{home} has shared no intervals; give a folder of `pull` or a meter's file"
        )
    channel = parse_settings(row.payload).channel
    return Past(power_w={channel: power_w}, outdoor_cc=outdoor_cc, events=known_events(db, home))


def known_events(db: Database, home: str) -> list[Span]:
    with db.read() as connection:
        lookup.require_homes(connection, [home])
        return list(event_spans(connection, home).within(0, db.now_s()))


def metered_past(inputs: Inputs, home: str, channel: str, events: list[Span]) -> Past:
    """`events` are those beside the ones in `inputs`."""
    names = inputs.load.names
    if home not in names and len(names) > 1:
        raise InputError(f"the file holds {listed(names)}; choose this home's with --column")
    name, first = home if home in names else names[0], inputs.load.start_s // SLOT_S
    outdoor_c = inputs.temperature_of(name)
    own = {event.id: event for each in (name, home) for event in inputs.events_of(each)}
    return Past(
        power_w={channel: _series(first, inputs.load.column(name), MAX_POWER_W)},
        outdoor_cc={} if outdoor_c is None else _series(first, 100 * outdoor_c, MAX_TEMPERATURE_CC),
        events=events + [(event.start, event.end) for event in own.values()],
    )


def _series(first: int, values: Floats, limit: int) -> Series:
    return {slot: round(v) for slot, v in enumerate(values.tolist(), first) if abs(v) <= limit}


def _pulled(path: Path, name: str, scale: int, limit: int) -> Series:
    def parse(row: list[str]) -> tuple[int, float]:
        value = float(row[1]) * scale if row[1] else math.nan
        if abs(value) > limit:
            raise ValueError(value)
        return _time_s(row[0]) // SLOT_S, value

    rows = _rows(path, f"start,{name}", parse)
    return {slot: round(value) for slot, value in rows if not math.isnan(value)}


def _rows(path: Path, header: str, parse: Callable[[list[str]], T]) -> list[T]:
    """It must be as `pull` wrote it: guessing is for other people's files."""
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        reader = csv.reader(file)
        found = ""
        with suppress(ValueError, IndexError, csv.Error):
            if (found := ",".join(next(reader, []))) == header:
                return [parse(row) for row in reader if row]
    if found.startswith("start,") and found != header:
        raise InputError(f"{path}: is of {found[6:66]!r}; give this home's own folder")
    cure = "use the folder as `flexmeter pull` wrote it"
    raise InputError(f"{path}: line {reader.line_num}: has been changed; {cure}")


def _time_s(text: str) -> int:
    time = datetime.fromisoformat(text)
    if time.tzinfo is None or time.timestamp() % SLOT_S:
        raise ValueError(text)
    return int(time.timestamp())


def _reports(path: Path, home: str) -> Iterator[bytes]:
    for number, line in enumerate(path.read_bytes().splitlines() if path.exists() else (), 1):
        try:
            report = json.loads(line)
            if report["home"] != home or list(map(type, report_key(report))) != [str, int, str]:
                raise ValueError(number)
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{path}: line {number}: is no report of {home}; delete it") from None
        yield line
