"""Any CSV or worksheet as columns of cells, each row with the line it stands on."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from flexmeter_host.arrays import Flags, Floats, Ints
from flexmeter_host.files import numbers, words
from flexmeter_host.files.header import Header, Record
from flexmeter_host.files.options import ReadOptions, Source
from flexmeter_host.files.table import listed
from flexmeter_host.files.text import (
    UNDECODED,
)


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
    _every_row: Ints | None = None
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
            if (
                rows is not self._every_row
                and len(rows) == len(cells)
                and (np.diff(rows) == 1).all()
            ):
                self._every_row = rows  # A wide table asks for the same rows of each column.
            picked = cells.to_numpy() if rows is self._every_row else cells.to_numpy().take(rows)
            return np.array(picked, np.float64)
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
        return stated_mark(self.source.options) or numbers.decimal_mark(cells)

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


def _are_tidy(cells: list[object]) -> bool:
    """A quick test for many stamps, which spares looking at each."""
    return {*map(type, cells)} == {str} and bool(re.fullmatch("[-+:.0-9TZ]*", "".join(cells)))  # type: ignore[arg-type]


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return "" if cell != cell else repr(cell).removesuffix(".0")
    return words.tidy(str(cell))


def stated_mark(options: ReadOptions) -> str | None:
    return {"point": ".", "comma": ",", None: None}[options.decimal]
