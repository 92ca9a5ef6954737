"""Turns one worksheet of an xlsx file into CSV, row for row, so that one parser reads both."""

import csv
import io
import re
import warnings
from datetime import datetime, time, timedelta
from itertools import islice
from typing import Any

from flexmeter_host.errors import InputError
from flexmeter_host.files.options import Source
from flexmeter_host.files.table import listed
from flexmeter_host.files.words import plain

MAX_CELLS = 20_000_000


def worksheet_csv(data: bytes, source: Source, kind: str) -> bytes:
    """The sheet named after `kind`, else that of --sheet, else the only one that holds a table."""
    from openpyxl import load_workbook

    try:
        with warnings.catch_warnings(action="ignore"):  # About styles, which we do not read.
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # Some exporters state a wrong size.
            return _to_csv(_choose(book.worksheets, source, kind), source)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its XML and zip readers raise.
        raise source.error(f"is not a readable workbook ({error!r}); save it again") from error


def _choose(sheets: list[Any], source: Source, kind: str) -> Any:
    asked = source.options.sheet
    # --sheet is meant for the main file; the events may be another sheet or another workbook.
    beside = kind in ("events", "temperature")
    titles = {plain(sheet.title): sheet for sheet in sheets}
    for name in (kind, asked) if beside else (asked or kind,):
        if name and plain(name) in titles:
            return titles[plain(name)]
    tables = [sheet for sheet in sheets if sheet.sheet_state == "visible" and _has_table(sheet)]
    if len(tables) > 1:
        tables = [sheet for sheet in tables if _has_table(sheet, digits=True)] or tables
    if len(tables) > 1 or (asked and not beside):
        names = listed([sheet.title for sheet in sheets])
        raise source.error(f"has the sheets {names}; choose one with --sheet")
    chosen = (tables or sheets)[0]
    if len(sheets) > 1:
        source.say(f"read the sheet {chosen.title!r}")
    return chosen


def _has_table(sheet: Any, digits: bool = False) -> bool:
    rows = [[c for c in row if c is not None] for row in islice(sheet.values, 100)]
    wide = [row for row in rows if len(row) > 1]
    return len(wide) > 1 and (not digits or any(c.isdigit() for c in str(wide)))


def _to_csv(sheet: Any, source: Source) -> bytes:
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    cells = 0
    for row in sheet.values:
        cells += len(row)
        if cells > MAX_CELLS:
            raise source.error(f"has more than the limit of {MAX_CELLS:,} cells; save it as CSV")
        writer.writerow(map(_text, row))
    return out.getvalue().encode()


def _text(value: object) -> str:
    if isinstance(value, datetime):
        # A date is stored as a fraction of days, so 00:15 can come back as 00:14:59.999.
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(value, time):
        value = timedelta(0, value.second, value.microsecond, 0, value.minute, value.hour)
    if isinstance(value, timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, float) and re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", str(value)):
        return f"{value}0"  # Unlike the text 1.234, this cannot be a thousand.
    return "" if value is None else " ".join(str(value).splitlines())
