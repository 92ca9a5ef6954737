"""Turns one sheet of an xlsx, xls or ods file into CSV, so that one parser reads them all."""

import json
import re
import subprocess
import sys
from pathlib import Path

from flexmeter_host.files.options import Source
from flexmeter_host.files.table import listed


def worksheet_csv(data: bytes, source: Source, kind: str) -> bytes:
    """The sheet named after `kind`, else that of --sheet, else the only one that holds a table."""
    asked = source.options.sheet
    # --sheet is meant for the main file; the events may be another sheet or another workbook.
    beside = kind in ("events", "temperature")
    wanted = [title for title in ((kind, asked) if beside else (asked or kind,)) if title]
    chosen, sheets = _dump(data, source, wanted)
    if chosen is None:
        tables = [title for title, text in sheets.items() if _rows(text, r"[^,\s],+[^,\s]") > 1]
        if len(tables) > 1:
            tables = [t for t in tables if _rows(sheets[t], r"\d.*,.*\d") > 0] or tables
        if len(tables) > 1 or (asked and not beside) or not sheets:
            raise source.error(f"has the sheets {listed(list(sheets))}; choose one with --sheet")
        chosen = (tables or list(sheets))[0]
        if len(sheets) > 1:
            source.say(f"read the sheet {chosen!r}")
    return sheets[chosen].encode()


def _rows(text: str, pattern: str) -> int:
    return sum(bool(re.search(pattern, line[:2000])) for line in text.split("\n", 100)[:100])


def _dump(data: bytes, source: Source, wanted: list[str]) -> tuple[str | None, dict[str, str]]:
    program = [sys.executable, "-P", str(Path(__file__).with_name("workbook_dump.py")), *wanted]
    too_large = source.error(
        "has more cells than its size allows, or than the limit of 20 million; "
        "delete what stands far below or beside the table, or save it as CSV"
    )
    try:
        done = subprocess.run(
            program, input=data, capture_output=True, timeout=30 + len(data) / 100_000
        )
    except subprocess.TimeoutExpired:
        raise too_large from None
    if done.returncode == 0:
        chosen, sheets = json.loads(done.stdout)
        return chosen, sheets
    if done.returncode < 0 or re.search(rb"(?i)memory|too (many|large)|exceed", done.stderr):
        raise too_large
    why = done.stderr.decode(errors="replace").strip().rpartition("Error: ")[2][:100]
    raise source.error(f"is a damaged or locked workbook ({why!r}); save it as .xlsx or CSV")
