"""`thermal` for many windows at once, in numpy. A test holds it within 1 Wh of the gateway's.

The gateway's running sums become products with a matrix of decays, so every day of a period is
fitted in one step. Arrays are indexed by day, then by hour or wall-clock slot.
"""

from functools import cache, lru_cache

import numpy as np

from flexmeter.baselines import thermal, thermal_recent, thermal_usual, thermal_weather
from flexmeter.baselines.thermal_recent import AHEAD, BEHIND, PRACTICE_SLOTS
from flexmeter.baselines.thermal_ridge import QUIET_W2
from flexmeter.baselines.thermal_usual import HOURS, PROFILE_KEEP, PROFILE_PRIOR
from flexmeter.dates import weekday
from flexmeter.settings import Settings
from flexmeter.units import DAY_SLOTS, HOUR_SLOTS
from flexmeter_host.arrays import Flags, Floats, Ints
from flexmeter_host.engine.grid import Keeper

_DAYS_AHEAD = 2  # the longest event and rebound end on the second day after they start
_BEHIND_EDGES = np.array([0] + [far for _, far in BEHIND])
_AHEAD_EDGES = np.array([0] + [end for _, end in AHEAD])
_GROWTH = (1 - thermal_weather.SLOW_PULL) ** -np.arange((2 * thermal.PERIOD_DAYS + 2.0) * HOURS)
_AHEAD_SLOTS = np.diff(_AHEAD_EDGES)[:, None]
_PRIORS = thermal_recent.STRETCH_PRIOR * np.diff(_BEHIND_EDGES)[:, None]


class ThermalTwin:
    """One home, on the local wall-clock grid `[day, slot]` with NaN for missing.

    `disturbed` marks events and the longest rebound after them; `first_day` is row 0's day number.
    """

    def __init__(
        self,
        load_w: Floats,
        outdoor_cc: Floats,
        disturbed: Flags,
        rest: Flags,
        first_day: int,
        settings: Settings,
    ) -> None:
        ahead = ((0, _DAYS_AHEAD), (0, 0))
        self._load_w = np.where(disturbed, np.nan, load_w).astype(np.float64)
        self._outdoor_cc = np.pad(outdoor_cc.astype(np.float64), ahead, constant_values=np.nan)
        self._rest = np.pad(rest, ahead[0])
        self._first_day = first_day
        self._first_rows = _first_rows(first_day, len(load_w), settings)
        self._keep = Keeper()

    def predict(self, starts: Ints, count: int) -> Floats:
        """`[window, slot]` from each `row * 96 + slot`; NaN where the gateway has no baseline."""
        return self.predict_cells(np.asarray(starts, np.int64)[:, None] + np.arange(count))

    def predict_cells(self, cells: Ints) -> Floats:
        """As `predict`, from the cell of every slot, so that a window may span a clock change."""
        baseline_w, starts = np.full(cells.shape, np.nan), cells[:, 0]
        inside = (starts >= 0) & (starts < self._load_w.size)
        first_rows = np.full(len(starts), -1)
        first_rows[inside] = self._first_rows[starts[inside] // DAY_SLOTS]
        for first in np.flatnonzero(np.bincount(first_rows[inside])).tolist():
            chosen = first_rows == first
            baseline_w[chosen] = self._fit(first, whole=False).predict(cells[chosen])
        return baseline_w

    def history(self, row: int) -> "Fit":
        """The fit that serves a row. It answers for the earlier days of its history too."""
        return self._fit(int(self._first_rows[row]), whole=True)

    def _fit(self, first: int, whole: bool) -> "Fit":
        def make() -> Fit:
            served, end = np.searchsorted(self._first_rows, [first, first + 1]).tolist()
            ahead = slice(first, end + _DAYS_AHEAD)
            series = self._load_w[first:end], self._outdoor_cc[ahead], self._rest[ahead]
            return Fit(*series, self._first_day, first, served=0 if whole else served - first)

        return self._keep((first, whole), make)


@lru_cache(maxsize=8)
def _first_rows(first_day: int, days: int, settings: Settings) -> Ints:
    firsts = [thermal.first_history_day(first_day + row, settings) for row in range(days)]
    return np.maximum(np.array(firsts, np.int64) - first_day, 0)


class Fit:
    """Both steps, as they stand at the start of each day of a history, from its day `served` on.

    The history is the rows from `first` to before `end`, of a grid that starts on `grid_day`.
    """

    def __init__(
        self,
        load_w: Floats,
        outdoor_cc: Floats,
        rest: Flags,
        grid_day: int,
        first: int,
        served: int,
    ) -> None:
        self.first, self.end, self._served = first, first + len(load_w), served
        seen = ~np.isnan(load_w)
        load_w = np.where(seen, load_w, 0.0)
        usable = seen.sum(axis=1)
        days, slots = _before(np.cumsum(usable > 0)), _before(np.cumsum(usable))
        self._ready = (days >= thermal.DAYS_NEEDED) & (slots >= thermal.SLOTS_NEEDED)
        self._days_used: list[int] = (grid_day + first + np.flatnonzero(usable)).tolist()
        self._days_before = days
        self._usual = _UsualDays(load_w, seen, outdoor_cc, rest, weekday(grid_day + first))
        self._expected_w = self._usual.expected_w(0)  # later days ahead are stacked below on demand
        compared = seen & (days > 0)[:, None]
        self._totals_w = _running((load_w - self._expected_w) * compared)
        self._reach_totals = _running(_reach(self._expected_w, self._usual.size_w) * compared)
        self._weights = self._practise(usable * (days > 0) / DAY_SLOTS)

    def is_ready(self, row: int) -> bool:
        return row >= self.first and bool(self._ready[row - self.first])

    def days_used(self, row: int) -> list[int]:
        return self._days_used[: int(self._days_before[row - self.first])]

    def steps_w(self, cells: Ints) -> tuple[Floats, Floats]:
        """The profile and the expected load of one window that has a baseline."""
        at = cells - self.first * DAY_SLOTS
        row = at[0] // DAY_SLOTS
        return self._usual.slot_w[row, at % DAY_SLOTS], self._expected_at_w(at, np.array(row))

    def _expected_at_w(self, at: Ints, rows: Ints) -> Floats:
        days, ahead = len(self._ready), at // DAY_SLOTS - rows
        while len(self._expected_w) <= days * ahead.max(initial=0):
            further_w = self._usual.expected_w(len(self._expected_w) // days)
            self._expected_w = np.vstack([self._expected_w, further_w])
        return self._expected_w.take(at + ahead * ((days - 1) * DAY_SLOTS))

    def predict(self, cells: Ints) -> Floats:
        at = cells - self.first * DAY_SLOTS
        starts, rows = at[:, 0], at[:, 0] // DAY_SLOTS
        expected_w = self._expected_at_w(at, rows[:, None])
        behind = starts + (DAY_SLOTS - _BEHIND_EDGES)[:, None]
        signals = _signals(self._totals_w.take(behind), self._reach_totals.take(behind))
        weights = self._weights[rows - self._served]
        corrections_w = (signals.T[:, None] @ weights)[:, 0] @ _fades(at.shape[1])
        baseline_w = expected_w + corrections_w * _reach(expected_w, self._usual.size_w[rows])
        stale = self._usual.ages.take(at // HOUR_SLOTS) > thermal_weather.STALE_SLOTS
        known = self._ready[rows, None] & ~np.logical_or.accumulate(stale, axis=1)
        return np.where(known, np.maximum(baseline_w, self._usual.floor_w[rows]), np.nan)

    def _practise(self, shares: Floats) -> Floats:
        days = len(shares)
        at = _practice_edges(days)
        totals_w, reaches = self._totals_w.take(at), self._reach_totals.take(at)
        behind = len(_BEHIND_EDGES)
        signals = _signals(totals_w[:behind], reaches[:behind])
        came_w, reaches = (
            np.diff(each[behind:], axis=0) / _AHEAD_SLOTS for each in (totals_w, reaches)
        )
        start = np.array(thermal_recent.START_WEIGHTS)
        misses_w = came_w - reaches * (start @ signals)
        signals *= reaches.mean(axis=0)
        keep, penalty = thermal_recent.WEIGHTS_KEEP, thermal_recent.PENALTY
        return np.asarray(start.T + _ridge(signals, misses_w, shares, keep, penalty, self._served))


def _signals(totals_w: Floats, reaches: Floats) -> Floats:
    """`[stretch, start]` from the running totals at the edges behind each start."""
    return np.asarray((totals_w[:-1] - totals_w[1:]) / (reaches[:-1] - reaches[1:] + _PRIORS))


@cache
def _practice_edges(days: int) -> Ints:
    """`[edge, start]`: where in the running totals the stretches behind, then ahead, meet."""
    starts = np.arange(1, days + 1)[:, None] * DAY_SLOTS + np.array(PRACTICE_SLOTS)
    return np.asarray(np.concatenate([-_BEHIND_EDGES, _AHEAD_EDGES])[:, None] + starts.ravel())


@cache
def _fades(count: int) -> Floats:
    """`[stretch ahead, slot]`: how much of its correction each slot of a window gets."""
    steps, half = np.arange(count), thermal_recent.HALF_FADED_SLOTS
    stretches = np.searchsorted(_AHEAD_EDGES[1:-1], steps, "right")
    fades = half / (half + np.maximum(steps + 1 - _AHEAD_EDGES[-1], 0))
    return np.asarray((np.arange(len(AHEAD))[:, None] == stretches) * fades)


class _UsualDays:
    """The first step. The weather and `rest` run `_DAYS_AHEAD` past the load."""

    def __init__(
        self, load_w: Floats, seen: Flags, outdoor_cc: Floats, rest: Flags, first_weekday: int
    ) -> None:
        days = self._days = len(load_w)
        slot_seen = seen.astype(np.float64)
        hour_seen = _hourly(slot_seen)
        self._mean_w, self.slot_w = _profiles([load_w], slot_seen)[0]
        self._hour_w = _hourly(self.slot_w)
        self.size_w = np.abs(self._hour_w).mean(axis=1, keepdims=True)
        self.floor_w = _before(np.minimum.accumulate(load_w.min(axis=1, initial=0)))[:, None]

        self._demands_c, self.ages = _weather(outdoor_cc.tobytes())
        self._fresh = self.ages <= thermal_weather.FRESH_SLOTS
        counted = hour_seen * self._fresh[:days]
        self._usual_c = _profiles([each[:days] * counted for each in self._demands_c], counted)

        started = _before(np.cumsum(seen.sum(axis=1)))[:, None] > 0
        departure_w = _hourly((load_w - self.slot_w) * slot_seen) * started
        hour_seen *= started
        self._departures = np.hstack([departure_w, hour_seen])
        self._rest, self._weekdays = rest, (first_weekday + np.arange(len(rest))) % 7

        self._today = self._signals(0)
        signals = (self._today * hour_seen).reshape(len(self._today), -1)
        start = np.array([thermal_usual.START_WEIGHTS])
        misses_w = departure_w.ravel() - start @ signals
        keep, penalty = thermal_usual.WEIGHTS_KEEP, thermal_usual.PENALTY
        self._weights = start.T + _ridge(signals, misses_w, hour_seen.mean(axis=1), keep, penalty)

    def expected_w(self, ahead: int) -> Floats:
        """For the day `ahead` days after each one, from what is known at that one's start."""
        signals = self._signals(ahead) if ahead else self._today
        change_w = (self._weights.swapaxes(1, 2) @ signals.swapaxes(0, 1))[:, 0]
        hour_w = np.maximum(self._hour_w + change_w, self.floor_w)
        even_w = thermal_usual.EVEN_SHARE * self.size_w + 1
        stretch = (np.abs(hour_w) + even_w) / (np.abs(self._hour_w) + even_w)
        offset_w = (hour_w - self._hour_w * stretch).repeat(HOUR_SLOTS, axis=1)
        return np.asarray(offset_w + self.slot_w * stretch.repeat(HOUR_SLOTS, axis=1))

    def _signals(self, ahead: int) -> Floats:
        days, target = self._days, slice(ahead, ahead + self._days)
        colder, walls_colder = (
            (demand_c[target] - usual_c) * self._fresh[target] / np.where(mean_c, mean_c, np.inf)
            for demand_c, (mean_c, usual_c) in zip(self._demands_c, self._usual_c, strict=True)
        )
        earlier, prior = _decays(days, 1.0), thermal_usual.GROUP_PRIOR
        overall = self._departure(earlier, prior)
        same_type = earlier * (self._rest[target, None] == self._rest[:days])
        same_weekday = earlier * (self._weekdays[target, None] == self._weekdays[:days])
        signals = [
            colder * self._hour_w,
            colder * self._mean_w,
            walls_colder * self._hour_w,
            self._mean_w - self._hour_w,
            self._departure(_decays(days, thermal_usual.LATELY_KEEP), prior),
            overall,
            self._departure(same_type, prior) - overall,
            self._departure(same_weekday, thermal_usual.WEEKDAY_PRIOR) - overall,
        ]
        return np.array(signals)

    def _departure(self, day_weights: Floats, prior_days: int) -> Floats:
        sums = day_weights @ self._departures
        return np.asarray(sums[:, :HOURS] / (sums[:, HOURS:] + prior_days))


@lru_cache(maxsize=32)  # homes mostly share their weather
def _weather(outdoor_cc: bytes) -> tuple[list[Floats], Ints]:
    """Each hour's two demands, and the age of its reading in slots."""
    flat_cc = np.frombuffer(outdoor_cc)
    slots, measured = np.arange(flat_cc.size), ~np.isnan(flat_cc)
    latest = np.maximum.accumulate(np.where(measured, slots, -DAY_SLOTS - 1))[::HOUR_SLOTS]
    held_cc = np.nan_to_num(flat_cc[np.maximum(latest, 0)])
    first_cc = np.nan_to_num(flat_cc[measured.argmax()])
    held_cc[latest < 0] = first_cc
    # The exponential mean as one cumulative sum; over 114 days the factors stay below 1e25.
    growth = _GROWTH[: len(held_cc)]
    slow_cc = (
        first_cc + thermal_weather.SLOW_PULL * np.cumsum((held_cc - first_cc) * growth) / growth
    )
    demands_c = [
        (np.maximum(thermal_weather.WARM_CC - cc, 0) + thermal_weather.BASE_CC) / 100
        for cc in (held_cc.reshape(-1, HOURS), slow_cc.reshape(-1, HOURS))
    ]
    return demands_c, (slots[::HOUR_SLOTS] - latest).reshape(-1, HOURS)


def _ridge(
    signals: Floats, misses: Floats, shares: Floats, keep: float, penalty: float, first: int = 0
) -> Floats:
    """`[day from first, signal, target]`: how far the days before each move the starting weights.

    `signals` and `misses` have a row each, with the samples of one day after another.
    """
    days, size = len(shares), len(signals)
    rows, targets = (each.reshape(len(each), days, -1).swapaxes(0, 1) for each in (signals, misses))
    columns = np.concatenate([rows, targets], axis=1).swapaxes(1, 2)
    sums = rows @ columns
    sizes = np.einsum("dii->d", sums[..., :size]) / size
    sizes += np.einsum("dis,dis->d", targets, targets) / len(misses)
    day_weights = _decays(days, keep)[first:] * (shares / (sizes + QUIET_W2))
    sums = (day_weights @ sums.reshape(days, -1)).reshape(-1, *sums.shape[1:])
    return np.linalg.solve(sums[..., :size] + penalty * np.eye(size), sums[..., size:])


def _profiles(series: list[Floats], seen: Floats) -> list[tuple[Floats, Floats]]:
    """For each of `series`, the mean and the profile at each day's start."""
    decays, whole = _decays(len(seen), PROFILE_KEEP), seen.min(axis=1) == 1
    days = decays[:, ~whole] @ seen[~whole] + (decays @ whole)[:, None]
    all_days = days.sum(axis=1, keepdims=True)
    all_days[all_days == 0] = 1
    days += PROFILE_PRIOR
    found = []
    for values in series:
        sums = decays @ values
        mean = sums.sum(axis=1, keepdims=True) / all_days
        sums += PROFILE_PRIOR * mean
        found.append((mean, np.divide(sums, days, out=sums)))
    return found


@cache
def _all_decays(keep: float) -> Floats:
    days = np.arange(2 * thermal.PERIOD_DAYS)
    return np.tril(keep ** np.maximum(days[:, None] - days - 1.0, 0), -1)


def _decays(days: int, keep: float) -> Floats:
    """`[day, earlier day]`: the share of the earlier day that is left at the day's start."""
    return _all_decays(keep)[:days, :days]


def _reach(expected_w: Floats, size_w: Floats) -> Floats:
    slot_w = np.abs(expected_w) + thermal_recent.SMALL_W
    return np.asarray(2 * slot_w / (slot_w + (size_w + thermal_recent.SMALL_W)))


def _running(values: Floats) -> Floats:
    """Totals before each slot, with an empty day in front."""
    totals = np.zeros(DAY_SLOTS + 1 + values.size)
    np.cumsum(values, out=totals[DAY_SLOTS + 1 :])
    return totals


def _hourly(values: Floats) -> Floats:
    means = values.reshape(-1, HOUR_SLOTS) @ np.full(HOUR_SLOTS, 1 / HOUR_SLOTS)
    return np.asarray(means).reshape(-1, HOURS)


def _before(totals: Floats | Ints) -> Floats:
    """Running totals at each day's start, from those at its end."""
    return np.concatenate([[0.0], totals[:-1]])
