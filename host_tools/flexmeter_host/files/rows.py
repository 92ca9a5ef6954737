"""Small tables with named columns, such as a list of homes or hourly prices."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from flexmeter.units import DAY_S
from flexmeter_host.files import words
from flexmeter_host.files.clock import instant_s
from flexmeter_host.files.dates import Stamps, is_date, parse_stamps
from flexmeter_host.files.header import named_header
from flexmeter_host.files.options import ReadOptions
from flexmeter_host.files.parsing import read_sheet
from flexmeter_host.files.sheet import Sheet
from flexmeter_host.files.zones import stated_zone


class _Columns:
    """What the rows of one file share: one cell can settle how the others are spelled."""

    def __init__(self, sheet: Sheet, keys: dict[str, int]) -> None:
        self.sheet = sheet
        self.keys = keys
        self.labels = {key: sheet.labels(column) for key, column in keys.items()}

    @cached_property
    def stamps(self) -> tuple[dict[str, int], Stamps]:
        lines: dict[str, int] = {}
        for key, labels in self.labels.items():
            if words.names_time(key) or any(map(is_date, labels.texts[:3])):
                _, first_rows = np.unique(labels.codes, return_index=True)
                lines = dict(zip(labels.texts, self.sheet.lines[first_rows], strict=True)) | lines
        stamps = parse_stamps(list(lines), np.array(list(lines.values())), self.sheet.source)
        return {text: index for index, text in enumerate(lines)}, stamps


@dataclass(frozen=True)
class Row:
    """One row. Columns go by their header in lower case, with `_` between its words."""

    line: int
    cells: dict[str, str]
    _columns: _Columns = field(repr=False, compare=False)
    _index: int = field(repr=False, compare=False)

    @property
    def where(self) -> str:
        """The file and line, to start a message with."""
        return self._columns.sheet.source.where(self.line)

    def text(self, column: str) -> str:
        """The cell, or "" where it is empty or the file has no such column."""
        return self._columns.sheet.name(self.cells.get(column, ""), self.line)

    def typed(self, column: str) -> str:
        """Like `text`, but with the spaces and breaks between its words as they were typed."""
        text = self.text(column)
        if text:
            columns = self._columns
            cell = str(columns.sheet.columns[columns.keys[column]].iloc[self._index]).strip()
            if cell.split() == text.split():
                return cell
        return text

    def number(self, column: str) -> float | None:
        if not self.cells.get(column):
            return None
        sheet = self._columns.sheet
        value = float(sheet.numbers(self._columns.keys[column], np.array([self._index]))[0])
        if math.isinf(value):
            raise sheet.source.error(f"{column} is out of range; correct it", self.line)
        return None if math.isnan(value) else value

    def time_s(self, column: str, days_later: int = 0) -> int | None:
        """The stamp as UTC seconds, or the same time of day so many days later."""
        text = self.cells.get(column)
        if not text:
            return None
        sheet = self._columns.sheet
        indexes, stamps = self._columns.stamps
        if text in indexes:
            stamp = stamps.take(np.array([indexes[text]]))
        else:
            stamp = parse_stamps([text], np.array([self.line]), sheet.source)
        stamp = Stamps(stamp.wall_s + days_later * DAY_S, stamp.offset_s)
        name = sheet.header.names[self._columns.keys[column]]
        zone = stated_zone(name, sheet.header, sheet.source)
        return instant_s(text, stamp, sheet.source, self.line, zone)


def read_rows(
    path: Path, options: ReadOptions | None = None, required: Sequence[str] = ()
) -> list[Row]:
    """The rows that are not empty. The header is the first row with the `required` columns."""
    sheet = read_sheet(path, options, "", named_header(required, column_key))
    return rows_of(sheet, column_key)


def column_key(name: str) -> str:
    return words.plain(name).replace(" ", "_")


def rows_of(sheet: Sheet, key: Callable[[str], str]) -> list[Row]:
    keys: dict[str, int] = {}
    for column, name in enumerate(sheet.header.names):
        if key(name) and keys.setdefault(key(name), column) != column:
            both = f"{sheet.header.names[keys[key(name)]]!r} and {name!r}"
            raise sheet.source.error(f"{both} name the same column; rename one", sheet.header.line)
    columns = _Columns(sheet, keys)
    header = {name: sheet.header.names[column] for name, column in keys.items()}
    rows: list[Row] = []
    for index, line in enumerate(sheet.lines.tolist()):
        cells = {name: labels.at(index) for name, labels in columns.labels.items()}
        filled = [cell for cell in cells.values() if cell]
        is_remark = len(filled) == 1 and filled[0].startswith(("# ", "```"))
        is_units = not rows and all(words.unit_named(c) or not words.plain(c) for c in filled)
        if filled and not is_remark and not is_units and cells != header:
            rows.append(Row(line, cells, columns, index))
    if len(rows) > 1 and words.meaning(next(iter(rows[-1].cells.values()))).only("total", "mean"):
        sheet.source.say("left out this row of totals", rows.pop().line)
    return rows
