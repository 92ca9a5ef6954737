"""When each reading was taken, and how long an interval it stands for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from flexmeter.units import DAY_S
from flexmeter_host.arrays import Floats, Ints
from flexmeter_host.files import numbers, words
from flexmeter_host.files.clock import series_times_s
from flexmeter_host.files.options import Source, zone
from flexmeter_host.files.sheet import Sheet
from flexmeter_host.files.stamp_columns import Edge, StampColumns

MAX_YEARS = 20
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


def find_timing(sheet: Sheet, stamps: StampColumns, flag: Edge | None, czech: bool) -> Timing:
    """Which edge of its interval a stamp marks, by the strongest evidence there is."""
    names = sheet.header.names
    if flag and stamps.length_s is None:
        return Timing(flag, "as given")
    if stamps.edge:
        return Timing(stamps.edge, "by the header")
    if czech:
        return Timing("end", "as in the Czech pilot's table")
    if words.plain(stamps.name) == "datum" and any(
        name.startswith(("+A/", "-A/")) for name in names
    ):
        return Timing("end", "as the CEZ portal writes them")
    if (
        words.plain(stamps.name).startswith("date time")
        and "active energy" in " ".join(names).lower()
    ):
        return Timing("start", "as Shelly writes them")
    if stamps.stamps.has_hour_24:
        return Timing("end", "since days end at 24:00")
    edge = _edge_by_midnight(stamps, sheet.source)
    return Timing(edge, "since that makes whole days; if not, give --stamps", stated=False)


def build_timeline(
    sheet: Sheet, stamps: StampColumns, picks: Ints, timing: Timing, value_columns: list[int]
) -> Timeline:
    source, rows = sheet.source, stamps.rows[picks]
    lines = sheet.lines[rows]
    at_end = timing.edge == "end"
    times_s, never = series_times_s(stamps.stamps.take(picks), lines, source, stamps.in_utc, at_end)
    # Exports with 96 rows a day fill the skipped hour with blanks or zeros.
    real = [row for row, cells in sheet.filled_rows(rows[never]) if _any_load(cells, value_columns)]
    if real:
        message = (
            f"the clock skips this time in {source.options.tz} (for a meter that stays on winter "
            "time, write the offset in the header, as in 'start UTC+1')"
        )
        source.bad(message, int(sheet.lines[real[0]]), len(real))
    _drop_strays(times_s, lines, source)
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


def _drop_strays(times_s: Floats, lines: Ints, source: Source) -> None:
    """A clock that was never set, or a mistyped year, would stretch the grid over decades."""
    known_s = times_s[~np.isnan(times_s)]
    if not len(known_s) or np.ptp(known_s) <= MAX_YEARS * 366 * DAY_S:
        return
    middle_s = np.percentile(known_s, 50, method="higher")
    strays = np.flatnonzero(np.abs(times_s - middle_s) > MAX_YEARS * 183 * DAY_S)
    message = f"this stamp stretches the file over more than the limit of {MAX_YEARS} years"
    source.bad(message, int(lines[strays[0]]), len(strays))
    times_s[strays] = np.nan


def _edge_by_midnight(stamps: StampColumns, source: Source) -> Edge | None:
    """Exports hold whole days: 00:00 to 23:45 are starts, and 00:15 to 00:00 are ends."""
    wall_s, offset_s = stamps.stamps.wall_s, stamps.stamps.offset_s
    step_s = _usual(np.diff(np.unique(np.round(wall_s[:500_000] / 60) * 60)))
    ends = [wall_s.argmin(), wall_s.argmax()]
    clocks_s = [wall_s[ends]]
    utc_s = wall_s[ends] - (0 if stamps.in_utc else offset_s[ends])
    if source.options.tz and not np.isnan(utc_s).any():
        local = pd.to_datetime(utc_s, unit="s", utc=True).tz_convert(zone(source.options.tz))
        clocks_s.append(utc_s + [moment.utcoffset().total_seconds() for moment in local])
    days = [tuple(np.round(clock_s / 60) * 60 % DAY_S) for clock_s in clocks_s]
    starts = any(first == 0 or last == DAY_S - step_s for first, last in days)
    if starts == ((step_s, 0) in days):
        return None
    return "start" if starts else "end"
