"""Any CSV or worksheet as columns of cells, each row with the line it stands on."""

import csv
import io
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from flexmeter_host.arrays import Flags, Floats, Ints
from flexmeter_host.files import numbers, words
from flexmeter_host.files.header import MAX_COLUMNS, FindHeader, Header, Record, sample
from flexmeter_host.files.options import ReadOptions, Source
from flexmeter_host.files.standards import standard_csv
from flexmeter_host.files.table import listed
from flexmeter_host.files.text import (
    MAX_SMALL_BYTES,
    MAX_TABLE_BYTES,
    UNDECODED,
    is_workbook,
    read_bytes,
    to_utf8,
)
from flexmeter_host.files.workbook import worksheet_csv

MAX_CELLS = 250_000_000
_BLANK = b"\n,;\t "


@dataclass(frozen=True)
class Labels:
    """A column of text as its distinct cells, and each row's index into them."""

    texts: list[str]
    codes: Ints

    def at(self, row: int) -> str:
        return self.texts[int(self.codes[row])]

    def where(self, test: Callable[[str], object]) -> Flags:
        return np.array([bool(test(text)) for text in self.texts], bool)[self.codes]

    def mostly(self, test: Callable[[str], object]) -> bool:
        """Whether half or more of the filled cells pass, in a sample from all over the column."""
        codes = self.codes[self.codes != self.texts.index("")] if "" in self.texts else self.codes
        found, counts = np.unique(codes[:: len(codes) // 300 | 1], return_counts=True)
        passed = [bool(test(self.texts[code])) for code in found]
        return bool(len(found) and counts[passed].sum() * 2 >= counts.sum())


@dataclass(eq=False)
class Sheet:
    source: Source
    header: Header
    sample: list[Record]
    """The first rows below the header."""
    columns: list[pd.Series]
    lines: Ints
    points_are_decimal: bool
    """`1.234` cannot be a thousand where commas separate the cells."""

    fates: dict[int, str] = field(default_factory=dict)
    """What became of each column that holds no values, and why."""
    _labels: dict[int, Labels] = field(default_factory=dict)
    _rough: dict[int, Floats] = field(default_factory=dict)

    def labels(self, column: int) -> Labels:
        if column not in self._labels:
            codes, cells = pd.factorize(self.columns[column].to_numpy())
            texts = cells.tolist()
            if cells.dtype == object and (codes >= 0).all() and _are_tidy(texts):
                return self._labels.setdefault(column, Labels(texts, codes))
            texts = [*map(_text, texts), *[""] * bool((codes < 0).any())]
            merged: dict[str, int] = {}
            recode = np.array([merged.setdefault(text, len(merged)) for text in texts], np.int64)
            self._labels[column] = Labels(list(merged), recode[codes])  # Empty is code -1.
        return self._labels[column]

    def filled_rows(self, rows: Ints) -> Iterator[tuple[int, list[str]]]:
        """Those of `rows` that are not empty, with their cells."""
        for first in range(0, len(rows), 500):
            batch = rows[first : first + 500]
            block = np.column_stack([c.iloc[batch].to_numpy(object) for c in self.columns])
            for index in np.flatnonzero(pd.notna(block).any(axis=1)):
                cells = [_text(cell) for cell in block[index]]
                if any(cells):
                    yield int(batch[index]), cells

    def replace_column(self, column: int, cells: list[str]) -> None:
        self.columns[column] = pd.Series(cells, dtype=object)
        self._labels.pop(column, None)
        self._rough.pop(column, None)

    def add_column(self, name: str, labels: Labels) -> int:
        self.header = replace(self.header, names=[*self.header.names, name])
        self.columns.append(pd.Series(np.array(labels.texts, object)[labels.codes], dtype=object))
        self._labels.pop(len(self.columns) - 1, None)
        return len(self.columns) - 1

    def is_numeric(self, column: int) -> bool:
        return self.columns[column].dtype.kind in "iuf"

    def filled(self, column: int) -> Flags:
        if self.is_numeric(column):
            return np.asarray(self.columns[column].notna())
        return self.labels(column).where(lambda cell: cell.lower() not in numbers.MISSING)

    def rough_numbers(self, column: int) -> Floats:
        """A column's values without complaint: NaN for words, and 1,234 as about one."""
        if self.is_numeric(column):
            return np.asarray(self.columns[column], np.float64)
        if column not in self._rough:
            labels = self.labels(column)
            found = (numbers.readings(numbers.split_suffix(text)[0]) for text in labels.texts)
            values = [min(read.values(), key=abs, default=np.nan) for read in found]
            self._rough[column] = np.array(values)[labels.codes]
        return self._rough[column]

    def find(self, name: str, flag: str) -> int:
        """The column that a flag names, by its header or by its number."""
        names = [text.casefold() for text in self.header.names]
        if name.casefold() in names:
            return names.index(name.casefold())
        if name.isdecimal() and 0 < int(name) <= len(names):
            return int(name) - 1
        found = listed([text for text in self.header.names if text], 20)
        raise self.source.error(f"{flag} {name!r} is not there; choose from {found}")

    def name(self, text: str, line: int) -> str:
        """Text that will be shown as a name, so every letter of it has to be right."""
        if UNDECODED in text:
            cure = "give it with --encoding, such as cp1250, cp1251 or cp1252, or save it as UTF-8"
            raise self.source.error(f"{text[:60]!r} is in an unclear encoding; {cure}", line)
        return text

    def numbers(self, column: int, rows: Ints, unit: str | None = None) -> Floats:
        """A column's values, each of which may be followed by `unit`."""
        small = unit in ("kW", "MW", *words.DEGREES)  # These stay below a thousand.
        cells = self.columns[column]
        if self.is_numeric(column):
            return np.asarray(cells.to_numpy().take(rows), np.float64)
        codes, distinct = pd.factorize(cells.to_numpy(object)[rows], use_na_sentinel=False)
        values, unread = np.full(len(distinct), np.nan), []
        for code, cell in enumerate(distinct):
            if type(cell) in (int, float):
                values[code] = cell
                continue
            text, suffix = numbers.split_suffix(_text(cell))
            if suffix in (None, unit) and (found := numbers.readings(text)):
                values[code] = self._settled(found, text, small, lambda: rows[codes == code])  # noqa: B023
            else:
                unread.append(code)
        if unread:
            wrong = rows[np.isin(codes, unread)]
            cell, name = str(distinct[unread[0]])[:60], self.header.names[column]
            message = f"{cell!r} under {name!r} is not a number"
            self.source.bad(message, int(self.lines[wrong[0]]), len(wrong))
        return np.asarray(values[codes])

    @cached_property
    def _decimal_mark(self) -> str | None:
        cells = [cell for record in self.sample for cell in record.cells]
        for column in self.columns:
            if column.dtype.kind not in "iuf":
                cells += [cell for cell in column.unique()[:2000] if isinstance(cell, str)]
            if len(cells) > 100_000:
                break
        return _stated_mark(self.source.options) or numbers.decimal_mark(cells)

    def _settled(
        self, found: dict[str, float], cell: str, small: bool, rows: Callable[[], Ints]
    ) -> float:
        first, *others = sorted(found.values(), key=abs)
        if not others or first == others[0] or first != first:
            return first
        if self.points_are_decimal and "." in cell:
            return first
        if self._decimal_mark:
            return found[self._decimal_mark]
        if small:
            return first
        raise self.source.error(
            f"{cell!r} can be {first:g} or {others[0]:g}; give --decimal point or --decimal comma",
            int(self.lines[rows()[0]]),
        )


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
    _check_cells(data, separator, width, line_count, source)

    mark = _stated_mark(source.options)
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
    short = width * rows > max(2 * len(data), 5_000_000)
    if short or (rows > 500_000 and len(data) - data.count(separator.encode()) < 10 * rows):
        raise source.error(f"has {rows:,} rows, most of them empty or cut short; delete those")


def _are_tidy(cells: list[object]) -> bool:
    """A quick test for many stamps, which spares looking at each."""
    return {*map(type, cells)} == {str} and bool(re.fullmatch("[-+:.0-9TZ]*", "".join(cells)))  # type: ignore[arg-type]


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return "" if cell != cell else repr(cell).removesuffix(".0")
    return words.tidy(str(cell))


def _stated_mark(options: ReadOptions) -> str | None:
    return {"point": ".", "comma": ",", None: None}[options.decimal]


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
