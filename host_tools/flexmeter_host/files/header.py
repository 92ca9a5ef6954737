"""Finds the separator and the header among a file's first rows, past titles and notes."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, pairwise, zip_longest

from flexmeter_host.files import words
from flexmeter_host.files.dates import is_date, is_time_of_day
from flexmeter_host.files.numbers import is_number
from flexmeter_host.files.options import Source
from flexmeter_host.files.table import listed

SAMPLE_ROWS = 200
MAX_COLUMNS = 50_000
_SAMPLE_CELLS = 8_000
_PER_ENERGY = re.compile("(?i)/ ?[km]wh")
_LONGEST_LINE = 8 << 20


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
    above: Sequence[Record] = ()

    @cached_property
    def title(self) -> str:
        """All the text above it."""
        return "\n".join(" ".join(record.cells).strip() for record in self.above)

    @cached_property
    def facts(self) -> list[tuple[str, str]]:
        """The title's keys and values: side by side, around a colon, or one below the other."""
        facts = []
        for record, below in zip_longest(self.above, self.above[1:]):
            cells = [cell for cell in record.cells if cell]
            facts += list(pairwise(cells[0].split(":", 1) if len(cells) == 1 else cells[:2]))
            if below and len(cells) > 2:
                facts += zip(record.cells, below.cells, strict=False)
        return [(key, value.strip()) for key, value in facts]


FindHeader = Callable[[list[Record], Source], Header]


def sample(data: bytes, source: Source, separator: str | None) -> tuple[str, list[Record]]:
    """The separator, and the first rows that are not empty."""
    head = _head(data, source)
    if declared := re.match(r'"?sep=(.)', head, re.I):
        separator = declared[1]
    try:
        separator = separator or _separator(head)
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
        raise source.error("is empty, or starts with over 1,000 empty rows; export it again")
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
        return Header(best.cells, best.line, records[: records.index(best)])

    return find


def series_header(records: list[Record], source: Source) -> Header:
    """The header of a table with a column of stamps, with its row of units if it has one."""
    top, *below = records[:3]
    if sum(map(is_date, top.cells[:50])) > 3 and below and not any(map(_has_time, below)):
        return Header(top.cells, top.line)  # A column for each stamp.
    column = _stamp_column(records, source)
    first = _first_reading(records, column)
    width = max((record.filled for record in records[first:]), default=MAX_COLUMNS)
    above = [
        record
        for upper, record in pairwise([Record([], 0), *records[:first]])
        if not _is_units(record, upper, column) and not _is_values(record, column)
    ]
    if not above:
        raise source.error("has no header; add a row that names the columns, such as start,home1")

    def fit(record: Record) -> tuple[float, int]:
        named = record.filled > 1 and _names_stamps(record.cell(column), source)
        return min(record.filled, width) + 1.5 * named, record.line

    best = max(above[-5:], key=fit)
    index = records.index(best)
    header = _under_groups(Header(best.cells, best.line, records[:index]), column)
    for record in records[index + 1 : first]:
        if not re.match(r"[^(]*\d", record.cell(column)):
            header = _joined(header, record, column)
    return header


def undecoded_hint(text: str) -> str:
    return "; if its letters look wrong, give --encoding" if "\ufffd" in text else ""


def _head(data: bytes, source: Source) -> str:
    """The first lines, whole."""
    stream = io.BytesIO(data)
    for count in range(5 * SAMPLE_ROWS):
        line = stream.readline(_LONGEST_LINE)
        if len(line) == _LONGEST_LINE or max(map(line.count, b",;\t|")) > 2 * MAX_COLUMNS:
            limits = f"{MAX_COLUMNS:,} columns or {_LONGEST_LINE >> 20} MiB"
            raise source.error(f"passes the limit of {limits} in a row; split it", count + 1)
        if not line or stream.tell() > (1 << 21 if count > 5 else 2 * _LONGEST_LINE):
            break
    return data[: stream.tell()].decode(errors="ignore")


def _separator(head: str) -> str:
    """The mark that splits the most rows into the same number of cells."""
    short = head[: max(200_000, sum(map(len, islice(io.StringIO(head), 4))))]

    def agreement(mark: str) -> float:
        try:
            rows = list(csv.reader(io.StringIO(short), delimiter=mark, skipinitialspace=True))
        except csv.Error:
            return 0  # With the wrong mark, a long header is one cell beyond csv's limit.
        widths = Counter(len(row) for row in rows if len(row) > 1).most_common(1)
        if not widths:
            return 0
        # Decimal commas and the commas of a title can agree as well as the true separator.
        width, count = widths[0]
        headed = any(len(r) == width and not re.search(r"\d[:.]\d", "".join(r)) for r in rows[:60])
        return count * (1.25 if headed and mark in "\t;" else 1)

    return max("\t;|,", key=agreement)


def _names_stamps(name: str, source: Source) -> bool:
    return words.names_time(name) or name.casefold() in map(
        str.casefold, source.options.time_columns
    )


def _has_stamp(record: Record, column: int) -> bool:
    cell = record.cell(column)
    return is_date(cell) or is_time_of_day(cell) or bool(re.fullmatch(r"H?\d[\d.,: –-]*", cell))


def _has_time(record: Record) -> bool:
    return any(is_date(cell) or is_time_of_day(cell) for cell in record.cells[:50])


def _is_values(record: Record, column: int) -> bool:
    return _has_stamp(record, column) and not any(map(words.names_time, record.cells))


def _stamp_column(records: list[Record], source: Source) -> int:
    dated = Counter(n for r in records for n, cell in enumerate(r.cells) if is_date(cell))
    if dated and max(dated.values()) * 2 >= len(records):
        return dated.most_common(1)[0][0]
    cells = ((n, cell) for r in records if r.filled > 1 for n, cell in enumerate(r.cells))
    named = [n for n, cell in cells if not is_number(cell) and _names_stamps(cell, source)]
    if not named and not dated:
        raise source.error(
            "has no column of dates and times beside a column of values; name it in a header row "
            "or with --time-column, and separate the columns with commas, semicolons or tabs"
        )
    columns = dict.fromkeys([*named, *dated])
    dated.update(n for r in records for n in columns if is_time_of_day(r.cell(n)))
    return max(columns, key=lambda n: dated[n] + sum(_has_stamp(r, n) for r in records))


def _first_reading(records: list[Record], column: int) -> int:
    """The index at which the main table's rows start. A title may hold a short table of its own."""
    tables: list[list[int]] = [[]]
    for index, record in enumerate(records):
        if _has_stamp(record, column):
            tables[-1].append(index)
        elif record.filled > 1 and not any(map(is_date, record.cells)):
            cells = [cell for cell in record.cells if cell]
            if words.names_time(record.cell(column)) or not any(map(is_number, cells)):
                tables.append([])
    headed = [rows for rows in tables[1:] if rows] or tables
    main = next((rows for rows in headed if len(rows) > 3), max(headed, key=len))
    if len(tables[0]) > max(len(main), 3):
        main = tables[0]
    if not main:
        return len(records)
    # The same header higher up belongs to the same table.
    same = [rows for rows in headed if rows and rows[0] and rows[0] <= main[0]]
    header = records[main[0] - 1].cells
    return next((rows[0] for rows in same if records[rows[0] - 1].cells == header), main[0])


def _under_groups(header: Header, column: int) -> Header:
    """Take from the row above what the names lack: that of the stamps, or each group's."""
    if not header.above or header.above[-1].line != header.line - 1:
        return header
    upper, names = header.above[-1], list(header.names)
    if column < len(names) and not names[column] and words.meaning(upper.cell(column)).known:
        names[column] = upper.cell(column)
    repeated = {name for name, count in Counter(names).items() if count > 1}
    group = ""
    for index, name in enumerate(header.names if upper.filled > 1 else ()):
        group = upper.cell(index) or group
        if name and name in repeated and not words.names_time(name):
            names[index] = f"{group} {name}".strip()
    return Header(names, header.line, header.above)


def _is_units(record: Record, upper: Record, column: int) -> bool:
    others = [cell for n, cell in enumerate(record.cells) if n != column and cell]
    only_units = all(words.unit_named(c) or not words.plain(c) for c in others)
    stamp = re.sub(r"(?i)utc|gmt|^[\[(].*", "", record.cell(column))
    unnamed = not stamp or (words.names_time(upper.cell(column)) and upper.filled >= record.filled)
    return bool(others) and only_units and unnamed and not words.meaning(stamp).has("time", "start")


def _joined(header: Header, below: Record, column: int) -> Header:
    """Fold a second header row into the first: units, or names under a group's name."""
    if any(map(is_number, below.cells)) and all(header.names):
        return header  # Values with no stamp, which are reported with the other rows.
    names, above = [], [*header.above]
    for index in range(max(len(header.names), len(below.cells))):
        upper, lower = Record(header.names, 0).cell(index), below.cell(index)
        if words.unit_named(lower) and words.unit_named(lower) == words.split_unit(upper)[1]:
            names.append(upper)
        elif words.unit_named(lower) or index == column:
            names.append(f"{upper} [{lower.strip('[]()')}]" if words.plain(lower) else upper)
        elif upper and (_PER_ENERGY.search(lower) or words.meaning(lower).has(*words.FLOW)):
            names.append(f"{upper} {lower}")
        elif words.plain(lower) and not all(header.names):
            names.append(lower)
            above.append(Record([upper], header.line))
        else:
            names.append(upper)
    return Header(names, below.line, above)
