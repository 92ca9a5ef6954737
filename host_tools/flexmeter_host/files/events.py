"""Reads events: from a list of them, or from the request column of the Czech pilot's table."""

import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from flexmeter.checks import Invalid
from flexmeter.events import DECREASE, INCREASE, MAX_EVENT_S, Event
from flexmeter_host.files import dates, words
from flexmeter_host.files.channels import Readings
from flexmeter_host.files.grid import interval_spans
from flexmeter_host.files.header import Header, Record, named_header
from flexmeter_host.files.options import ReadOptions, Source
from flexmeter_host.files.rows import Row, rows_of
from flexmeter_host.files.sheet import Labels, Sheet, read_sheet
from flexmeter_host.output.writers import iso_stamp

_DIRECTIONS = dict.fromkeys(("decrease", "down", "reduce", "reduction", "shed"), DECREASE)
_DIRECTIONS |= dict.fromkeys(("increase", "up", "boost"), INCREASE)
_REQUESTS = {1: DECREASE, 2: INCREASE}


class _IsPilotTable(Exception):
    pass


def read_events(path: Path, options: ReadOptions | None = None) -> list[Event]:
    """The events in order of time. They lie on the 15-minute grid and do not overlap."""
    try:
        sheet = read_sheet(path, options, "events", _header)
    except _IsPilotTable:
        return requested_events(Readings(path, options, "events"))
    _join_dates_and_times(sheet)
    source = sheet.source
    found: dict[str, tuple[Event, int]] = {}
    for row in rows_of(sheet, _key):
        event = _event(row, source)
        other, line = found.setdefault(event.id, (event, row.line))
        if vars(other) != vars(event):
            message = f"the id {event.id!r} is also on line {line}; give each event its own"
            raise source.error(message, row.line)
    ordered = sorted(found.values(), key=lambda item: item[0].start)
    for (earlier, line), (later, later_line) in pairwise(ordered):
        if later.start < earlier.end:
            message = f"{later.id!r} overlaps {earlier.id!r} on line {line}; shorten or remove one"
            raise source.error(message, later_line)
    events = [event for event, _ in ordered]
    _say(events, source)
    return events


def requested_events(readings: Readings) -> list[Event]:
    """One event for each run of 1 (decrease) or 2 (increase) in the column `req`."""
    source = readings.source
    channel = next((c for c in readings.channels if c.header.lower() == "req"), None)
    if channel is None:
        return []
    timeline, requests = readings.timeline(channel), readings.values(channel)
    wrong = np.flatnonzero(~np.isin(requests, (0, *_REQUESTS)) & ~np.isnan(requests))
    readings.refuse(channel, requests, wrong, "is not 0, 1 or 2")
    spans = interval_spans(timeline, readings.timing.edge or "end", source, None)
    apart = (requests[1:] != requests[:-1]) | (spans.starts_s[1:] != spans.ends_s[:-1])
    events = []
    for run in np.split(np.arange(len(requests)), np.flatnonzero(apart) + 1):
        if requests[run[0]] not in _REQUESTS:
            continue
        end_s, direction = int(spans.ends_s[run[-1]]), _REQUESTS[int(requests[run[0]])]
        for start_s in range(int(spans.starts_s[run[0]]), end_s, MAX_EVENT_S):
            until_s = min(start_s + MAX_EVENT_S, end_s)
            line = int(timeline.lines[run[0]])
            events.append(_checked(_name(start_s), start_s, until_s, direction, source, line))
    _say(events, source)
    return events


def _say(events: list[Event], source: Source) -> None:
    if not events:
        source.say("holds no events")
        return
    span = f"from {iso_stamp(events[0].start)} to {iso_stamp(events[-1].end)}"
    source.say(f"{len(events)} event{'s' * (len(events) > 1)} {span}")


def _key(name: str) -> str:
    text = words.plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    part = "_date" if re.search(r"\b(date|datum|day)\b(?! time)", text) else ""
    if re.fullmatch(r"(event )?id|event( name)?", text):
        return "id"
    if re.fullmatch(r"(event )?(direction|richtung|richting|smer)", text):
        return "direction"
    for key, pattern in (("start", words.START), ("end", words.END)):
        others = words.TIME.sub("", pattern.sub("", text)).split()
        if pattern.search(text) and set(others) <= {"event", "local", "at"}:
            return key + part
    return "date" if part and " " not in text else text


def _header(records: list[Record], source: Source) -> Header:
    if any({"dt", "req"} <= {cell.lower() for cell in record.cells} for record in records):
        raise _IsPilotTable
    find = named_header(
        ("start", "end", "direction"), lambda name: _key(name).removesuffix("_date")
    )
    return find(records, source)


def _join_dates_and_times(sheet: Sheet) -> None:
    """Make `start` and `end` whole stamps where the date has a column of its own."""
    names = list(sheet.header.names)
    keys = [_key(name) for name in names]
    for edge in ("start", "end"):
        day = next(
            (keys.index(k) for k in (f"{edge}_date", "date", "start_date") if k in keys), None
        )
        if day is None:
            continue
        if edge not in keys:
            names[day] = f"{edge} {'UTC' if words.UTC.search(words.plain(names[day])) else ''}"
            continue
        days, clocks = sheet.labels(day), sheet.labels(keys.index(edge))
        texts = [_whole_stamp(days, clocks, row) for row in range(len(sheet.lines))]
        sheet.replace_column(keys.index(edge), texts)
    sheet.header = replace(sheet.header, names=names)


def _whole_stamp(days: Labels, clocks: Labels, row: int) -> str:
    clock = clocks.at(row)
    return dates.at_time(days.at(row), clock) if dates.is_time_of_day(clock) else clock


def _event(row: Row, source: Source) -> Event:
    start_s, end_s = row.time_s("start"), row.time_s("end")
    if start_s is None or end_s is None:
        raise source.error("the event needs both a start and an end; add them", row.line)
    if (
        "end_date" not in row.cells
        and end_s <= start_s
        and row.cells.keys() & {"date", "start_date"}
    ):
        end_s = row.time_s("end", days_later=1) or end_s
    direction = _DIRECTIONS.get(words.plain(row.text("direction")))
    if direction is None:
        given = row.text("direction")[:60]
        raise source.error(f"the direction is {given!r}; write decrease or increase", row.line)
    return _checked(row.text("id") or _name(start_s), start_s, end_s, direction, source, row.line)


def _checked(name: str, start_s: int, end_s: int, way: str, source: Source, line: int) -> Event:
    try:
        return Event(name, start_s, end_s, way)
    except Invalid as error:
        raise source.error(str(error), line) from error


def _name(start_s: int) -> str:
    return re.sub("[-:]", "", iso_stamp(start_s)[:16]) + "Z"
