"""Which columns of a table give its time: stamps, dates beside times or hour numbers, or parts."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from flexmeter_host.files import dates, reshape, words
from flexmeter_host.files.sheet import Labels, Sheet

SLOT_NUMBER = re.compile(r"(?i)(?:he?|q)? ?(\d{1,3})[ab*]?(?::00|\.0)?")
_COMPACT_DAY = re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)")
_DATE_IN_TITLE = re.compile(r"\b(?:\d{4}-\d\d-\d\d|\d\d?([./]) ?\d\d?\1 ?\d{4})\b")


@dataclass(frozen=True)
class TimeColumns:
    days: list[int]
    """Dates, with or without a time; the best first."""
    clocks: list[int]
    numbered: int | None
    """The hour or period of the day, as a number."""


def find_time_columns(sheet: Sheet) -> TimeColumns:
    """Also notes in `sheet.fates` every column of dates or times, used or not."""
    asked = _asked(sheet)
    reshape.drop_side_tables(sheet, asked)
    kinds = {
        n: kind
        for n in range(len(sheet.columns))
        if not sheet.is_numeric(n) and (kind := _kind(sheet, n, n in asked))
    }
    sheet.fates |= {n: "repeats or accompanies the stamps" for n in kinds if kinds[n] != "number"}
    kinds = {n: kind for n, kind in kinds.items() if n in asked} if asked else kinds
    days, counted, clocks, numbered = (
        [n for n in kinds if kinds[n] == kind] for kind in ("date", "counted", "clock", "number")
    )
    days += [n for n in counted if not days or "utc" in sheet.header.names[n].lower()]
    days = days or _from_parts(sheet) or _from_title(sheet, bool(clocks or numbered))
    if not days:  # A column headed as the time has its first cell reported.
        named = [n for n, name in enumerate(sheet.header.names) if words.names_time(name)]
        days = [n for n in asked or named if n not in kinds][:1]
    if not days:
        raise sheet.source.error("has no dates; name their column with --time-column")
    timed = [n for n in days if _has_times(sheet.labels(n))]
    most = max((len(sheet.labels(n).texts) for n in timed), default=0)
    untimed = [n for n in days if n not in timed]
    if timed and untimed and clocks and 2 * most < _count(sheet, untimed[0], clocks[0]):
        days = untimed  # The other says when each value was delivered or revised.
    elif timed:
        days = [n for n in timed if len(sheet.labels(n).texts) * 4 > most]
        edges = {None, *(words.edge_named(sheet.header.names[n]) for n in days)}
        clocks = [n for n in clocks if words.edge_named(sheet.header.names[n]) not in edges]
        numbered = []
    days.sort(key=lambda n: (not _is_absolute(sheet, n), not _is_local(sheet, n)))
    numbered.sort(key=lambda n: not words.meaning(sheet.header.names[n]).has("hour"))
    if numbered and not clocks:
        clocks = _with_minutes(sheet, numbered[0])
        numbered = _finest(sheet, *numbered[:2]) if numbered[1:] and not clocks else numbered
    return TimeColumns(days, clocks, numbered[0] if numbered and not clocks else None)


def combined(parts: list[Labels], join: Callable[..., str]) -> Labels:
    """One text for each row, made from its cells in all the parts."""
    codes = np.zeros(len(parts[0].codes), np.int64)
    for part in parts:
        _, rows, codes = np.unique(codes * len(part.texts) + part.codes, True, True)
    return Labels([join(*(part.at(row) for part in parts)) for row in rows], codes)


def _asked(sheet: Sheet) -> list[int]:
    return [sheet.find(name, "--time-column") for name in sheet.source.options.time_columns]


def _kind(sheet: Sheet, column: int, asked: bool) -> str | None:
    """What the cells are. A column in a rare spelling is written again in a common one."""
    said, labels = words.meaning(sheet.header.names[column]), sheet.labels(column)
    named = asked or said.has("time", "date", "hour", "period", "start", "end")

    def rewritten(kind: str, spell: Callable[[str], str]) -> str:
        texts = [spell(text) for text in labels.texts]
        if texts != labels.texts:
            sheet.replace_column(column, [texts[code] for code in labels.codes])
        return kind

    if labels.mostly(dates.is_date):
        return "date" if named or not labels.mostly(str.isdigit) or not said.tags else None
    hours = named and not said.has("date") and any(t in labels.texts for t in ("25:00", "25:00:00"))
    if labels.mostly(reshape.as_clock) and (named or labels.mostly(dates.is_time_of_day)):
        return "number" if hours else rewritten("clock", lambda t: reshape.as_clock(t) or t)
    if not named or said.has("calendar", "zone") or words.split_unit(sheet.header.names[column])[1]:
        return None
    if labels.mostly(_COMPACT_DAY.fullmatch):
        return rewritten("date", lambda text: _COMPACT_DAY.sub(r"\1-\2-\3", text))
    if labels.mostly(dates.counted):
        return "counted"
    if not asked and (said.has("date") or not said.only(*words.TIME, "number", "value", "local")):
        named = said.has("hour", "period") and not said.has("date") and len(said.terms) < 4
    if named and labels.mostly(re.compile(r"[0-2]?\d\.[0-5][05]( ?- ?[\d.]+)?").fullmatch):
        return rewritten("clock", lambda text: text.replace(".", ":"))
    run_together = not {"2300", "2300 UTC"}.isdisjoint(labels.texts)
    if named and labels.mostly(SLOT_NUMBER.fullmatch) and not run_together:
        return "number"
    if named and run_together and labels.mostly(re.compile(r"\d{1,4}( UTC)?").fullmatch):
        return rewritten("clock", lambda t: f"{t.zfill(4)[:2]}:{t.zfill(4)[2:]}" if t else t)
    return None


def _has_times(labels: Labels) -> bool:
    """Whether a column of dates holds different times of day."""
    found = {dates.time_of_day(text) for text in labels.texts[:100]}
    return len(found - {None}) > 1


def _is_absolute(sheet: Sheet, column: int) -> bool:
    said = f"{sheet.header.names[column]} {sheet.labels(column).texts[:1]}"
    return bool(re.search(r"(?i)utc|gmt|\dz'|:\d\d(\.\d+)? ?[+-]\d\d:?\d\d'", said))


def _is_local(sheet: Sheet, column: int) -> bool:
    return words.meaning(sheet.header.names[column]).has("local")


def _count(sheet: Sheet, days: int, clocks: int) -> int:
    return len(np.unique(sheet.labels(days).codes * len(sheet.lines) + sheet.labels(clocks).codes))


def _part(sheet: Sheet, tag: str) -> int | None:
    names = sheet.header.names
    found = (n for n, name in enumerate(names) if words.meaning(name).only(tag, "time", "local"))
    return next((n for n in found if words.meaning(names[n]).has(tag)), None)


def _from_parts(sheet: Sheet) -> list[int]:
    """A date from columns for the year, the month and the day."""
    columns = [n for tag in ("year", "month", "day") if (n := _part(sheet, tag)) is not None]
    if len(columns) == 1 and sheet.header.names[columns[0] + 1 :][:2] == ["m", "d"]:
        columns += [columns[0] + 1, columns[0] + 2]
    if len(columns) < 3:
        return []
    sheet.fates |= dict.fromkeys(columns, "a part of the date")
    days = combined([sheet.labels(n) for n in columns], lambda *parts: "-".join(parts).strip("-"))
    return [sheet.add_column("date", days)]


def _with_minutes(sheet: Sheet, hours: int) -> list[int]:
    minutes = _part(sheet, "minute")
    if minutes is None or not {*sheet.labels(minutes).texts} & {"0", "00"}:
        return []
    if not sheet.labels(minutes).mostly(re.compile(r"[0-5]?[05]").fullmatch):
        return []
    sheet.fates |= dict.fromkeys((hours, minutes), "a part of the time")
    clocks = combined([sheet.labels(hours), sheet.labels(minutes)], "{}:{:0>2}".format)
    return [sheet.add_column(sheet.header.names[hours], clocks)]


def _finest(sheet: Sheet, hours: int, periods: int) -> list[int]:
    """Periods beside hours count through the day, or the quarters of each hour."""
    hour, period = sheet.labels(hours), sheet.labels(periods)
    if len(period.texts) > 1.5 * len(hour.texts):
        sheet.fates[hours] = "a part of the time"
        return [periods]
    if {*period.texts} != {*"1234"} or not all(map(str.isdecimal, hour.texts)):
        return [hours]
    sheet.fates |= dict.fromkeys((hours, periods), "a part of the time")
    first = "0" not in hour.texts
    quarters = combined([hour, period], lambda h, q: str(4 * (int(h) - first) + int(q)))
    return [sheet.add_column("period", quarters)]


def _from_title(sheet: Sheet, has_times: bool) -> list[int]:
    """A report of one day names it once, above a column of hours."""
    text = "\n".join([sheet.header.title, *sheet.header.names])
    days = {found[0] for found in _DATE_IN_TITLE.finditer(text)}
    if len(days) != 1 or not has_times:
        return []
    sheet.source.say(f"the date is the title's, {min(days)}")
    return [sheet.add_column("date", Labels([*days], np.zeros(len(sheet.lines), np.int64)))]
