"""Which column of a table of readings plays which part."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from flexmeter_host.files import numbers, words
from flexmeter_host.files.sheet import Sheet
from flexmeter_host.files.stamp_columns import StampColumns

CZECH_HOME = re.compile(r"hp_?\d+_?[tf]")


@dataclass(frozen=True)
class Layout:
    """Column numbers. A long table has `home` or `register`; a wide one has neither."""

    values: list[int]
    home: int | None
    register: int | None
    unit: int | None
    statuses: list[int]
    text: list[int]
    """Columns of words that play no part."""


def is_text_column(name: str) -> bool:
    """Whether cells must be kept as written: the meter `007` is not the meter `7`."""
    return words.names_time(name) or _home_rank(name) is not None


def is_czech_table(sheet: Sheet) -> bool:
    names = [name.lower().replace(" ", "") for name in sheet.header.names]
    return "dt" in names and any(CZECH_HOME.fullmatch(name) for name in names)


def find_layout(sheet: Sheet, stamps: StampColumns) -> Layout:
    names = sheet.header.names
    free = [n for n in range(len(names)) if n not in stamps.columns]
    text = [n for n in free if _holds_words(sheet, n)]
    statuses = [n for n in free if _is_status(names[n], n in text)]
    free = [n for n in free if n not in statuses]
    unit = next((n for n in text if _most(sheet, n, words.unit_named) or _is_unit(names[n])), None)
    labels = [n for n in text if n in free and n != unit]
    home = _home_column(sheet, stamps, free, labels)
    register = next((n for n in labels if n != home and _most(sheet, n, _is_register)), None)
    if home is None and register is None and stamps.repeat:
        home = next((n for n in labels if _tells_apart(sheet, stamps, n)), None)
    # Beside a column that names the home, a meter's number is not a reading.
    for column in free[1:]:
        if not names[column] and column not in text and sheet.labels(column).where(bool).any():
            message = f"column {column + 1} has numbers but no name; name or remove it"
            raise sheet.source.error(message, sheet.header.line)
    keys = [n for n in free if _is_key(names[n], home is not None)]
    values = [n for n in free if n not in (*text, *keys, home)]
    unused = [n for n in labels if n not in (home, register)]
    # A column with a unit is never passed over: its first word is reported with its line.
    values = sorted(values + [n for n in unused if words.split_unit(names[n])[1]])
    return Layout(values, home, register, unit, statuses, [n for n in unused if n not in values])


def _is_status(name: str, in_words: bool) -> bool:
    last_word = words.plain(name).rpartition(" ")[2]
    return words.STATUS.search(words.plain(name) if in_words else last_word) is not None


def _is_unit(name: str) -> bool:
    return words.UNIT.fullmatch(words.plain(name)) is not None


def _is_register(label: str) -> bool:
    patterns = (words.IMPORT, words.EXPORT, words.PHASE)
    return any(pattern.search(words.plain(label)) for pattern in patterns)


def _is_key(name: str, long: bool) -> bool:
    if words.ROW_NUMBER.fullmatch(name):
        return True
    return _home_rank(name) is not None and (long or words.plain(name).endswith("id"))


def _names_quantity(name: str) -> bool:
    return bool(words.split_unit(name)[1] or words.QUANTITY.fullmatch(words.plain(name)))


def _home_rank(name: str) -> int | None:
    return next((n for n, p in enumerate(words.HOME) if p.fullmatch(words.plain(name))), None)


def _most(sheet: Sheet, column: int, test: Callable[[str], object]) -> bool:
    labels = sheet.labels(column)
    return bool(labels.where(test).sum() * 2 > labels.where(bool).sum())


def _holds_words(sheet: Sheet, column: int) -> bool:
    if sheet.columns[column].dtype.kind in "iuf":
        return False
    return _most(sheet, column, lambda cell: not numbers.readings(numbers.split_suffix(cell)[0]))


def _home_column(
    sheet: Sheet, stamps: StampColumns, free: list[int], labels: list[int]
) -> int | None:
    ranked = [(rank, n) for n in free if (rank := _home_rank(sheet.header.names[n])) is not None]
    found = [n for _, n in sorted(ranked) if _names_homes(sheet, stamps, n, free, n in labels)]
    telling = [n for n in found if stamps.repeat and _tells_apart(sheet, stamps, n)]
    return next(iter(telling + found), None)


def _names_homes(
    sheet: Sheet, stamps: StampColumns, column: int, free: list[int], in_words: bool
) -> bool:
    """`start,home,house` can be the load of two homes, so the cells must look like names."""
    labels = sheet.labels(column)
    others = [sheet.header.names[n] for n in free if n != column]
    if not others or not any(labels.texts):
        return False
    blocks = np.count_nonzero(np.diff(labels.codes[stamps.rows])) + 1
    one_after_another = blocks == len(labels.texts) - ("" in labels.texts) <= len(stamps.rows) / 4
    if in_words:
        return stamps.repeat or len(labels.texts) * 2 <= len(sheet.lines) + 1
    return (
        stamps.repeat
        and len(labels.texts) * 2 <= len(sheet.lines)
        or (bool(one_after_another) and any(map(_names_quantity, others)))
    )


def _tells_apart(sheet: Sheet, stamps: StampColumns, column: int) -> bool:
    """Whether the rows that share a stamp differ in this column."""
    labels = sheet.labels(column)
    rows = stamps.rows[:200_000]
    pairs = stamps.stamps.wall_s[: len(rows)] * len(labels.texts) + labels.codes[rows]
    return len(labels.texts) < len(stamps.rows) and len(np.unique(pairs)) > 0.75 * len(rows)
