"""From local stamps to UTC, through the hour that is skipped and the hour that comes twice."""

import math
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np
import pandas as pd

from flexmeter.units import DAY_S
from flexmeter_host.arrays import Floats, Ints
from flexmeter_host.calendars import zone_info
from flexmeter_host.files.dates import Stamps, parse_stamps
from flexmeter_host.files.options import ReadOptions, Source

NOT_A_STAMP = "is not a date and time from 1970 to 2099, such as 2024-01-31 18:00"

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EARLIEST_S, _LATEST_S = -6e10, 2.5e11  # within the years that `datetime` knows


def parse_time(text: str, tz: str | None = None) -> int:
    """UTC seconds of a stamp typed on the command line; one without an offset is local to `tz`."""
    source = Source("the command line", ReadOptions(tz=tz, note=lambda _: None))
    stamps = parse_stamps([text.strip()], np.ones(1, np.int64), source)
    return instant_s(text, stamps, source, None)


def instant_s(
    text: str, stamp: Stamps, source: Source, line: int | None, stated: tzinfo | None = None
) -> int:
    """One stamp that has no neighbours to tell which of two equal hours it is in."""
    if np.isnan(stamp.wall_s[0]):
        raise source.error(f"{text[:60]!r} {NOT_A_STAMP}", line)
    early_s, late_s = candidates_s(stamp, source, line, stated)
    if early_s[0] != late_s[0]:
        how = "never occurs" if np.isnan(early_s[0]) else "occurs twice"
        cure = "write it with its offset, such as +01:00"
        raise source.error(f"{text!r} {how} in {stated or source.options.tz}; {cure}", line)
    return int(early_s[0])


def candidates_s(
    stamps: Stamps, source: Source, line: int | None, stated: tzinfo | None = None
) -> tuple[Floats, Floats]:
    """The earliest and the latest instant that each stamp can mean; NaN if it never occurs."""
    early_s = stamps.wall_s - stamps.offset_s
    late_s = early_s.copy()
    local = np.isnan(early_s)
    if local.any():
        if stated is None and source.options.tz is None:
            cure = "give their time zone, such as --tz Europe/Prague or --tz UTC"
            raise source.error(f"the stamps have no offset; {cure}", line)
        where = stated or zone_info(source.options.tz or "")
        early_s[local], late_s[local] = localized(stamps.wall_s[local], where)
    return early_s, late_s


def series_times_s(
    stamps: Stamps, lines: Ints, source: Source, stated: tzinfo | None, at_end: bool
) -> tuple[Floats, Ints]:
    """UTC seconds of one series in file order, NaN where unknown; and the rows that never occur."""
    early_s, late_s = candidates_s(stamps, source, int(lines[0]), stated)
    if at_end:
        _mend_interval_ends(stamps, early_s, late_s, source, stated)
    never = np.flatnonzero(np.isnan(early_s))
    twice = np.flatnonzero(early_s < late_s)
    days = late_s[twice] // (30 * DAY_S)
    for change in np.unique(days):
        rows = twice[days == change]
        second = _second_pass(stamps.wall_s, rows, lines, source)
        early_s[rows] = np.nan if second is None else np.where(second, late_s[rows], early_s[rows])
    return early_s, never


def localized(wall_s: Floats, where: tzinfo) -> tuple[Floats, Floats]:
    # Clocks change on quarter hours, so each needs looking up only once.
    quarters_s, inverse = np.unique(wall_s // 900 * 900, return_inverse=True)
    days, in_day = np.unique(quarters_s // DAY_S, return_inverse=True)
    before_s, after_s = (
        np.array([offset_at_s(where, (day + shift) * DAY_S) for day in days.tolist()])[in_day]
        for shift in (-1, 2)
    )
    for at in np.flatnonzero(np.abs(before_s - after_s) > 0).tolist():  # near a clock change
        tried_s = before_s[at], after_s[at]
        fitting_s = [s for s in tried_s if offset_at_s(where, quarters_s[at] - s) == s] or [np.nan]
        before_s[at], after_s[at] = fitting_s[0], fitting_s[-1]
    offsets_s = before_s[inverse], after_s[inverse]
    return wall_s - np.maximum(*offsets_s), wall_s - np.minimum(*offsets_s)


def offset_at_s(where: tzinfo, utc_s: float) -> float:
    """Not by pandas, which would take the zone from the system's database."""
    if math.isnan(utc_s):
        return math.nan
    within_s = min(max(utc_s, _EARLIEST_S), _LATEST_S)
    offset = (_EPOCH + timedelta(seconds=within_s)).astimezone(where).utcoffset()
    return (offset or timedelta()).total_seconds()


def _mend_interval_ends(
    stamps: Stamps, early_s: Floats, late_s: Floats, source: Source, stated: tzinfo | None
) -> None:
    """Some meters stamp the interval that ends at a clock change by the clock it began on."""
    before = Stamps(stamps.wall_s - 1, stamps.offset_s)
    old_early_s, old_late_s = (s + 1 for s in candidates_s(before, source, None, stated))
    skipped = np.isnan(early_s)
    early_s[skipped], late_s[skipped] = old_early_s[skipped], old_late_s[skipped]
    closing = stamps.wall_s[(old_early_s < old_late_s) & (early_s == late_s)]
    for wall_s, count in zip(*np.unique(closing, return_counts=True), strict=True):
        if count == 2:
            near = np.abs(stamps.wall_s - wall_s) < DAY_S / 2
            early_s[near], late_s[near] = old_early_s[near], old_late_s[near]


def _second_pass(wall_s: Floats, rows: Ints, lines: Ints, source: Source) -> Ints | None:
    """Which rows of one repeated hour come after the change, or None to leave them out."""
    choice, line = source.options.repeated_hour, int(lines[rows[0]])
    if choice == "missing":
        return None
    around = np.diff(wall_s[max(rows[0] - 8, 0) : rows[-1] + 9])
    step = -1 if (around < 0).sum() > (around > 0).sum() else 1
    hour_s = wall_s[rows][::step]
    repeats = np.asarray(pd.Series(hour_s).duplicated(), bool)
    turns = np.flatnonzero(np.diff(hour_s) < 0)
    in_order = rows[-1] - rows[0] < len(rows) and (around * step < 0).sum() <= 1
    if in_order and len(turns) == 1:
        return np.asarray(np.arange(len(rows)) > turns[0], np.int64)[::step]
    if choice == "in-order" or (repeats.any() and in_order):
        return repeats.astype(np.int64)[::step]
    if repeats.any():
        raise source.error(
            "this stamp is in the hour that the clock shows twice, and the rows are not in order "
            "of time; give --repeated-hour in-order or --repeated-hour missing",
            line,
        )
    before, after = wall_s.min() < hour_s.min(), wall_s.max() > hour_s.max()
    if before != after:
        return np.full(len(rows), int(after))
    source.say("the hour that the clock shows twice stands only once, so it is left out", line)
    return None
