"""From a file of any format to a `Sheet`, within the limits of size."""

import csv
import io
import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from flexmeter_host.arrays import Ints
from flexmeter_host.files import numbers
from flexmeter_host.files.header import MAX_COLUMNS, FindHeader, sample
from flexmeter_host.files.options import ReadOptions, Source
from flexmeter_host.files.sheet import Sheet, stated_mark
from flexmeter_host.files.standards import standard_csv
from flexmeter_host.files.text import (
    MAX_SMALL_BYTES,
    MAX_TABLE_BYTES,
    is_workbook,
    read_bytes,
    to_utf8,
)
from flexmeter_host.files.workbook import worksheet_csv

MAX_CELLS = 250_000_000
MAX_TEXT_COLUMNS = 500
_BLANK = b"\n,;\t "


def read_sheet(
    path: Path,
    options: ReadOptions | None,
    kind: str,
    find_header: FindHeader,
    is_text: Callable[[str], bool] | None = None,
) -> Sheet:
    """Read a table. Without `is_text`, which picks columns by name, it is small and all text."""
    source = Source(str(path), options or ReadOptions())
    with source.within_memory():
        data = read_bytes(path, source, MAX_TABLE_BYTES if is_text else MAX_SMALL_BYTES)
        workbook = is_workbook(data)
        data = worksheet_csv(data, source, kind) if workbook else to_utf8(data, source)
        if converted := standard_csv(data, source):
            data, source = converted, replace(source, has_lines=False)
        if not data[-2000:].strip(_BLANK):
            data = data[: data.find(b"\n", len(data.rstrip(_BLANK))) + 1 or None]
        return _sheet(_unwrapped(data), source, workbook, find_header, is_text)


def _unwrapped(data: bytes) -> bytes:
    """A spreadsheet that opened CSV as one column saves each row as one quoted cell."""
    lines = data[:20_000].split(b"\n")[:-1]
    if len(lines) < 2 or not all(re.fullmatch(rb'"([^"]|"")*[,;]([^"]|"")*"', x) for x in lines):
        return data
    return re.sub(rb'(?m)^"|"$', b"", data).replace(b'""', b'"')


def _sheet(
    data: bytes,
    source: Source,
    workbook: bool,
    find_header: FindHeader,
    is_text: Callable[[str], bool] | None,
) -> Sheet:
    separator, records = sample(data, source, "," if workbook else None)
    header = find_header(records, source)
    body = [record for record in records if record.line > header.line]
    width = max([len(header.names), *(len(record.cells) for record in body)]) + 1
    line_count = data.count(b"\n") + (not data.endswith(b"\n")) - header.line
    if is_text is None and width > MAX_TEXT_COLUMNS:
        raise source.error(f"has more than the limit of {MAX_TEXT_COLUMNS} columns; remove some")
    _check_cells(data, separator, width, line_count, source)

    mark = stated_mark(source.options)
    points = separator == "," and mark != "," and not workbook
    cells = (cell for record in body for cell in record.cells)
    mark = "." if points else mark or numbers.decimal_mark(cells)
    names = header.names + [""] * (width - len(header.names))
    text = [n for n, name in enumerate(names) if is_text is None or is_text(name)]
    frame = _parse(data, source, header.line, separator, width, text, mark)
    lines = _lines(data, header.line, separator, len(frame), line_count)
    sheet = Sheet(source, header, body, [frame[n] for n in range(width)], lines, points)
    _refuse_extra_cells(sheet)
    if not workbook:
        _refuse_cut_end(sheet, data, separator)
        _warn_of_short_rows(sheet, data, separator)
    return sheet


def _check_cells(data: bytes, separator: str, width: int, rows: int, source: Source) -> None:
    if width > MAX_COLUMNS or width * rows > MAX_CELLS:
        limits = f"{MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells"
        raise source.error(f"has more than the limit of {limits}; split it")
    # An empty cell costs as much memory as a full one. A row with a stamp has ten characters.
    cells = width * rows
    sparse = cells > 2_500_000 and len(data) < cells + 10 * rows
    if sparse and (cells > 2 * len(data) or len(data) - data.count(separator.encode()) < 10 * rows):
        raise source.error(f"has {rows:,} rows, most of them empty or cut short; delete those")


def _below(data: bytes, line: int) -> io.BytesIO:
    stream = io.BytesIO(data)
    for _ in range(line):
        stream.readline()
    return stream


def _parse(
    data: bytes,
    source: Source,
    header_line: int,
    separator: str,
    width: int,
    text: list[int],
    mark: str | None,
) -> pd.DataFrame:
    try:
        # A column that mixes numbers and words is sorted out cell by cell later.
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            return pd.read_csv(
                _below(data, header_line),
                sep=separator,
                names=range(width),
                dtype=dict.fromkeys(text, object),
                # With no proof of the mark, only whole numbers may take the fast way.
                decimal=mark or "\x01",
                keep_default_na=False,
                na_values=[""],
                skip_blank_lines=False,
                skipinitialspace=True,
            )
    except pd.errors.EmptyDataError:
        return pd.DataFrame(columns=range(width), dtype=object)
    except (pd.errors.ParserError, OverflowError) as error:
        if "out of memory" in str(error):
            raise MemoryError from error
        found = re.search(r"in line (\d+)|at row (\d+)", str(error))
        if found and found[1]:
            raise source.error(_EXTRA_CELLS, header_line + int(found[1])) from error
        line = header_line + int(found[2]) + 1 if found else None
        raise source.error(
            "a quote is never closed, or a cell is damaged; mend it", line
        ) from error


def _lines(data: bytes, header_line: int, separator: str, rows: int, line_count: int) -> Ints:
    lines = np.arange(rows, dtype=np.int64) + header_line + 1
    if rows < line_count:  # Some cell holds a line break.
        text = io.TextIOWrapper(_below(data, header_line), "utf-8", newline="")
        reader = csv.reader(text, delimiter=separator, skipinitialspace=True)
        try:
            for row, _ in zip(range(1, rows), reader, strict=False):
                lines[row] = header_line + reader.line_num + 1
        except csv.Error:
            pass  # A cell beyond csv's limit; later lines are then only approximate.
    return lines


_EXTRA_CELLS = (
    "has more cells than the header; "
    "put quotes around cells with commas, or separate the columns with semicolons"
)


def _refuse_extra_cells(sheet: Sheet) -> None:
    for column in range(len(sheet.header.names), len(sheet.columns)):
        filled = sheet.labels(column).where(bool)
        if filled.any() and column > len(sheet.header.names):  # After an empty column.
            sheet.source.say("left out what stands beside the table", sheet.lines[filled.argmax()])
            break
        if filled.any():
            raise sheet.source.error(_EXTRA_CELLS, int(sheet.lines[filled.argmax()]))
    del sheet.columns[len(sheet.header.names) :]


def _refuse_cut_end(sheet: Sheet, data: bytes, separator: str) -> None:
    """A download that broke off leaves a short last row, whose last number may be cut too."""
    last = data[data.rfind(b"\n") + 1 :]
    full = min((len(record.cells) for record in sheet.sample[:-1]), default=0)
    if 1 < last.count(separator.encode()) + 1 < full and last[-1:].isdigit() and b'"' not in last:
        sheet.source.bad("the file breaks off in this row", int(sheet.lines[-1]))
        sheet.columns = [column.iloc[:-1] for column in sheet.columns]
        sheet.lines = sheet.lines[:-1]


def _warn_of_short_rows(sheet: Sheet, data: bytes, separator: str) -> None:
    """A row may leave out its empty last cells, but a lost cell would shift the others."""
    names = sheet.header.names
    last = max((column for column, name in enumerate(names) if name), default=0)
    suspects = set(sheet.lines[sheet.columns[last].isna().to_numpy()].tolist())
    for line, text in enumerate(io.BytesIO(data) if suspects else (), 1):
        if line in suspects and 0 < text.count(separator.encode()) < last and b'"' not in text:
            sheet.source.say("has fewer cells than the header; the last are taken as empty", line)
            return
