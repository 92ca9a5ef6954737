"""`thermal` for many windows at once, in numpy. A test holds it within 1 Wh of the gateway's.

The gateway's running sums become those of `daily`, so every day of a period is
fitted in one step. Arrays are indexed by day, then by hour or wall-clock slot.
"""

from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from flexmeter.baselines import thermal, thermal_recent, thermal_usual, thermal_weather
from flexmeter.baselines.thermal_recent import AHEAD, BEHIND, PRACTICE_SLOTS
from flexmeter.baselines.thermal_usual import HOURS, PROFILE_KEEP, PROFILE_PRIOR
from flexmeter.settings import Settings
from flexmeter.units import DAY_SLOTS, HOUR_SLOTS
from flexmeter_host.arrays import Flags, Floats, Ints
from flexmeter_host.engine import seldom_seen
from flexmeter_host.engine.daily import before, faded, in_blocks, ridge
from flexmeter_host.engine.grid import Keeper

DAYS_AHEAD = 6  # of a forecast; a week on, the same weekday's mean would look ahead
_BEHIND_EDGES = np.array([0] + [far for _, far in BEHIND])
_AHEAD_EDGES = np.array([0] + [end for _, end in AHEAD])
_GROWTH = (1 - thermal_weather.SLOW_PULL) ** -np.arange(
    (2 * thermal.PERIOD_DAYS + DAYS_AHEAD) * float(HOURS)
)
_AHEAD_SLOTS = np.diff(_AHEAD_EDGES)[:, None]
_RECENT_START = np.array(thermal_recent.START_WEIGHTS)
_USUAL_START = np.array(thermal_usual.START_WEIGHTS)
_TO_HOURS = np.eye(4).repeat(HOUR_SLOTS, axis=0) / HOUR_SLOTS  # four hours at a time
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
        self._seen = ~(disturbed | np.isnan(load_w))
        self._load_w = np.where(self._seen, load_w, 0.0)
        self._outdoor_cc = np.vstack([outdoor_cc, np.full((DAYS_AHEAD, DAY_SLOTS), np.nan)])
        self._rest = np.append(rest, [False] * DAYS_AHEAD)
        self._first_day = first_day
        self._first_rows = _first_rows(first_day, len(load_w), settings)
        self._adds_misses = settings.unseen_days > 0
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
            ahead = slice(first, end + DAYS_AHEAD)
            days = _Days(
                load_w=self._load_w[first:end],
                seen=self._seen[first:end].astype(np.float64),
                outdoor_cc=self._outdoor_cc[ahead],
                rest=self._rest[ahead],
                adds_misses=self._adds_misses,
            )
            return Fit(days, self._first_day, first, served=0 if whole else served - first)

        return self._keep((first, whole), make)


@lru_cache(maxsize=8)
def _first_rows(first_day: int, days: int, settings: Settings) -> Ints:
    firsts = [thermal.first_history_day(first_day + row, settings) for row in range(days)]
    return np.maximum(np.array(firsts, np.int64) - first_day, 0)


class _Days(NamedTuple):
    """A history. The weather and `rest` run `DAYS_AHEAD` past the load."""

    load_w: Floats
    """Zero where `seen` is 0, and not 1."""
    seen: Floats
    outdoor_cc: Floats
    rest: Flags
    adds_misses: bool


class Fit:
    """Both steps, as they stand at the start of each day of a history, from its day `served` on.

    The history is the rows from `first` to before `end`, of a grid that starts on `grid_day`.
    """

    def __init__(self, days: _Days, grid_day: int, first: int, served: int) -> None:
        self.first, self.end, self._served = first, first + len(days.seen), served
        usable = days.seen @ np.ones(DAY_SLOTS)
        self._days_used = grid_day + first + np.flatnonzero(usable)
        self._days_before, slots = before(np.cumsum(np.sign(usable))), before(np.cumsum(usable))
        self._ready = (self._days_before >= thermal.DAYS_NEEDED) & (slots >= thermal.SLOTS_NEEDED)
        started = slots > 0
        self._usual = _UsualDays(days, started)
        self._expected_w = self._usual.expected_w(0)  # later days ahead are stacked below on demand
        compared = days.seen.copy()
        compared[~started] = 0
        # As the two parts of a complex number, both are summed in the time that one would take.
        totals = np.zeros(DAY_SLOTS + 1 + compared.size, complex)
        own = totals[DAY_SLOTS + 1 :].reshape(compared.shape)
        np.multiply(days.load_w - self._expected_w, compared, out=own.real)
        np.multiply(_reach(self._expected_w, self._usual.size_w), compared, out=own.imag)
        self._totals = np.cumsum(totals, out=totals)
        """Of the surprises in W and of their reach, before each slot, after an empty first day."""
        self._weights = self._practise(usable * started / DAY_SLOTS)

    def is_ready(self, row: int) -> bool:
        return row >= self.first and bool(self._ready[row - self.first])

    def days_used(self, row: int) -> list[int]:
        return list(self._days_used[: int(self._days_before[row - self.first])].tolist())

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
        totals = self._totals.take(behind)
        signals = _signals(totals[:-1] - totals[1:])
        weights = self._weights.take(rows - self._served, axis=2)
        corrections_w = np.einsum("sw,saw->wa", signals, weights) @ _fades(at.shape[1])
        baseline_w = expected_w + corrections_w * _reach(expected_w, self._usual.size_w[rows])
        np.maximum(baseline_w, self._usual.floor_w[rows], out=baseline_w)
        baseline_w[~self._ready[rows]] = np.nan
        if (stale := self._usual.stale.take(at // HOUR_SLOTS)).any():
            baseline_w[np.logical_or.accumulate(stale, axis=1)] = np.nan
        return np.asarray(baseline_w)

    def _practise(self, shares: Floats) -> Floats:
        """`[stretch behind, stretch ahead, day from served]`"""
        days, behind = len(shares), len(BEHIND)
        totals = self._totals.take(_practice_edges(days))
        stretches = totals[:-1] - totals[1:]  # the latest first
        came = stretches[len(AHEAD) - 1 :: -1]
        came_w, reaches = came.real / _AHEAD_SLOTS, came.imag / _AHEAD_SLOTS
        signals = _signals(stretches[len(AHEAD) :])
        rows = np.empty((behind + len(AHEAD), signals.shape[1]))
        np.multiply(signals, reaches.sum(axis=0) / len(AHEAD), out=rows[:behind])
        np.subtract(came_w, reaches * (_RECENT_START @ signals), out=rows[behind:])
        rules = thermal_recent.WEIGHTS_KEEP, thermal_recent.PENALTY
        moved = ridge(rows.reshape(len(rows), days, -1), behind, shares, *rules, self._served)
        return np.asarray(_RECENT_START.T[..., None] + moved)


def _signals(stretches: Any) -> Floats:
    """`[stretch behind, start]`: the mean surprise, per unit of reach."""
    return np.asarray(stretches.real / (stretches.imag + _PRIORS))


@cache
def _practice_edges(days: int) -> Ints:
    """`[edge, start]`: where in the running totals the stretches meet, the latest first."""
    starts = np.arange(1, days + 1)[:, None] * DAY_SLOTS + np.array(PRACTICE_SLOTS)
    return np.asarray(np.append(_AHEAD_EDGES[:0:-1], -_BEHIND_EDGES)[:, None] + starts.ravel())


@cache
def _fades(count: int) -> Floats:
    """`[stretch ahead, slot]`: how much of its correction each slot of a window gets."""
    steps, half = np.arange(count), thermal_recent.HALF_FADED_SLOTS
    stretches = np.searchsorted(_AHEAD_EDGES[1:-1], steps, "right")
    fades = half / (half + np.maximum(steps + 1 - _AHEAD_EDGES[-1], 0))
    return np.asarray((np.arange(len(AHEAD))[:, None] == stretches) * fades)


class _UsualDays:
    """The first step."""

    def __init__(self, days: _Days, started: Flags) -> None:
        count = self._days = len(days.seen)
        hour_seen = _hourly(days.seen)
        days_seen = faded(days.seen, PROFILE_KEEP)
        self._mean_w, self.slot_w = _profile(days.load_w, days_seen)
        self._hour_w = _hourly(self.slot_w)
        self.size_w = np.abs(self._hour_w) @ np.full((HOURS, 1), 1 / HOURS)
        self.floor_w = np.zeros((count, 1))
        if days.load_w.min() < 0:
            self.floor_w[:, 0] = before(np.minimum.accumulate(days.load_w.min(axis=1, initial=0)))

        self._demands_c, self._fresh, self.stale = _weather(days.outdoor_cc.tobytes())
        counted = hour_seen * self._fresh[:count]
        weights = faded(counted, PROFILE_KEEP)
        self._usual_c = [_profile(each[:count] * counted, weights) for each in self._demands_c]

        departure_w = _hourly((days.load_w - self.slot_w) * days.seen)
        departure_w[~started] = hour_seen[~started] = 0
        departures = np.hstack([departure_w, hour_seen])
        self._rest, self._sums = days.rest[:, None], faded(departures)
        self._rest_sums = faded(departures * self._rest[:count])
        self._lately_w = _mean_w(faded(departures, thermal_usual.LATELY_KEEP))
        weeks = in_blocks(departures, 7)
        weekly = np.tri(len(weeks) + 1, len(weeks), -1) @ weeks.reshape(len(weeks), -1)
        self._weekday_sums = weekly.reshape(-1, 2 * HOURS)

        self._today = self._signals(0)
        signals = len(self._today)
        rows = np.empty((signals + 1, count, HOURS))
        np.multiply(self._today, hour_seen, out=rows[:signals])
        rows[-1] = departure_w - (_USUAL_START @ rows[:-1].reshape(signals, -1)).reshape(count, -1)
        shares = hour_seen @ np.full(HOURS, 1 / HOURS)
        moved = ridge(rows, signals, shares, thermal_usual.WEIGHTS_KEEP, thermal_usual.PENALTY)
        self._weights = moved[:, 0].T + _USUAL_START

        self._added_w = None
        if days.adds_misses and (rarity := seldom_seen.rarity(_hourly(days_seen))).any():
            missed_w = departure_w - np.einsum("ds,sdh->dh", self._weights, rows[:-1])
            misses_w = seldom_seen.mean_misses_w(missed_w, hour_seen, self._rest[:count])
            self._added_w = seldom_seen.added_w(rarity, misses_w)

    def expected_w(self, ahead: int) -> Floats:
        """For the day `ahead` days after each one, from what is known at that one's start."""
        signals = self._signals(ahead) if ahead else self._today
        change_w = (np.ascontiguousarray(self._weights)[:, None] @ signals.swapaxes(0, 1))[:, 0]
        if self._added_w is not None:
            workday_w, rest_day_w = self._added_w
            change_w += np.where(self._rest[ahead : ahead + self._days], rest_day_w, workday_w)
        hour_w = np.maximum(self._hour_w + change_w, self.floor_w)
        even_w = thermal_usual.EVEN_SHARE * self.size_w + 1
        stretch = (np.abs(hour_w) + even_w) / (np.abs(self._hour_w) + even_w)
        expected_w = self.slot_w * _by_slot(stretch)
        expected_w += _by_slot(hour_w - self._hour_w * stretch)
        return expected_w

    def _signals(self, ahead: int) -> Floats:
        target = slice(ahead, ahead + self._days)
        colder, walls_colder = (
            (demand_c[target] - usual_c) * self._fresh[target] / np.where(mean_c, mean_c, np.inf)
            for demand_c, (mean_c, usual_c) in zip(self._demands_c, self._usual_c, strict=True)
        )
        overall_w = _mean_w(self._sums)
        same_type = np.where(self._rest[target], self._rest_sums, self._sums - self._rest_sums)
        signals = [
            colder * self._hour_w,
            colder * self._mean_w,
            walls_colder * self._hour_w,
            self._mean_w - self._hour_w,
            self._lately_w,
            overall_w,
            _mean_w(same_type) - overall_w,
            _mean_w(self._weekday_sums[target], thermal_usual.WEEKDAY_PRIOR) - overall_w,
        ]
        return np.array(signals)


def _mean_w(sums: Floats, prior_days: int = thermal_usual.GROUP_PRIOR) -> Floats:
    """From the sums of each hour's departures, beside those of how much of it was seen."""
    return np.asarray(sums[:, :HOURS] / (sums[:, HOURS:] + prior_days))


@lru_cache(maxsize=32)  # homes mostly share their weather
def _weather(outdoor_cc: bytes) -> tuple[list[Floats], Floats, Flags]:
    """Each hour's two demands, 1 where its reading is fresh, and whether that is stale."""
    flat_cc = np.frombuffer(outdoor_cc)
    slots, measured = np.arange(flat_cc.size), ~np.isnan(flat_cc)
    latest = np.maximum.accumulate(np.where(measured, slots, -DAY_SLOTS - 1))[::HOUR_SLOTS]
    held_cc = np.nan_to_num(flat_cc[np.maximum(latest, 0)])
    first_cc = np.nan_to_num(flat_cc[measured.argmax()])
    held_cc[latest < 0] = first_cc
    # The exponential mean as one cumulative sum; over 118 days the factors stay below 1e25.
    growth = _GROWTH[: len(held_cc)]
    slow_cc = (
        first_cc + thermal_weather.SLOW_PULL * np.cumsum((held_cc - first_cc) * growth) / growth
    )
    demands_c = [
        (np.maximum(thermal_weather.WARM_CC - cc, 0) + thermal_weather.BASE_CC) / 100
        for cc in (held_cc.reshape(-1, HOURS), slow_cc.reshape(-1, HOURS))
    ]
    ages = (slots[::HOUR_SLOTS] - latest).reshape(-1, HOURS)
    fresh = (ages <= thermal_weather.FRESH_SLOTS).astype(np.float64)
    return (
        demands_c,
        fresh,
        ages > thermal_weather.STALE_SLOTS,
    )


def _profile(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The mean and the profile at each day's start. `weights` are the faded days seen."""
    sums, ones = faded(values, PROFILE_KEEP), np.ones((values.shape[1], 1))
    all_days = weights @ ones
    mean = sums @ ones / np.where(all_days, all_days, 1)
    sums += PROFILE_PRIOR * mean
    sums /= weights + PROFILE_PRIOR
    return mean, sums


def _reach(expected_w: Floats, size_w: Floats) -> Floats:
    slot_w = np.abs(expected_w)
    slot_w += thermal_recent.SMALL_W
    slot_w /= slot_w + (size_w + thermal_recent.SMALL_W)
    slot_w *= 2
    return slot_w


def _hourly(values: Floats) -> Floats:
    return (values.reshape(-1, len(_TO_HOURS)) @ _TO_HOURS).reshape(-1, HOURS)


def _by_slot(hourly: Floats) -> Floats:
    return (hourly.reshape(-1, 4) @ (HOUR_SLOTS * _TO_HOURS.T)).reshape(-1, DAY_SLOTS)
