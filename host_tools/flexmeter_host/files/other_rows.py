"""Steps over the rows of a table that hold no reading: remarks, totals, footers and headers."""

import numpy as np

from flexmeter.units import DAY_S
from flexmeter_host.arrays import Floats, Ints
from flexmeter_host.files import numbers, words
from flexmeter_host.files.clock import NOT_A_STAMP
from flexmeter_host.files.dates import Stamps
from flexmeter_host.files.header import undecoded_hint
from flexmeter_host.files.sheet import Labels, Sheet

MAX_OTHER_ROWS = 50_000
_LONGEST_READING_S = 6 * 3600


def rows_with_readings(
    sheet: Sheet, labels: Labels, stamps: Stamps, length_s: Floats | None, used: list[int]
) -> Ints:
    """`labels` are the stamps as written, in the columns `used`. Numbers with none are reported."""
    source = sheet.source
    stamped = ~np.isnan(stamps.wall_s)
    totals, wrong, end = _sort_unstamped(sheet, stamps.wall_s, used)
    stamped[end:] = False
    if wrong:
        text = labels.at(wrong[0])[:60]
        message = f"{text!r} {NOT_A_STAMP}{undecoded_hint(text)}"
        source.bad(message, int(sheet.lines[wrong[0]]), len(wrong))
    if not stamped.any():
        raise source.error("has a header but no readings; export it again, as CSV or a workbook")
    long = stamped & (length_s is not None and length_s > _LONGEST_READING_S)
    if long.sum() < 0.2 * stamped.sum():
        totals += np.flatnonzero(long).tolist()
        stamped &= ~long
    if totals:
        more = f" (and {len(totals) - 1} more)" * (len(totals) > 1)
        source.say(f"left out this row of totals{more}", sheet.lines[min(totals)])
    if end < len(stamped):
        source.say("left out what stands below the table", sheet.lines[end])
    return np.flatnonzero(stamped)


def _sort_unstamped(
    sheet: Sheet, wall_s: Floats, used: list[int]
) -> tuple[list[int], list[int], int]:
    """The rows of totals, the rows that should have a stamp, and the row where the table ends."""
    source, names = sheet.source, [name.casefold() for name in sheet.header.names]
    last = _last_reading(wall_s)
    totals: list[int] = []
    wrong: list[int] = []
    for count, (row, cells) in enumerate(sheet.filled_rows(np.flatnonzero(np.isnan(wall_s)))):
        line, label = int(sheet.lines[row]), next(cell for cell in cells if cell)
        if count == MAX_OTHER_ROWS:
            message = f"passes the limit of {MAX_OTHER_ROWS:,} rows with no stamp; delete them"
            raise source.error(message, line)
        if [cell.casefold() for cell in cells] == names or label.startswith("#"):
            continue
        if any(map(_names_total, (label, *(cells[n] for n in used), cells[-1]))):
            totals.append(row)
        elif row > last >= 0 and not any(map(str.isdigit, label)):
            return totals, wrong, row
        elif cells[used[0]].casefold() == names[used[0]] != "":
            raise source.error("another header starts here; split the file", line)
        elif any(numbers.is_number(cell) for n, cell in enumerate(cells) if n not in used):
            wrong.append(row)
            if not source.options.skip_bad:
                break
    return totals, wrong, len(wall_s)


def _last_reading(wall_s: Floats) -> int:
    """The last row with a stamp, apart from a table of the days' sums that may follow."""
    rows = np.flatnonzero(~np.isnan(wall_s))
    times_s = wall_s[rows]
    is_new = times_s >= np.maximum.accumulate(times_s)
    rows = rows[is_new | (times_s % DAY_S != 0)]
    return int(rows[-1]) if len(rows) else -1


def _names_total(cell: str) -> bool:
    first = next((tags for term, tags in words.meaning(cell).terms if not term.isdigit()), ())
    return not {"total", "mean", "extreme"}.isdisjoint(first)
