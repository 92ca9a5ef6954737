"""Finds a table's stamps, in one column or as date and time, and the rows that have one."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np

from flexmeter.units import DAY_S
from flexmeter_host.arrays import Floats, Ints
from flexmeter_host.files import dates, numbers, words
from flexmeter_host.files.clock import NOT_A_STAMP
from flexmeter_host.files.dates import Stamps
from flexmeter_host.files.header import undecoded_hint
from flexmeter_host.files.sheet import Labels, Sheet

Edge = Literal["start", "end"]

# The second form is Open-Meteo's, whose title ends with the zone and its abbreviation.
_UTC_IN_TITLE = r"(time ?zone|times? in|zeitzone) (utc|gmt)(?! \d)|timezone .* (gmt|utc) (gmt|utc)$"


@dataclass(frozen=True)
class StampColumns:
    columns: list[int]
    """Every column of dates or times, used or not."""
    name: str
    rows: Ints
    """The rows of the sheet that hold readings. The arrays below have one entry for each."""
    stamps: Stamps
    length_s: Floats | None
    """Where the table gives both ends of each interval."""
    edge: Edge | None
    in_utc: bool
    repeat: bool
    """Whether stamps recur throughout, as they do in a long table."""


def find_stamps(sheet: Sheet) -> StampColumns:
    days, clocks = _time_columns(sheet)
    parts = {edge: _parts(sheet, days, clocks, edge) for edge in ("start", "end", None)}
    edge: Edge | None = "start" if parts["start"] else None if parts[None] else "end"
    if edge is None and parts["end"] and parts["end"][0] == parts[None][0]:
        edge = "end"  # A date beside the time at which each interval ends.
    used = parts[edge]
    if not used:
        raise sheet.source.error("has no dates; add a column of stamps named start")
    labels = _joined(sheet, used)
    ranges = [dates.range_start(text) for text in labels.texts[:50]]
    if any(ranges):
        labels = Labels([dates.range_start(text) or text for text in labels.texts], labels.codes)
    ends = _joined(sheet, parts["end"]) if parts["end"] and edge != "end" else None
    stamps, end_stamps = _parse(sheet, labels, ends)
    rows = _rows_with_readings(sheet, labels, stamps, used[0])
    name = " ".join(sheet.header.names[column] for column in used)
    titled_utc = re.search(_UTC_IN_TITLE, words.plain(sheet.header.title))
    return StampColumns(
        days + clocks,
        name,
        rows,
        _with_header_offset(stamps.take(rows), name),
        None if end_stamps is None else _lengths_s(stamps, end_stamps)[rows],
        "start" if any(ranges) or ends else edge,
        bool(words.UTC.search(words.plain(name)) or titled_utc),
        len(labels.texts) < 0.7 * len(rows),
    )


def _time_columns(sheet: Sheet) -> tuple[list[int], list[int]]:
    days, clocks, named = [], [], []
    for column, name in enumerate(sheet.header.names):
        if words.names_time(name):
            named.append(column)
        if sheet.columns[column].dtype.kind in "iuf":
            continue
        cells = [record.cell(column) for record in sheet.sample if record.cell(column)]
        if sum(map(dates.is_date, cells)) * 2 >= len(cells) > 0:
            days.append(column)
        elif sum(map(dates.is_time_of_day, cells)) * 2 >= len(cells) > 0:
            clocks.append(column)
    if not days:  # Serial numbers or Unix times, which only the header tells from readings.
        named = [n for n in named if n not in clocks]
        days = [n for n in named if any(dates.counted(r.cell(n)) for r in sheet.sample)] or named[
            :1
        ]
    return days, clocks


def _edge_named(name: str) -> Edge | None:
    text = words.plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    return "start" if words.START.search(text) else "end" if words.END.search(text) else None


def _parts(sheet: Sheet, days: list[int], clocks: list[int], edge: str | None) -> list[int]:
    """The date column and perhaps a time column that together give that edge."""
    names = sheet.header.names
    own_days = [n for n in days if _edge_named(names[n]) == edge]
    own_days.sort(key=lambda n: not words.UTC.search(words.plain(names[n])))
    clock = [n for n in clocks if _edge_named(names[n]) == edge][:1]
    return (own_days or days)[:1] + clock if days and (own_days or clock) else []


def _joined(sheet: Sheet, columns: list[int]) -> Labels:
    days = sheet.labels(columns[0])
    if len(columns) == 1:
        return days
    clocks = sheet.labels(columns[1])
    pairs, codes = np.unique(days.codes * len(clocks.texts) + clocks.codes, return_inverse=True)
    texts = [
        dates.at_time(days.texts[day], clocks.texts[clock])
        for day, clock in zip(*np.divmod(pairs, len(clocks.texts)), strict=True)
    ]
    return Labels(texts, codes)


def _parse(sheet: Sheet, starts: Labels, ends: Labels | None) -> tuple[Stamps, Stamps | None]:
    texts, lines = [], []
    for labels in (starts, ends) if ends else (starts,):
        first_lines = np.zeros(len(labels.texts), np.int64)
        first_lines[labels.codes[::-1]] = sheet.lines[::-1]
        texts += labels.texts
        lines.append(first_lines)
    stamps = dates.parse_stamps(texts, np.concatenate(lines), sheet.source, dense=True)
    return stamps.take(starts.codes), stamps.take(ends.codes + len(starts.texts)) if ends else None


def _with_header_offset(stamps: Stamps, name: str) -> Stamps:
    """Apply a fixed offset that stands in the header, as in `Time (UTC+01:00)`."""
    found = re.search(r"(?:utc|gmt) ?([+-])(\d\d?)(?::?(\d\d))?", name, re.I)
    if not found:
        return stamps
    offset_s = int(found[1] + "1") * (int(found[2]) * 3600 + int(found[3] or 0) * 60)
    return Stamps(stamps.wall_s, np.nan_to_num(stamps.offset_s, nan=offset_s), stamps.has_hour_24)


def _lengths_s(starts: Stamps, ends: Stamps) -> Floats:
    length_s = ends.wall_s - starts.wall_s - np.nan_to_num(ends.offset_s - starts.offset_s)
    length_s = np.ceil(length_s / 60) * 60  # Some write the end as 00:14:59.
    length_s[length_s < -DAY_S / 2] += DAY_S  # An end of 00:00 beside the start's date.
    # Across a clock change the two local stamps are an hour off; such rows are rare.
    for shifted in (length_s <= 0, length_s > 3600):
        if shifted.mean() < 0.2:
            length_s[shifted] -= np.where(length_s[shifted] <= 0, -3600, 3600)
    # Others write it as 00:14.
    gaps_s = np.diff(np.unique(starts.wall_s[~np.isnan(starts.wall_s)]))
    if len(gaps_s):
        length_s[length_s == np.median(gaps_s) - 60] += 60
    return np.asarray(length_s)


def _rows_with_readings(sheet: Sheet, labels: Labels, stamps: Stamps, column: int) -> Ints:
    """Leave out empty rows, remarks, totals and repeated headers; report other unstamped rows."""
    unstamped = np.flatnonzero(np.isnan(stamps.wall_s))
    names = [name.casefold() for name in sheet.header.names]
    wrong = []
    for row, cells in sheet.filled_rows(unstamped):
        line, label = int(sheet.lines[row]), next(cell for cell in cells if cell)
        if cells[column].casefold() == names[column] != "":
            if [cell.casefold() for cell in cells] != names:
                raise sheet.source.error("another header starts here; split the file", line)
        elif any(
            words.TOTAL.match(words.plain(cell)) for cell in (label, cells[column], cells[-1])
        ):
            sheet.source.say("left out this row of totals", line)
        elif any(map(numbers.is_number, cells)) and not label.startswith("#"):
            wrong.append(row)
            if not sheet.source.options.skip_bad:
                break
    if wrong:
        text = labels.at(wrong[0])[:60]
        message = f"{text!r} {NOT_A_STAMP}{undecoded_hint(text)}"
        sheet.source.bad(message, int(sheet.lines[wrong[0]]), len(wrong))
    if len(unstamped) == len(sheet.lines):
        raise sheet.source.error("has a header but no readings; export it again")
    return np.flatnonzero(~np.isnan(stamps.wall_s))
