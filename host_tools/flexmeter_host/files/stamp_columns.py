"""Reads a table's stamps, and finds the rows that hold readings."""

from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np

from flexmeter.units import DAY_S
from flexmeter_host.arrays import Floats, Ints
from flexmeter_host.files import dates, words
from flexmeter_host.files.clock import candidates_s
from flexmeter_host.files.dates import Stamps
from flexmeter_host.files.other_rows import rows_with_readings
from flexmeter_host.files.sheet import Labels, Sheet
from flexmeter_host.files.time_columns import SLOT_NUMBER, TimeColumns, combined, find_time_columns
from flexmeter_host.files.words import Edge, Portal
from flexmeter_host.files.zones import stated_zone, zone_in

_STEPS_S = {24: 3600, 48: 1800, 96: 900, 288: 300}


@dataclass(frozen=True)
class StampColumns:
    name: str
    rows: Ints
    """The rows of the sheet that hold readings. The arrays below have one entry for each."""
    stamps: Stamps
    length_s: Floats | None
    """Where the table gives the length of each interval."""
    edge: Edge | None
    zone: tzinfo | None
    """Where the file or a flag states it."""
    repeat: bool
    """Whether stamps recur throughout, as they do in a long table."""


def find_stamps(sheet: Sheet, portal: Portal, instants: bool) -> StampColumns:
    """With `instants`, as for temperature, an hour's number is a time and not an interval."""
    found, options = find_time_columns(sheet), sheet.source.options
    used, ending, edge = _edges(sheet, found)
    labels, ends = _joined(sheet, used), _joined(sheet, ending) if ending else None
    ranges = None if ends or found.numbered is not None else _ranges(labels)
    if ranges:
        labels, ends, edge = *ranges, "start"
    stamps, end_stamps = _parse(sheet, labels, ends)
    length_s = None if end_stamps is None else _lengths_s(stamps, end_stamps)
    used += [] if found.numbered is None else [found.numbered]
    name = " ".join(sheet.header.names[column] for column in used).strip()
    sheet.fates |= dict.fromkeys(ending, "the end of each interval")
    sheet.fates |= dict.fromkeys(used, "the stamps")
    zone = _zone(sheet, name, portal, options.temperature_tz if instants else options.stamps_tz)
    stamps = _with_zone_column(sheet, stamps)
    if found.numbered is not None:
        stamps, edge, step_s = _numbered(sheet, stamps, found.numbered, zone, portal, instants)
        labels = combined([labels, sheet.labels(found.numbered)], "{} {}".format)
        length_s = None if instants else np.full(len(sheet.lines), step_s)
    rows = rows_with_readings(sheet, labels, stamps, length_s, used)
    length_s = None if length_s is None else length_s[rows]
    if ranges and length_s is not None and not (length_s > 0).all():
        length_s = None
    stamps = stamps.take(rows)
    if edge != "start" and not instants and len(rows) > 3 and (stamps.wall_s % 900 >= 840).all():
        stamps, edge = replace(stamps, wall_s=np.ceil(stamps.wall_s / 900) * 900), "end"  # 00:59.
    elif edge != "start":
        stamps = _with_ends_of_days(stamps)
    return StampColumns(
        name, rows, stamps, length_s, edge, zone, len(labels.texts) < 0.7 * len(rows)
    )


def _edges(sheet: Sheet, found: TimeColumns) -> tuple[list[int], list[int], Edge | None]:
    """The columns of the stamps, those of the ends if there are both, and the stamps' edge."""

    def parts(edge: Edge | None) -> list[int]:
        days, clocks = (
            [n for n in columns if words.edge_named(sheet.header.names[n]) == edge]
            for columns in (found.days, found.clocks)
        )
        return (days or found.days)[:1] + clocks[:1] if days or clocks else []

    start, end, plain = parts("start"), parts("end"), parts(None)
    if len(start) == len(end) == 1 and len(plain) == 2:
        return plain, [], None  # The first and last day of the export, beside the stamps.
    if start:
        return start + plain[1:] * (len(start) == 1 and not end), end, "start"
    if end and (not plain or end[0] == plain[0]):
        return end, [], "end"
    # Under headers in an unknown language, a column that runs a row ahead holds the ends.
    for first, second in (pair[:2] for pair in (found.clocks, found.days) if len(pair) > 1):
        one, two = sheet.labels(first), sheet.labels(second)
        unknown = not words.meaning(sheet.header.names[second]).has("time", "hour", "local")
        if unknown and len(one.texts) > 4 and one.texts[1:4] == two.texts[:3]:
            return [*plain[:-1], first], [*plain[:-1], second], "start"
    return plain, end, "start" if end else None


def _joined(sheet: Sheet, columns: list[int]) -> Labels:
    days = sheet.labels(columns[0])
    if len(columns) == 1:
        return days
    clocks = sheet.labels(columns[1])
    if "" in days.texts:  # A date may stand only in the first row of its day.
        repeats = ~days.where(bool) & clocks.where(dates.is_time_of_day)
        latest = np.maximum.accumulate(np.where(repeats, 0, np.arange(len(repeats))))
        days = Labels(days.texts, days.codes[latest]) if repeats.mean() > 0.5 else days
    return combined([days, clocks], dates.at_time)


def _ranges(labels: Labels) -> tuple[Labels, Labels] | None:
    """The starts and ends, where the stamps are ranges."""
    first = [pair for text in labels.texts[:50] if (pair := dates.halves(text))]
    # In `2024-01-31 18:00-05:00` the second half is an offset, which hardly ever changes.
    tight = [text for text in labels.texts[:50] if text[-6:-5] == "-" and text[-7:-6].isdigit()]
    if not first or (tight and len({text[-5:] for text in tight}) < 3):
        return None
    pairs = [dates.halves(text) or (text, "") for text in labels.texts]
    return Labels([p[0] for p in pairs], labels.codes), Labels([p[1] for p in pairs], labels.codes)


def _parse(sheet: Sheet, starts: Labels, ends: Labels | None) -> tuple[Stamps, Stamps | None]:
    texts, lines = [], []
    for labels in (starts, ends) if ends else (starts,):
        first_lines = np.zeros(len(labels.texts), np.int64)
        first_lines[labels.codes[::-1]] = sheet.lines[::-1]
        texts += labels.texts
        lines.append(first_lines)
    stamps = dates.parse_stamps(texts, np.concatenate(lines), sheet.source, dense=True)
    return stamps.take(starts.codes), stamps.take(ends.codes + len(starts.texts)) if ends else None


def _zone(sheet: Sheet, name: str, portal: Portal, flag: str | None) -> tzinfo | None:
    source = sheet.source
    if flag:
        if given := zone_in(flag, source):
            return given
        raise source.error(
            f"{flag!r} is no time zone; give one such as UTC, UTC+1 or Europe/Prague"
        )
    return stated_zone(name, sheet.header, source) or zone_in(portal.zone or "", source)


def _with_zone_column(sheet: Sheet, stamps: Stamps) -> Stamps:
    """Give each stamp the offset of the zone in its row, if there is a column of zones."""
    offset_s = stamps.offset_s.copy()
    for column, name in enumerate(sheet.header.names):
        said = words.meaning(name)
        if not said.has("zone") or not said.only("zone", "start", "time"):
            continue
        sheet.fates[column] = "the zone of each stamp"
        labels = sheet.labels(column)
        for code, text in enumerate(labels.texts[:100]):
            rows = np.flatnonzero((labels.codes == code) & np.isnan(offset_s))
            rows = rows[~np.isnan(stamps.wall_s[rows])]
            if not np.isnan(fixed_s := dates.offset_named(text)):
                offset_s[rows] = fixed_s
            elif zone := zone_in(text, sheet.source):
                early_s, late_s = candidates_s(stamps.take(rows), sheet.source, None, zone)
                offset_s[rows] = np.where(early_s == late_s, stamps.wall_s[rows] - early_s, np.nan)
    return replace(stamps, offset_s=offset_s)


def _numbered(
    sheet: Sheet, days: Stamps, column: int, zone: tzinfo | None, portal: Portal, instants: bool
) -> tuple[Stamps, Edge | None, float]:
    """Stamps from dates and the numbers of their hours or periods; their edge; and the step."""
    source, labels, name = sheet.source, sheet.labels(column), sheet.header.names[column]
    found = [SLOT_NUMBER.match(text) for text in labels.texts]
    number = np.array([int(match[1]) if match else np.nan for match in found])[labels.codes]
    known = np.flatnonzero(~np.isnan(number + days.wall_s))
    if not len(known):
        return replace(days, wall_s=days.wall_s + number), None, 3600
    low, high = number[known].min(), number[known].max()
    hourly = words.meaning(name).has("hour") and bool(high <= 25)
    steps_s = [s for full, s in _STEPS_S.items() if abs(high - full) <= full / 24] or [
        3600
    ] * hourly
    step_s = 60 * (source.options.step_minutes or 0) or next(iter(steps_s), 0)
    if not step_s:
        raise source.error(f"nothing says how long each {name!r} is; give --step-minutes")

    # On the day of a clock change, most count the hours that pass and some follow the clock.
    midnights_s, day = np.unique(days.wall_s[known], return_inverse=True)
    edges = Stamps(
        np.append(midnights_s, midnights_s + DAY_S), np.full(2 * len(midnights_s), np.nan)
    )
    from_s, until_s = np.split(candidates_s(edges, source, None, zone)[0], 2)
    slots = np.nan_to_num(until_s - from_s, nan=DAY_S) // step_s
    last = np.zeros(len(midnights_s))
    np.maximum.at(last, day, number[known])
    flag = source.options.temperature_stamps if instants else source.options.stamps
    edge: Edge | None = "start" if low == 0 else "end" if (last >= slots).any() else None
    edge = edge or flag or words.edge_named(name) or portal.stamps
    if edge is None and not instants:
        raise source.error(
            f"{name!r} may count from 0 or from 1; give --stamps start if the first of a day is 0, "
            "or --stamps end if it is 1"
        )
    last += edge == "start"
    counted = (slots != DAY_S // step_s) & (last != DAY_S // step_s)
    offset_s = days.offset_s.copy()
    offset_s[known] = np.where(counted[day], (midnights_s - from_s)[day], offset_s[known])
    wall_s = days.wall_s + number * step_s
    beyond = number[known] + (edge == "start") > np.maximum(slots, DAY_S // step_s)[day]
    wall_s[known[beyond]] = np.nan
    return Stamps(wall_s, offset_s), None if instants else edge, step_s


def _with_ends_of_days(stamps: Stamps) -> Stamps:
    """Some end a day at 23:59, and some at 00:00 of its own date."""
    wall_s = stamps.wall_s
    late = wall_s % DAY_S >= DAY_S - 60
    if late.any() and not (wall_s[~late] % 900).any() and not late.all():
        return Stamps(np.where(late, np.ceil(wall_s / 900) * 900, wall_s), stamps.offset_s, True)
    midnight = wall_s % DAY_S == 0
    back_s = -np.diff(wall_s, prepend=wall_s[0])
    if midnight[-1] and ((back_s >= DAY_S - 3600) & (back_s < DAY_S))[midnight].all():
        return Stamps(wall_s + DAY_S * midnight, stamps.offset_s, True)
    return stamps


def _lengths_s(starts: Stamps, ends: Stamps) -> Floats:
    length_s = ends.wall_s - starts.wall_s - np.nan_to_num(ends.offset_s - starts.offset_s)
    length_s = np.ceil(length_s / 60) * 60  # Some write the end as 00:14:59.
    length_s[length_s < -DAY_S / 2] += DAY_S  # An end of 00:00 beside the start's date.
    # Across a clock change the two local stamps are an hour off; such rows are rare.
    for shifted in (length_s <= 0, (length_s > 3600) & (length_s <= 7200)):
        if shifted.sum() <= max(0.2 * len(shifted), len(shifted) > 2):
            length_s[shifted] -= np.where(length_s[shifted] <= 0, -3600, 3600)
    # Others write it as 00:14.
    gaps_s = np.diff(np.unique(starts.wall_s[~np.isnan(starts.wall_s)]))
    if len(gaps_s):
        length_s[length_s == np.median(gaps_s) - 60] += 60
    return np.asarray(length_s)
