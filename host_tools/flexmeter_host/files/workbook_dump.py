"""A program that turns the workbook on its input into JSON: each visible sheet's title and CSV.

A few bytes of a workbook can claim billions of cells, and the library ends the process when it
cannot allocate them. So this runs as a process of its own, with memory in proportion to the file.
Its arguments are the titles of the sheets that are wanted, best first.
"""

import csv
import io
import json
import re
import sys
from contextlib import suppress
from datetime import date, datetime, time, timedelta

MAX_CELLS = 20_000_000


def main() -> None:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    data = sys.stdin.buffer.read()
    with suppress(ImportError, ValueError, OSError):  # Windows has no limits; ours may be lower.
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, ((400 << 20) + 40 * len(data),) * 2)
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    wanted = [s for title in sys.argv[1:] for s in sheets if _same(s.name, title)]
    tables = dict.fromkeys((sheet.name for sheet in sheets), "")
    cells = 0
    for chosen in wanted[:1] or [s for s in sheets if s.visible == SheetVisibleEnum.Visible]:
        sheet = book.get_sheet_by_name(chosen.name)
        cells += sheet.height * sheet.width
        if cells > MAX_CELLS:
            raise MemoryError
        out = io.StringIO()
        writer = csv.writer(out, lineterminator="\n")
        writer.writerows(map(_text, row) for row in (sheet.iter_rows() if sheet.height else ()))
        tables[chosen.name] = out.getvalue()
        if sum(map(len, tables.values())) > max(32 << 20, 100 * len(data)):
            raise MemoryError
    json.dump([wanted[0].name if wanted else None, tables], sys.stdout)


def _same(one: str, other: str) -> bool:
    return re.findall(r"[^\W_]+", one.casefold()) == re.findall(r"[^\W_]+", other.casefold())


def _text(value: object) -> str:
    if isinstance(value, float):
        if value.is_integer():
            return str(int(value))
        # Unlike the text 1.234, the number cannot be a thousand.
        return f"{value}0" if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", str(value)) else str(value)
    if isinstance(value, date) and str(value)[:10] == "1900-01-01":
        value = timedelta(1)  # The time 24:00.
    if isinstance(value, datetime):
        # A date is stored as a fraction of days, so 00:15 can come back as 00:14:59.999.
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(value, time):
        value = timedelta(0, value.second, value.microsecond, 0, value.minute, value.hour)
    if isinstance(value, timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return " ".join(str(value).splitlines())


if __name__ == "__main__":
    main()
