"""Fits the net to the whole fleet once, and gives each event the share of the homes in it."""

from collections.abc import Iterator

import numpy as np
from threadpoolctl import threadpool_limits

from flexmeter.assess import INCOMPLETE
from flexmeter.baselines.base import NO_TEMPERATURE, NOT_ENOUGH_DAYS
from flexmeter.settings import Settings
from flexmeter.units import DAY_SLOTS, SLOT_S
from flexmeter_host.arrays import Flags, Floats, Ints
from flexmeter_host.errors import InputError
from flexmeter_host.studies.elastic_net import solver
from flexmeter_host.studies.elastic_net.misses import Misses
from flexmeter_host.studies.elastic_net.terms import lagged_c, terms
from flexmeter_host.studies.fleet import Fleet
from flexmeter_host.studies.outcome import (
    FLEET,
    FleetResult,
    Roll,
    figures,
    presence,
    slots_to_preheat,
    slots_to_rebound,
    step_slots,
)
from flexmeter_host.studies.shares import LEAST_COVER, Shares

UNSEEN_WEATHER = "unseen_weather"
DAYS_NEEDED, DAYS_OF_TYPE_NEEDED, HOME_DAYS_NEEDED = 14, 2, 3
MOST_BEYOND_C = 5
MAX_DAYS = 5 * 366
FOLDS = 10
_FEWEST_BLOCKS = 5
_LEAST_TRAINING_COVER = 0.1  # of the best-covered slot
_BAND, _RANGE = 0.95, 0.9


class ElasticNet:
    """Trained on all days without events, before and after each event."""

    def __init__(self, fleet: Fleet, rules: Settings | None = None, seed: int = 0) -> None:
        """Of `rules`, only pre-heating and rebound count. Too little data raises `InputError`."""
        self.fleet, self._rules, self._seed = fleet, rules or Settings(), seed
        if fleet.grid.days > MAX_DAYS:
            raise InputError(f"elastic-net takes at most {MAX_DAYS} days; give --from or --until")
        load_w, wall_slots = fleet.load.values, fleet.wall_slots
        self._members = ~fleet.is_control | fleet.asked.any(axis=0)
        self._usable = fleet.usable(self._rules, whole_days=True) & self._members
        self._shares = Shares(load_w, self._usable, wall_slots)
        outdoor_c = fleet.mean_outdoor_c(self._members)
        self._weather_c = None if outdoor_c is None else lagged_c(outdoor_c)

        cover = self._shares.of(self._usable, wall_slots)
        self._training = training = self._with_weather(cover > _LEAST_TRAINING_COVER * cover.max())
        slots_by_day = np.bincount(fleet.day_rows[training], minlength=fleet.grid.rows)
        self._training_days = slots_by_day >= DAY_SLOTS / 2
        self.days = int(self._training_days.sum())
        if self.days < DAYS_NEEDED:
            needs = "load" if outdoor_c is None else "load and temperature"
            raise InputError(
                f"elastic-net needs {DAYS_NEEDED} days without events that have {needs}, and "
                f"there are {self.days}; add days from before the programme, or use thermal"
            )
        all_terms = terms(fleet, self._weather_c, training)
        target_w = load_w.sum(axis=1, where=self._usable)[training] / cover[training]
        self.block_days = self._block_days()
        with threadpool_limits(1):  # the order of sums then does not depend on the machine's cores
            self.fit = solver.fit(all_terms[training], target_w, cover[training], self._folds())
        floor_w = min(0.0, float(target_w.min()))
        self._exports = floor_w < 0
        self.baseline_w: Floats = np.maximum(
            self.fit.intercept + all_terms @ self.fit.coefficients, floor_w
        )
        """`[slot]`, for all homes that ever took part, as if they always had."""
        self._held_out_w = np.full(len(training), np.nan)
        self._held_out_w[training] = np.maximum(self.fit.held_out, floor_w)

    def outcomes(self) -> Iterator[FleetResult]:
        """One for each event."""
        ready = self._usable.sum(axis=0) >= HOME_DAYS_NEEDED * DAY_SLOTS
        homes, misses = self._members, self._misses(self._members)
        for index, present in enumerate(presence(self.fleet)):
            roll = Roll(self.fleet, index, present, ready)
            if status := self._obstacle(roll, ready):
                yield roll.refusal(status)
                continue
            if (roll.homes != homes).any():
                homes, misses = roll.homes, self._misses(roll.homes)
            yield self._outcome(roll, misses)

    def band_by_time_w(self) -> Floats:
        """`[low or high, wall-clock slot]`: holds 95% of actual less baseline, over all seasons."""
        return _band_w(self._misses(self._members), np.arange(DAY_SLOTS), None)

    def _with_weather(self, slots: Flags) -> Flags:
        return slots if self._weather_c is None else slots & ~np.isnan(self._weather_c[:, 0])

    def _block_days(self) -> int:
        """Days are held out in runs that put them as far from training days as the events are."""
        days, grid = np.flatnonzero(self._training_days), self.fleet.grid
        apart = [np.abs(days - row).min() for row in np.flatnonzero(grid.had_event[: grid.days])]
        return int(np.clip(4 * np.mean(apart or [1]) - 3, 1, self.days // _FEWEST_BLOCKS))

    def _folds(self) -> Ints:
        """Whole days, since a day's slots would give each other away."""
        nth = np.maximum(np.cumsum(self._training_days) - 1, 0)[self.fleet.day_rows[self._training]]
        blocks = nth // self.block_days
        order = np.random.default_rng(self._seed).permutation(blocks.max() + 1)
        return np.asarray(order[blocks] % FOLDS)

    def _misses(self, homes: Flags) -> Misses:
        known, wall_slots = self._usable & homes, self.fleet.wall_slots
        share = self._shares.of(known, wall_slots)
        enough = share >= LEAST_COVER * share.max()
        actual_w = np.where(enough, self.fleet.load.values.sum(axis=1, where=known), np.nan)
        return Misses(self.fleet.grid, self._held_out_w * share, actual_w, self._seed)

    def _obstacle(self, roll: Roll, ready: Flags) -> str | None:
        if not roll.homes.any():
            return INCOMPLETE
        fleet = self.fleet
        slots = np.flatnonzero(roll.slots) + fleet.index(roll.event.start)
        of_type = np.bincount(fleet.grid.rest[self._training_days], minlength=2)
        types = fleet.grid.rest[fleet.day_rows[slots]].astype(int)
        if not ready[roll.homes].all() or of_type[types].min() < DAYS_OF_TYPE_NEEDED:
            return NOT_ENOUGH_DAYS
        if self._weather_c is None:
            return None
        slow_c, seen_c = self._weather_c[slots, 2], self._weather_c[self._training, 2]
        if np.isnan(slow_c).any():
            return NO_TEMPERATURE
        beyond_c = max(seen_c.min() - slow_c.min(), slow_c.max() - seen_c.max())
        return UNSEEN_WEATHER if beyond_c > MOST_BEYOND_C else None

    def _outcome(self, roll: Roll, misses: Misses) -> FleetResult:
        fleet, event, count = self.fleet, roll.event, roll.event.slots
        others = fleet.events_of(roll.homes)
        before = slots_to_preheat(event, others, self._rules)
        total = before + count + slots_to_rebound(event, others, self._rules)
        from_s, during = event.start - before * SLOT_S, slice(before, before + count)
        slots = fleet.index(from_s) + np.arange(total)
        inside = (slots >= 0) & (slots < fleet.load.slots)
        slots = np.clip(slots, 0, fleet.load.slots - 1)
        wall_slots = fleet.wall_slots[slots]
        share = self._shares.of(roll.homes, wall_slots)
        baseline_w = np.where(inside, self.baseline_w[slots] * share, np.nan)
        load_w = fleet.load.window(from_s, total).values
        actual_w = self._shares.sum_w(load_w, roll.homes, wall_slots)
        actual_w[during] = roll.actual_w
        offsets = before + np.flatnonzero(roll.slots)
        sum_w = baseline_w[offsets].sum()
        range_w = misses.bounds_w(wall_slots[offsets[0]], offsets - offsets[0], _RANGE, sum_w)
        if range_w and not self._exports:
            range_w = max(range_w[0], -sum_w), range_w[1]
        series, step = (baseline_w, actual_w), step_slots(fleet, event)
        row = figures(FLEET, event, *series, range_w, self._rules, before=before, step=step)
        baseline_w = baseline_w[during]
        band_w = baseline_w + _band_w(misses, wall_slots[during], baseline_w)
        return roll.outcome(row, baseline_w, band_w if self._exports else np.maximum(band_w, 0))


def _band_w(misses: Misses, wall_slots: Ints, baseline_w: Floats | None) -> Floats:
    levels_w = [None] * len(wall_slots) if baseline_w is None else baseline_w.tolist()
    bounds_w = [
        misses.bounds_w(slot, np.zeros(1, int), _BAND, level_w) or (np.nan, np.nan)
        for slot, level_w in zip(wall_slots.tolist(), levels_w, strict=True)
    ]
    return np.array(bounds_w).T
