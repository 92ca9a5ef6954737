"""Reads events: from a list of them, or from a column of marks in a table of readings."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from flexmeter.checks import Invalid
from flexmeter.events import DECREASE, INCREASE, MAX_EVENT_S, Event
from flexmeter_host.errors import InputError
from flexmeter_host.files import dates, numbers, words
from flexmeter_host.files.audience import EventForHomes, find_homes_column, homes_of
from flexmeter_host.files.channels import Readings
from flexmeter_host.files.grid import interval_spans
from flexmeter_host.files.header import Header, Record, named_header
from flexmeter_host.files.options import ReadOptions, Source
from flexmeter_host.files.parsing import read_sheet
from flexmeter_host.files.rows import Row, rows_of
from flexmeter_host.files.sheet import Labels, Sheet
from flexmeter_host.files.table import listed
from flexmeter_host.output.formats import iso_stamp

_KEYS = ("id", "start", "end", "direction", "date", "start_date", "end_date", "home")
_ZONE = re.compile(r"(?i)(?:\b(?:utc|gmt|[cew]es?t|mes?z|bst|[ecp][sd]t)\b[-+:/ \d]*)+|[\d ]+$")


class _IsTableOfReadings(Exception):
    pass


def read_events(
    path: Path, options: ReadOptions | None = None, homes: Sequence[str] = ()
) -> list[Event]:
    """The events in order of time. They lie on the 15-minute grid, and no home's overlap.

    `homes` are the load's, by which a column of homes is known under another heading than `home`.
    """
    opened = open_events(path, options)
    with opened.source.within_memory():
        return events_of(opened, homes)


def open_events(path: Path, options: ReadOptions | None) -> Sheet | Readings:
    """A list of events, or a table of readings with a column that marks them."""
    try:
        return read_sheet(path, options, "events", _header)
    except _IsTableOfReadings:
        return Readings(path, options, "events")


def events_of(sheet: Sheet | Readings, known_homes: Sequence[str] = ()) -> list[Event]:
    if isinstance(sheet, Readings):
        return marked_events(sheet)
    if "home" not in map(_key, sheet.header.names):
        find_homes_column(sheet, known_homes)
    source, listed_rows = sheet.source, listed_events(sheet)
    for column, name in enumerate(sheet.header.names):
        part = _key(name).replace("_", " ")
        sheet.fates[column] = f"each event's {part}" if _key(name) in _KEYS else "left out"
    found: dict[str, tuple[Event, int]] = {}
    homes: dict[str, set[str]] = {}  # "" stands for all
    for row, event in listed_rows:
        other, line = found.setdefault(event.id, (event, row.line))
        if vars(other) != vars(event):
            message = f"the id {event.id!r} is also on line {line}; give each event its own"
            raise source.error(message, row.line)
        homes.setdefault(event.id, set()).add(row.text("home"))
    ordered = [
        (event if "" in homes[event.id] else EventForHomes(event, homes[event.id]), line)
        for event, line in sorted(found.values(), key=lambda item: item[0].start)
    ]
    _refuse_overlaps(ordered, source)
    events = [event for event, _ in ordered]
    _say(events, source)
    return events


def listed_events(sheet: Sheet) -> Iterator[tuple[Row, Event]]:
    """Each row of a list, with its event."""
    _join_dates_and_times(sheet)
    return ((row, _event(row, sheet.source)) for row in rows_of(sheet, _key))


def _refuse_overlaps(ordered: list[tuple[Event, int]], source: Source) -> None:
    """Each event is compared with the latest one of each of its homes; None stands for all."""
    latest: dict[str | None, tuple[Event, int]] = {}
    for later, later_line in ordered:
        homes = homes_of(later)
        for home in latest if homes is None else (None, *sorted(homes)):
            earlier, line = latest.get(home, (None, 0))
            if earlier and later.start < earlier.end:
                message = f"{later.id!r} overlaps {earlier.id!r} on line {line}"
                raise source.error(f"{message}; shorten or remove one", later_line)
        if homes is None:
            latest = {None: (later, later_line)}
        else:
            latest.update(dict.fromkeys(homes, (later, later_line)))


def marked_events(readings: Readings, required: bool = True) -> list[Event]:
    """One event for each run of marks. Unless `required`, an unclear column gives none."""
    source, marks = readings.source, readings.layout.marks
    names = readings.sheet.header.names
    marks = [n for n in marks if readings.sheet.filled(n).any()] or marks
    marks = [n for n in marks if words.meaning(names[n]).known] or marks
    if len(marks) > 1:  # Beside a column of kinds of event, the one of ones and zeros.
        marks = [n for n in marks if readings.sheet.is_numeric(n)] or marks
    for column in readings.layout.marks:
        readings.sheet.fates[column] = "marks events" if marks == [column] else "left out"
    try:
        if len(marks) != 1:
            found = listed([names[n] for n in marks] or [name for name in names if name], 20)
            raise source.error(f"name the column that marks events with --event-column: {found}")
        events = _runs(readings, marks[0])
    except InputError as error:
        if required or source.options.event_column or (marks and readings.portal.marks):
            raise
        if marks:
            source.options.note(f"{error}; no events are read from this file")
        return []
    _say(events, source)
    return events


def _runs(readings: Readings, column: int) -> list[Event]:
    source, labels = readings.source, readings.sheet.labels(column)
    found: dict[tuple[int, int], tuple[str, int]] = {}
    for channel in {c.group: c for c in readings.channels}.values() or [readings.whole()]:
        timeline = readings.timeline(channel)
        codes = labels.codes[timeline.all_rows[timeline.firsts]]
        ways = {
            code: _way(readings, column, labels.texts[code], int(timeline.lines[first]))
            for code, first in zip(*np.unique(codes, return_index=True), strict=True)
        }
        if not any(ways.values()):
            continue
        spans = interval_spans(timeline, readings.edge(), source, None)
        apart = (codes[1:] != codes[:-1]) | (spans.starts_s[1:] != spans.ends_s[:-1])
        for run in np.split(np.arange(len(codes)), np.flatnonzero(apart) + 1):
            if way := ways[codes[run[0]]]:
                span = int(spans.starts_s[run[0]]), int(spans.ends_s[run[-1]])
                found.setdefault(span, (way, int(timeline.lines[run[0]])))
    events: list[Event] = []
    for (from_s, end_s), (way, line) in sorted(found.items()):
        if events and from_s < events[-1].end:  # The same event, with a gap in one home's rows.
            if way != events[-1].direction:
                raise source.error("homes have opposite events here; split the file", line)
            last = events.pop()
            from_s, end_s = last.start, max(end_s, last.end)
        for start_s in range(from_s, end_s, MAX_EVENT_S):
            until_s = min(start_s + MAX_EVENT_S, end_s)
            events.append(_checked(_name(start_s), start_s, until_s, way, source, line))
    if len({channel.home for channel in readings.channels}) > 1 and events:
        source.say("an event that is marked for any home counts for all")
    return events


def _way(readings: Readings, column: int, mark: str, line: int) -> str | None:
    """The direction that a mark stands for, or None for no event."""
    source, said = readings.source, words.meaning(mark)
    number = min(numbers.readings(mark).values(), default=None)
    if said.only("no") or number == 0 or number != number:
        return None
    flag = source.options.event_direction
    known = readings.portal.marks.get(mark) or _direction(mark)
    if known or flag or number == 1 or said.only("yes"):
        return known or flag or DECREASE
    name = readings.sheet.header.names[column]
    cure = "write 0, 1, decrease or increase, or give --event-direction"
    message = f"{mark[:40] if number else repr(mark[:40])} for {name!r} is an unknown mark; {cure}"
    if not source.options.skip_bad:
        raise source.error(message, line)
    source.say(f"{message}; left out", line)
    return None


def _direction(text: str) -> str | None:
    return next((way for way in (DECREASE, INCREASE) if words.meaning(text).only(way)), None)


def _say(events: list[Event], source: Source) -> None:
    if not events:
        source.say("holds no events")
        return
    span = f"from {iso_stamp(events[0].start)} to {iso_stamp(events[-1].end)}"
    source.say(f"{len(events)} event{'s' * (len(events) > 1)} {span}")


def _key(name: str) -> str:
    text, said = words.plain(name), words.meaning(name)
    part = "_date" if said.has("date") and not re.search("time|zeit|tijd", text) else ""
    if re.fullmatch(r"(event ?)?id|event( name)?", text):
        return "id"
    if re.fullmatch(r"home( ?id)?", text):
        return "home"
    if said.has("direction") and said.only("direction", "event"):
        return "direction"
    rest = said.without(*words.TIME, "event", "local")
    if (edge := words.edge_named(name)) and (not rest or _ZONE.fullmatch(rest)):
        return edge + part
    return "date" if part and " " not in text else text


def _header(records: list[Record], source: Source) -> Header:
    find = named_header(
        ("start", "end", "direction"), lambda name: _key(name).removesuffix("_date")
    )
    try:
        return find(records, source)
    except InputError:
        for record in records[:30]:
            keys = {_key(cell).removesuffix("_date") for cell in record.cells}
            marked = any(words.meaning(cell).has("event") for cell in record.cells)
            timed = any(map(words.names_time, record.cells)) and not {"start", "end"} <= keys
            if source.options.event_column or (marked and timed and "direction" not in keys):
                raise _IsTableOfReadings from None
        raise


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
            names[day] = f"{edge} {' '.join(_ZONE.findall(names[day]))}"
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
    direction = _direction(row.text("direction"))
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
