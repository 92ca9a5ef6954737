"""When each reading was taken, and how long an interval it stands for."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from flexmeter.units import DAY_S, SLOT_S
from flexmeter_host.arrays import Flags, Floats, Ints
from flexmeter_host.calendars import zone_info
from flexmeter_host.files import numbers
from flexmeter_host.files.clock import candidates_s, offset_at_s, series_times_s
from flexmeter_host.files.options import Source
from flexmeter_host.files.sheet import Sheet
from flexmeter_host.files.stamp_columns import StampColumns
from flexmeter_host.files.words import Edge, Portal

MAX_YEARS = 20
MAX_GRID_CELLS = 250_000_000
_YEAR_S = 366 * DAY_S
_FAR_S = 300 * DAY_S
_JITTER_S = 5
_RUN_OF_A_STEP = 24
"""So many equal gaps in a row are another step, and not missing rows."""


@dataclass(frozen=True)
class Timing:
    edge: Edge | None
    reason: str
    stated: bool = True
    """False where only the first and last stamp speak for that edge."""


@dataclass(frozen=True, eq=False)
class Timeline:
    """Distinct UTC times in order. `all_rows` also holds the rows that repeat one."""

    times_s: Floats
    all_rows: Ints
    all_lines: Ints
    firsts: Ints
    """For each time, its first index into `all_rows`."""
    stated_length_s: Floats | None

    @cached_property
    def lines(self) -> Ints:
        return self.all_lines[self.firsts]

    @cached_property
    def steady_s(self) -> Floats:
        """The times without the second or two by which a logger's minute may be late."""
        minutes_s = np.round(self.times_s / 60) * 60
        near = np.abs(minutes_s - self.times_s).max() <= _JITTER_S
        return minutes_s if near and np.diff(minutes_s).all() else self.times_s

    @cached_property
    def step_s(self) -> float:
        """The usual gap between stamps; NaN for a single one."""
        return _usual(np.diff(self.steady_s))

    @cached_property
    def regular(self) -> bool:
        """Whether rows come by the clock, with some missing, and not when a value changes."""
        gaps_s = np.diff(self.steady_s)
        if not len(gaps_s) or self.step_s < 60:
            return not len(gaps_s)
        steps_s = self.steps_s
        return bool(np.mean(gaps_s == steps_s[:-1]) >= 0.8 or not (self.steady_s % 900).any())

    @cached_property
    def steps_s(self) -> Floats:
        """The step in force after each stamp: a meter may go from hours to quarters."""
        gaps_s = np.diff(self.steady_s)
        edges = np.flatnonzero(np.diff(gaps_s, prepend=-1, append=-1))
        runs = np.repeat(np.diff(edges), np.diff(edges))
        steps = pd.Series(np.append(np.where(runs >= _RUN_OF_A_STEP, gaps_s, np.nan), np.nan))
        return np.asarray(steps.ffill().bfill().fillna(self.step_s), np.float64)

    def merge_repeats(self, values: Floats, label: str, source: Source) -> Floats:
        """One value for each time. Rows may repeat a time only if they agree."""
        if len(self.firsts) == len(values):
            return values
        low, high = np.fmin.reduceat(values, self.firsts), np.fmax.reduceat(values, self.firsts)
        clashes = np.flatnonzero(low < high)
        if len(clashes):
            first = self.firsts[clashes[0]]
            one = first + np.argmax(~np.isnan(values[first:]))
            other = one + np.argmax(np.abs(values[one:] - values[one]) > 0)
            source.bad(
                f"{label!r} is {values[other]:g} here and {values[one]:g} on line "
                f"{self.all_lines[one]}, at the same time",
                int(self.all_lines[other]),
                len(clashes),
            )
            low[clashes] = np.nan
        return np.asarray(low)


def find_timing(stamps: StampColumns, flag: Edge | None, portal: Portal, source: Source) -> Timing:
    """Which edge of its interval a stamp marks, by the strongest evidence there is."""
    if flag and stamps.length_s is None:
        return Timing(flag, "as given")
    if stamps.edge:
        return Timing(stamps.edge, "by the header")
    if portal.stamps:
        return Timing(portal.stamps, f"as in files from {portal.name}")
    if stamps.stamps.has_hour_24:
        return Timing("end", "since days end at 24:00")
    edge = _edge_by_midnight(stamps, source)
    return Timing(edge, "since that makes whole days; if not, give --stamps", stated=False)


def drop_far_stamps(sheet: Sheet, stamps: StampColumns) -> StampColumns:
    """A clock that was never set, or a mistyped year, would stretch the grid over the years."""
    wall_s = stamps.stamps.wall_s
    middle_s = np.percentile(wall_s, 50, method="higher")
    if np.ptp(wall_s) > MAX_YEARS * _YEAR_S:
        far = np.abs(wall_s - middle_s) > MAX_YEARS * _YEAR_S / 2
        message = f"this stamp stretches the file over more than the limit of {MAX_YEARS} years"
    else:
        far = _outliers(wall_s, middle_s)
        years = np.abs(wall_s[far.argmax()] - middle_s) / _YEAR_S
        message = f"this stamp lies {years:.1f} years from the others, as a mistyped year does"
    if not far.any():
        return stamps
    line = int(sheet.lines[stamps.rows[far.argmax()]])
    if not sheet.source.options.skip_bad and np.ptp(wall_s) <= MAX_YEARS * _YEAR_S:
        check_size(int(np.ptp(wall_s)) // SLOT_S, len(sheet.columns) - 1, sheet.source, line)
    sheet.source.bad(message, line, int(far.sum()))
    kept = np.flatnonzero(~far)
    length_s = None if stamps.length_s is None else stamps.length_s[kept]
    return replace(
        stamps, rows=stamps.rows[kept], stamps=stamps.stamps.take(kept), length_s=length_s
    )


def _outliers(wall_s: Floats, middle_s: float) -> Flags:
    """The few stamps that a gap of most of a year parts from the rest."""
    if np.ptp(wall_s) < _FAR_S or len(wall_s) < 3:
        return np.zeros(len(wall_s), bool)
    times_s = np.unique(wall_s)
    runs = np.split(times_s, np.flatnonzero(np.diff(times_s) > _FAR_S) + 1)
    few = [run for run in runs if len(run) <= max(1, len(times_s) // 100) and middle_s not in run]
    return np.isin(wall_s, np.concatenate([[], *few]))


def check_size(slots: int, columns: int, source: Source, line: int | None = None) -> None:
    if slots * columns > MAX_GRID_CELLS:
        raise source.error(
            f"{columns} series over {slots // 96} days pass the limit of {MAX_GRID_CELLS:,} "
            "intervals; look for a mistyped year, or split the file",
            line,
        )


def build_timeline(
    sheet: Sheet,
    stamps: StampColumns,
    picks: Ints,
    timing: Timing,
    value_columns: list[int],
    on_grid: bool,
) -> Timeline:
    """With `on_grid`, a stray row between the steps of a regular series is left out."""
    source, rows = sheet.source, stamps.rows[picks]
    lines = sheet.lines[rows]
    at_end = timing.edge == "end"
    times_s, never = series_times_s(stamps.stamps.take(picks), lines, source, stamps.zone, at_end)
    # Exports with 96 rows a day fill the skipped hour with blanks or zeros.
    real = [row for row, cells in sheet.filled_rows(rows[never]) if _any_load(cells, value_columns)]
    if real:
        message = (
            f"the clock skips this time in {stamps.zone or source.options.tz} (for a meter that "
            "stays on winter time, give its offset, as in --stamps-tz UTC+1)"
        )
        source.bad(message, int(sheet.lines[real[0]]), len(real))
    if on_grid and stamps.length_s is None:
        _drop_off_grid(times_s, lines, source)
    order = np.argsort(times_s, kind="stable")[: np.count_nonzero(~np.isnan(times_s))]
    if not len(order):
        raise source.error("no row of this series has a usable stamp; check --tz", int(lines[0]))
    firsts = np.flatnonzero(np.diff(times_s[order], prepend=-np.inf))
    length_s = None if stamps.length_s is None else stamps.length_s[picks][order][firsts]
    return Timeline(times_s[order][firsts], rows[order], lines[order], firsts, length_s)


def _any_load(cells: list[str], columns: list[int]) -> bool:
    return any(abs(value) > 0 for n in columns for value in numbers.readings(cells[n]).values())


def _usual(gaps_s: Floats) -> float:
    gaps, counts = np.unique(gaps_s, return_counts=True)
    return float(gaps[counts.argmax()]) if len(gaps) else np.nan


def _drop_off_grid(times_s: Floats, lines: Ints, source: Source) -> None:
    minutes_s = np.unique(np.round(times_s[~np.isnan(times_s)] / 60) * 60)
    step_s = _usual(np.diff(minutes_s))
    if len(minutes_s) < (4 if source.options.skip_bad else 20) or not 120 <= step_s <= 3600:
        return
    off = minutes_s % step_s != _usual(minutes_s % step_s)
    lone = off & (np.convolve(off, [1, 0, 1], "same") == 0)
    most = len(off) / 4 if source.options.skip_bad else np.clip(len(off) / 100, 1, 10)
    if 0 < lone.sum() <= most and lone.sum() == off.sum():
        strays = np.flatnonzero(np.isin(np.round(times_s / 60) * 60, minutes_s[lone]))
        more = f" and {len(strays) - 1} more" * (len(strays) > 1)
        message = f"left out this row{more}, off the {step_s / 60:g}-minute steps of the others"
        source.say(message, int(lines[strays[0]]))
        times_s[strays] = np.nan


def _edge_by_midnight(stamps: StampColumns, source: Source) -> Edge | None:
    """Exports hold whole days: 00:00 to 23:45 are starts, and 00:15 to 00:00 are ends."""
    wall_s, offset_s = stamps.stamps.wall_s, stamps.stamps.offset_s
    step_s = _usual(np.diff(np.unique(np.round(wall_s[:500_000] / 60) * 60)))
    ends = [wall_s.argmin(), wall_s.argmax()]
    clocks_s = [wall_s[ends]]
    utc_s = wall_s[ends] - offset_s[ends]
    if stamps.zone:
        utc_s = candidates_s(stamps.stamps.take(np.array(ends)), source, None, stamps.zone)[0]
    if source.options.tz and not np.isnan(utc_s).any():
        zone = zone_info(source.options.tz)
        clocks_s.append(utc_s + [offset_at_s(zone, moment_s) for moment_s in utc_s.tolist()])
    days = [tuple(np.round(clock_s / 60) * 60 % DAY_S) for clock_s in clocks_s]
    starts = any(first == 0 or last == DAY_S - step_s for first, last in days)
    if starts == ((step_s, 0) in days):
        return None
    return "start" if starts else "end"
