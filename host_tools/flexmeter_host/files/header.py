"""Finds the separator and the header among a file's first rows, past titles and notes."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice

from flexmeter_host.files import words
from flexmeter_host.files.dates import is_date
from flexmeter_host.files.numbers import is_number
from flexmeter_host.files.options import Source
from flexmeter_host.files.table import listed

SAMPLE_ROWS = 200
_SAMPLE_CELLS = 8_000


@dataclass(frozen=True)
class Record:
    cells: list[str]
    line: int
    """The last line it stands on."""

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Header:
    names: list[str]
    line: int
    title: str
    """All the text above it."""


FindHeader = Callable[[list[Record], Source], Header]


def sample(data: bytes, source: Source, separator: str | None) -> tuple[str, list[Record]]:
    """The separator, and the first rows that are not empty."""
    head = b"".join(islice(io.BytesIO(data), 5 * SAMPLE_ROWS))[: 1 << 21].decode(errors="ignore")
    if declared := re.match(r'"?sep=(.)', head, re.I):
        separator = declared[1]
    try:
        separator = separator or max("\t;|,", key=lambda mark: _agreement(head, mark))
        records, cells = [], 0
        reader = csv.reader(io.StringIO(head), delimiter=separator, skipinitialspace=True)
        for row in reader:
            record = Record([words.tidy(cell) for cell in row], reader.line_num)
            if record.filled and not record.cells[0].startswith("```"):
                records.append(record)
                cells += record.filled
            if len(records) >= SAMPLE_ROWS or (cells > _SAMPLE_CELLS and len(records) > 20):
                break
    except (csv.Error, ValueError) as error:
        raise source.error(f"is not a table ({error}); export it as CSV or .xlsx") from error
    if not records:
        raise source.error("is empty; export it again")
    return separator, records


def named_header(required: Sequence[str], key: Callable[[str], str]) -> FindHeader:
    """The header is the first row with all the `required` names, as `key` spells them."""

    def find(records: list[Record], source: Source) -> Header:
        def score(record: Record) -> int:
            return len({*required} & {*map(key, record.cells)})

        full = Counter(record.filled for record in records).most_common(1)[0][0]
        best = max(records, key=lambda record: (score(record), record.filled >= full))
        if absent := [name for name in required if name not in map(key, best.cells)]:
            found = listed([cell for cell in best.cells if cell])
            message = f"the header lacks {listed(absent)}; it has {found}"
            raise source.error(message + undecoded_hint(found), best.line)
        return Header(best.cells, best.line, _title(records, best))

    return find


def series_header(records: list[Record], source: Source) -> Header:
    """The header of a table with a column of stamps, with its row of units if it has one."""
    column = _stamp_column(records, source)
    undated = [r for r in records if r.filled > 1 and not any(map(is_date, r.cells))]
    named = [record for record in undated if words.names_time(record.cell(column))]
    start = named[0].line if named else 0
    first = next((r for r in records if r.line > start and _has_stamp(r, column)), None)
    end = first.line if first else records[-1].line + 1
    above = [r for r in named or records if r.line < end and not _is_units(r, column)]
    if not above:
        raise source.error("has no header; add a row that names the columns, such as start,home1")
    best = max(above, key=lambda record: (record.filled, record.line))
    header = Header(best.cells, best.line, _title(records, best))
    for record in records:
        if best.line < record.line < end and not re.search(r"\d", record.cell(column)):
            header = _joined(header, record, column)
    return header


def undecoded_hint(text: str) -> str:
    return "; if its letters look wrong, give --encoding" if "\ufffd" in text else ""


def _agreement(head: str, separator: str) -> int:
    """How many rows this separator splits into the same number of cells."""
    rows = csv.reader(io.StringIO(head[:200_000]), delimiter=separator, skipinitialspace=True)
    widths = Counter(len(row) for row in rows if len(row) > 1)
    return max(widths.values(), default=0)


def _title(records: list[Record], header: Record) -> str:
    return "\n".join(" ".join(r.cells).strip() for r in records if r.line < header.line)


def _has_stamp(record: Record, column: int) -> bool:
    return is_date(record.cell(column)) or is_number(record.cell(column))


def _stamp_column(records: list[Record], source: Source) -> int:
    dated = Counter(n for r in records for n, cell in enumerate(r.cells) if is_date(cell))
    if dated and max(dated.values()) * 2 >= len(records):
        return dated.most_common(1)[0][0]
    named = [
        n for r in records if r.filled > 1 for n, c in enumerate(r.cells) if words.names_time(c)
    ]
    if not named and not dated:
        raise source.error(
            "has no column of dates and times beside a column of values; "
            "name it start, and separate the columns with commas, semicolons or tabs"
        )
    return max([*named, *dated], key=lambda n: sum(_has_stamp(r, n) for r in records))


def _is_units(record: Record, column: int) -> bool:
    others = [cell for n, cell in enumerate(record.cells) if n != column and cell]
    return (
        bool(others)
        and all(words.unit_named(c) or not words.plain(c) for c in others)
        and (
            not words.TIME.search(words.UTC.sub("", words.plain(record.cell(column))))
            and not words.START.search(words.plain(record.cell(column)))
        )
    )


def _joined(header: Header, below: Record, column: int) -> Header:
    """Fold a second header row into the first: units, or names under a group's name."""
    if any(map(is_number, below.cells)) and all(header.names):
        return header  # Values with no stamp, which are reported with the other rows.
    names, title = [], header.title
    for index in range(max(len(header.names), len(below.cells))):
        upper, lower = Record(header.names, 0).cell(index), below.cell(index)
        if words.unit_named(lower) and words.unit_named(lower) == words.split_unit(upper)[1]:
            names.append(upper)
        elif words.unit_named(lower) or index == column:
            names.append(f"{upper} [{lower.strip('[]()')}]" if words.plain(lower) else upper)
        elif words.plain(lower) and not all(header.names):
            names.append(lower)
            title += f"\n{upper}"
        else:
            names.append(upper)
    return Header(names, below.line, title)
