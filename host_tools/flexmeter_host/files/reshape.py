"""Brings tables of other shapes to a row for each stamp: a row or a column per day, side tables."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from flexmeter_host.files import dates, numbers, words
from flexmeter_host.files.other_rows import MAX_OTHER_ROWS
from flexmeter_host.files.sheet import Labels, Sheet

_SLOT = re.compile(r"(?i)([^\W\d]*)[ _]?(\d{1,3})([ab]?)")
_HOURS = re.compile(r"(\d\d?) ?[-–] ?(\d\d?)")
_SLOTS_IN_A_DAY = (24, 25, 48, 50, 96, 100, 288)
_SIDE = "left out: belongs to another table beside this one"


def as_clock(text: str) -> str | None:
    """A time of day or a range of them, spelled so that it can follow a date."""
    if found := _HOURS.fullmatch(text):
        return f"{found[1]}:00 - {found[2]}:00"
    return text if dates.is_time_of_day(text) else None


def holds_dates(sheet: Sheet, column: int) -> bool:
    return not sheet.is_numeric(column) and sheet.labels(column).mostly(dates.is_date)


def by_stamp(sheet: Sheet) -> Sheet:
    """The table with a row for each stamp, if its headers are the times of a day, or days."""
    names = [words.split_unit(name)[0] for name in sheet.header.names]
    days = {n: name for n, name in enumerate(names) if dates.is_date(name)}
    if len(days) > 1:
        return _melted(sheet, "date", days)
    if sum(map(bool, names)) < 5 and not sheet.is_numeric(0):
        _under_days(sheet)
        sheet = _under_headings(sheet)
    if len(names) > 400:
        return sheet
    clocks = {n: clock for n, name in enumerate(names) if (clock := as_clock(name))}
    if len(clocks) >= 23:
        return _melted(sheet, "time", clocks)
    slots = {n: found for n, name in enumerate(names) if (found := _SLOT.fullmatch(name))}
    ranks = sorted({int(found[2]) for found in slots.values()})
    counted = len(ranks) in _SLOTS_IN_A_DAY and ranks[0] < 2 and ranks[-1] <= len(ranks)
    if not counted or _has_times(sheet, [n for n in range(len(names)) if n not in slots]):
        return sheet  # Homes may be numbered too.
    return _melted(sheet, "period", {n: found[2] for n, found in slots.items()})


def _under_days(sheet: Sheet) -> None:
    """A day may stand in a row of its own, above its times. Newest first, it opens with 00:00."""
    if not sheet.sample or sheet.sample[0].filled > 1 or not dates.is_date(sheet.sample[0].cell(0)):
        return
    labels = sheet.labels(0)
    if not labels.mostly(dates.is_time_of_day):
        return
    day, cells = "", [labels.texts[code] for code in labels.codes]
    for row, (cell, below) in enumerate(pairwise([*cells, ""])):
        if dates.is_date(cell):
            day, cells[row] = cell, ""
        elif dates.is_time_of_day(cell):
            closes = cell.startswith("00:00") and below.startswith("23:")
            cells[row] = f"{day} {'24:00' if closes else cell}"
    sheet.replace_column(0, cells)


def _under_headings(sheet: Sheet) -> Sheet:
    """Tables of one meter's flows or phases may stand one below another, each with its heading."""
    labels = sheet.labels(0)
    if len(labels.texts) > 0.7 * len(labels.codes) or not holds_dates(sheet, 0):
        return sheet
    rows = np.flatnonzero(labels.where(lambda text: text[:1].isalpha()))
    if not 0 < len(rows) < min(len(labels.codes) / 5, MAX_OTHER_ROWS):
        return sheet
    headings = [(-1, record.cells) for record in sheet.header.above[-1:]]
    headings.append((-1, sheet.header.names))
    flow, part, names = "", "", {}
    for row, cells in (*headings, *sheet.filled_rows(rows)):
        if not any(map(numbers.is_number, cells)):
            said = words.meaning(" ".join(cells))
            flow = next((found for found in words.FLOW if said.has(found)), flow)
            part = said.of("phase", "total") or part
            names[row] = f"{flow} {part}".strip()
    kept = np.setdiff1d(np.arange(len(sheet.lines)), [*names])
    sections = np.searchsorted([*names], kept) - 1
    registers = Labels([*names.values()], sections)
    stamps = len(np.unique(sections * len(labels.texts) + labels.codes[kept]))
    used = {registers.texts[n] for n in np.unique(sections[labels.where(bool)[kept]])}
    if stamps < 0.9 * len(kept) or len(used) < 2:
        return sheet  # It is one long table with remarks.
    columns = [column.iloc[kept].reset_index(drop=True) for column in sheet.columns]
    lines = sheet.lines[kept]
    sheet = Sheet(
        sheet.source, sheet.header, sheet.sample, columns, lines, sheet.points_are_decimal
    )
    sheet.add_column("register", registers)
    return sheet


def _has_times(sheet: Sheet, columns: list[int]) -> bool:
    return any(
        words.meaning(sheet.header.names[n]).has("hour", "period")
        or any(
            re.search(r"[1-9]\d?:\d\d|:[1-5]\d|^\d{10}|^\d{5}\.\d", r.cell(n)) for r in sheet.sample
        )
        for n in columns
    )


def _melted(sheet: Sheet, name: str, spread: dict[int, str]) -> Sheet:
    names = sheet.header.names
    # A day's total or peak would pass for a reading at each of its stamps.
    kept = [
        n
        for n in range(len(names))
        if n not in spread and not sheet.is_numeric(n) and not words.meaning(names[n]).has("total")
    ]
    block = np.column_stack([sheet.columns[n].to_numpy() for n in spread])
    filled = np.column_stack([sheet.filled(n) for n in spread])
    dated = [n for n in kept if holds_dates(sheet, n)]
    if len(spread) in (25, 50, 100) and name == "period" and dated:
        # The last hour is for the day of 25, and other days may fill it with zeros.
        extra, days = len(spread) // 25, sheet.labels(dated[0]).codes
        used = np.any([np.abs(sheet.rough_numbers(n)) > 0 for n in [*spread][-extra:]], axis=0)
        filled[~np.isin(days, days[used]), -extra:] = False
    rows, places = np.nonzero(filled.T)[::-1] if name == "date" else np.nonzero(filled)
    unit = words.split_unit(names[next(iter(spread))])[1]
    headers = [*(names[n] for n in kept), name, f"value [{unit}]" if unit else "value"]
    columns = [sheet.columns[n].iloc[rows].reset_index(drop=True) for n in kept]
    columns.append(pd.Series(np.array([*spread.values()], object)[places], dtype=object))
    columns.append(pd.Series(block[rows, places], dtype=block.dtype))
    sheet.source.say(f"read as a {'column' if name == 'date' else 'row'} per day")
    header = replace(sheet.header, names=headers)
    return Sheet(sheet.source, header, [], columns, sheet.lines[rows], sheet.points_are_decimal)


def drop_side_tables(sheet: Sheet, asked: list[int]) -> None:
    """Of tables that stand side by side, keep that of the `asked` stamps, or the longest."""
    names = sheet.header.names
    dated = [n for n in range(len(names)) if holds_dates(sheet, n)]
    gaps = [n for n in range(1, len(names) - 1) if not names[n] and not sheet.filled(n).any()]
    again = [n for n in dated[1:] if names[n] == names[dated[0]] and n - 1 not in dated]
    if not dated or not gaps + again:
        return
    tables = [part for part in np.split(range(len(names)), sorted(gaps + again)) if len(part)]
    stamps = [next((n for n in table if n in dated), None) for table in tables]
    main = max(
        (n for n in stamps if n is not None), key=lambda n: (n in asked, sheet.filled(n).sum())
    )
    rows = sheet.filled(main).sum()
    for table, column in zip(tables, stamps, strict=True):
        beside = max(sheet.filled(n).sum() for n in table) * 2 < rows
        if column is not None and not beside:
            mine, other = sheet.labels(main), sheet.labels(column)
            beside = mine.texts != other.texts or not np.array_equal(mine.codes, other.codes)
            if beside and not asked:
                raise sheet.source.error(
                    "has tables with different stamps side by side; choose one with "
                    f"--time-column {main + 1} or --time-column {column + 1}"
                )
        for n in table.tolist() if beside else ():
            sheet.fates[n] = _SIDE
            sheet.columns[n] = pd.Series(np.full(len(sheet.lines), np.nan))
    if sheet.fates:
        sheet.source.say("left out what stands beside the table")
