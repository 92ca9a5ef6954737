"""Writes CSV and xlsx in which text stays text and numbers stay numbers."""

import csv
import gzip
import math
import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from decimal import Decimal
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from flexmeter_host.errors import InputError
from flexmeter_host.output.formats import iso_stamp, kilo

if TYPE_CHECKING:
    from flexmeter_host.files.table import Table

ENERGIES = ("baseline_wh", "actual_wh", "reduction_wh", "low_wh", "high_wh", "rebound_wh")
RESULT_COLUMNS = ("home", "event", "status", *(name.replace("_wh", "_kwh") for name in ENERGIES))
PREHEAT_COLUMN = "preheat_kwh"
FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r")

_XLSX_ROWS, _XLSX_COLUMNS = 1_048_576, 16_384
_PLAIN_NUMBER = re.compile(r"-?\d+(\.\d+)?")
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_XLSX_TEXT = 32_767

Target = Path | TextIO | None
"""A file, whose name chooses CSV, `.gz` or `.xlsx`; an open stream; or None for standard output."""
Records = Iterable[Sequence[object]]


@dataclass(frozen=True)
class ResultRow:
    """One home and event. Energies are in Wh, and None where there is no figure."""

    home: str
    event: str
    status: str
    baseline_wh: float | None = None
    actual_wh: float | None = None
    reduction_wh: float | None = None
    low_wh: float | None = None
    high_wh: float | None = None
    rebound_wh: float | None = None
    preheat_wh: float | None = None
    rebound_found: bool | None = field(default=None, compare=False)
    """False where none started in time, and `rebound_wh` is 0 for that reason."""
    splits_reading: bool = field(default=False, compare=False)
    """Whether the event starts or ends inside a half-hourly or hourly reading."""


def write_rows(target: Target, header: Sequence[str], rows: Records) -> None:
    """Write a table. None and NaN are empty cells. A file is replaced whole or not at all."""
    if not isinstance(target, Path):
        _write_csv(target or sys.stdout, header, rows)
    elif target.suffix.lower() == ".xlsx":
        write_xlsx(target, {"Sheet1": (header, rows)})
    else:
        opener = gzip.open if target.suffix.lower() == ".gz" else open
        with _replacing(target) as draft, opener(draft, "wt", encoding="utf-8", newline="") as out:
            _write_csv(out, header, rows)


def write_xlsx(path: Path, sheets: dict[str, tuple[Sequence[str], Records]]) -> None:
    """Write a workbook with one sheet for each title's header and rows."""
    from openpyxl import Workbook

    tables = {title: [header, *rows] for title, (header, rows) in sheets.items()}
    if any(len(rows) > _XLSX_ROWS or len(rows[0]) > _XLSX_COLUMNS for rows in tables.values()):
        raise InputError(f"{path}: the table is too large for a worksheet; write .csv")
    with _replacing(path) as draft, draft.open("wb") as out:
        book = Workbook(write_only=True)
        for title, rows in tables.items():
            sheet = book.create_sheet(_xlsx_title(title, book.sheetnames))
            sheet.freeze_panes = "A2"
            for row in rows:
                sheet.append([_xlsx_cell(sheet, value) for value in row])
        book.save(out)


def write_results(
    results: Iterable[ResultRow], target: Target = None, *, preheat: bool = False
) -> None:
    write_rows(target, *result_table(results, preheat=preheat))


def result_table(
    results: Iterable[ResultRow], *, preheat: bool
) -> tuple[tuple[str, ...], list[list[object]]]:
    """The header and the rows. Where `preheat_slots` is set, the last column is the pre-heat."""
    if not preheat:
        return RESULT_COLUMNS, [result_cells(row) for row in results]
    rows = [[*result_cells(row), kilo(row.preheat_wh)] for row in results]
    return (*RESULT_COLUMNS, PREHEAT_COLUMN), rows


def write_load(table: "Table", target: Target = None, decimals: int = 1) -> None:
    """Write a load or temperature file in the layout that is read back with no flags."""
    rows = (
        [iso_stamp(start_s), *(row.round(decimals) + 0.0).tolist()]
        for start_s, row in zip(table.starts_s.tolist(), table.values, strict=True)
    )
    write_rows(target, ["start", *table.names], rows)


def result_cells(row: ResultRow) -> list[object]:
    """A rebound that was not found is empty, since it is no measurement of zero."""
    shown = replace(row, rebound_wh=None) if row.rebound_found is False else row
    return [row.home, row.event, row.status, *(kilo(getattr(shown, name)) for name in ENERGIES)]


@contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    if path.exists() and not path.is_file():
        yield path  # A pipe or a device cannot be swapped for another.
        return
    real = path.resolve()
    draft = real.with_name(f".{real.name}.{os.getpid()}.part")
    try:
        yield draft
        draft.replace(real)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the folder and its space") from error
    finally:
        draft.unlink(missing_ok=True)


def _write_csv(out: TextIO, header: Sequence[str], rows: Records) -> None:
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(map(_csv_cell, header))
    writer.writerows(map(_csv_cell, row) for row in rows)


def _csv_cell(value: object) -> object:
    if isinstance(value, Real):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, Decimal):
        return value
    # Python before 3.13 leaves a lone carriage return unquoted, which would start a new row.
    text = str(value).replace("\r\n", "\n").replace("\r", "\n")
    if text.lstrip().startswith(FORMULA_MARKS) and not _PLAIN_NUMBER.fullmatch(text):
        return "'" + text
    return text


def _xlsx_text(text: str) -> str:
    """Within what XML allows, and the length that Excel counts in UTF-16."""
    units = _NOT_IN_XML.sub(" ", text).encode("utf-16-le")
    return units[: 2 * _XLSX_TEXT].decode("utf-16-le", "ignore")


def _xlsx_title(title: str, taken: list[str]) -> str:
    title = re.sub(r"[][*?:/\\\s]|[^\0-\uffff]", " ", _xlsx_text(title))[:31].strip("' ") or "Sheet"
    clashes = title.casefold() in (*map(str.casefold, taken), "history")
    return f"{title[:25]} ({len(taken) + 1})" if clashes else title


def _xlsx_cell(sheet: object, value: object) -> object:
    from openpyxl.cell import WriteOnlyCell

    if isinstance(value, Decimal) and value.is_finite():
        # openpyxl would print it through a float, and 0.07 would be stored as 0.07000000000000001.
        whole, point, decimals = f"{value:f}".partition(".")
        cell = WriteOnlyCell(sheet, whole + point + decimals)
        cell.data_type, cell.number_format = "n", "0" + point + "0" * len(decimals)
        return cell
    if value is None or isinstance(value, Real | Decimal):
        return value if value is not None and math.isfinite(value) else None
    cell = WriteOnlyCell(sheet, _xlsx_text(str(value)))
    cell.data_type = "s"  # openpyxl would store text that starts with "=" as a formula.
    return cell
