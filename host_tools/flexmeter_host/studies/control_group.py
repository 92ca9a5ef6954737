"""Baselines from homes that were not asked to act: their mean, or a blend that matches each home.

The blend is the synchronous pattern matching of Wang et al. (2018).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy import special
from scipy.optimize import nnls

from flexmeter.assess import INCOMPLETE
from flexmeter.settings import Settings
from flexmeter.units import DAY_S, HOUR_SLOTS, SLOT_S
from flexmeter_host.arrays import Flags, Floats, Ints
from flexmeter_host.errors import InputError
from flexmeter_host.output.writers import ResultRow
from flexmeter_host.parallel import Progress
from flexmeter_host.studies.fleet import Fleet
from flexmeter_host.studies.kmeans import best_clusters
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

NO_CONTROLS, NO_MATCH = "not_enough_controls", "nothing_to_match"
CONTROLS_NEEDED = {"mean": 1, "matching": 3}
MATCH_SLOTS = 8 * HOUR_SLOTS
_MOST_DAYS_BACK = 7
_LEAST_MEASURED = 0.75  # of the slots that are compared
_CONTROLS_PER_CLUSTER, _MOST_CLUSTERS = 10, 6
_TRIALS, _TRIALS_NEEDED = 14, 7


def blend(load_w: Floats, controls_w: Floats) -> Floats:
    """Non-negative weights with a sum of 1 that bring `[slot, control]` nearest to `load_w`."""
    errors_w = controls_w - load_w[:, None]
    # The error is a form in the weights, so asking for a sum near 1 changes only their scale.
    rows = np.vstack([errors_w / (np.linalg.norm(errors_w) or 1), np.ones(errors_w.shape[1])])
    weights = nnls(rows, np.eye(len(rows))[-1], maxiter=30 * rows.shape[1])[0]
    return np.asarray(weights / weights.sum())


@dataclass(frozen=True)
class _Window:
    start_s: int
    count: int
    offsets: tuple[int, ...]
    """Of the slots that a control must have."""


class ControlGroup:
    def __init__(
        self, fleet: Fleet, method: str = "mean", rules: Settings | None = None, seed: int = 0
    ) -> None:
        """`method` is `mean` or `matching`. Of `rules`, pre-heat, rebound and lookback count."""
        if method not in CONTROLS_NEEDED:
            raise InputError(f"--method: must be mean or matching, not {method[:60]!r}")
        self.fleet, self._method, self._rules, self._seed = fleet, method, rules or Settings(), seed
        if (found := int(fleet.is_control.sum())) < CONTROLS_NEEDED[method]:
            raise InputError(
                f"the control group has {found} homes and {method} needs at least "
                f"{CONTROLS_NEEDED[method]}; name them with --control or --controls"
            )
        fleet.require_participants()
        self._clear = fleet.usable(self._rules)
        self._trial = lru_cache(maxsize=16 * _TRIALS)(self._trial_misses_w)

    def outcomes(self) -> Iterator[FleetResult]:
        """For each event, the sum of the homes' baselines."""
        for index, present in enumerate(presence(self.fleet)):
            event = self.fleet.events[index]
            slots = Roll(self.fleet, index, present, present).slots
            window = _Window(event.start, event.slots, tuple(np.flatnonzero(slots).tolist()))
            status, during, baseline_w, actual_w = self._series_w(index, window)
            ready = np.isfinite(baseline_w[during][slots].sum(axis=0))
            roll = Roll(self.fleet, index, present, ready)
            if not (roll.homes & ready).any():
                yield roll.refusal(status if roll.homes.any() else INCOMPLETE)
                continue
            baseline_w, excess_w = baseline_w[:, roll.homes], (actual_w - baseline_w)[:, roll.homes]
            sum_w = baseline_w.sum(axis=1)
            # Outside the event, the homes that were measured stand for the others.
            actual_sum_w = sum_w + _mean(excess_w) * roll.homes.sum()
            actual_sum_w[during] = roll.actual_w
            trials_w = self._trials_w(window)[:, roll.homes]
            range_w = _range_w(_mean(trials_w) * roll.homes.sum())
            around = {"before": during.start, "step": step_slots(self.fleet, event)}
            row = figures(FLEET, event, sum_w, actual_sum_w, range_w, self._rules, **around)
            yield roll.outcome(row, sum_w[during])

    def home_rows(self, index: int) -> list[ResultRow]:
        """One for each home that was asked to act in the event of that index."""
        event, rows = self.fleet.events[index], []
        window = _Window(event.start, event.slots, tuple(range(event.slots)))
        status, during, baseline_w, actual_w = self._series_w(index, window)
        around = {"before": during.start, "step": step_slots(self.fleet, event)}
        trials_w = self._trials_w(window)
        for home in np.flatnonzero(self.fleet.asked[index]):
            name, series = self.fleet.load.names[home], (baseline_w[:, home], actual_w[:, home])
            is_whole = not np.isnan(actual_w[during, home]).any()
            if np.isnan(baseline_w[during, home]).any():
                rows.append(ResultRow(name, event.id, status if is_whole else INCOMPLETE))
            else:
                range_w = _range_w(trials_w[:, home]) if is_whole else None
                rows.append(figures(name, event, *series, range_w, self._rules, **around))
        return rows

    def _series_w(self, index: int, window: _Window) -> tuple[str, slice, Floats, Floats]:
        """Why a baseline may be missing, and where the event lies in the two that follow.

        They are baseline and load, `[slot, home]`, from the pre-heating to the longest rebound.
        """
        fleet, event = self.fleet, self.fleet.events[index]
        others = fleet.events_of(fleet.asked[index])
        before = slots_to_preheat(event, others, self._rules)
        during = slice(before, before + event.slots)
        total = during.stop + slots_to_rebound(event, others, self._rules)
        actual_w = fleet.load.window(event.start - before * SLOT_S, total).values
        weights = self._weights(window, fleet.asked[index])
        if weights is None:
            return NO_CONTROLS, during, np.full(actual_w.shape, np.nan), actual_w
        return NO_MATCH, during, self._blended_w(actual_w, weights), actual_w

    def _blended_w(self, load_w: Floats, weights: Floats) -> Floats:
        controls_w = load_w[:, self.fleet.is_control]
        cover = ~np.isnan(controls_w) @ weights
        return np.asarray(
            np.nan_to_num(controls_w) @ weights / np.where(cover > 0.5, cover, np.nan)
        )

    def _weights(self, window: _Window, homes: Flags) -> Floats | None:
        """`[control, home]`, zero where there is nothing to match; `None` for want of controls."""
        fleet = self.fleet
        slots = fleet.index(window.start_s) + np.array(window.offsets, int)
        if not len(slots) or slots[0] < 0 or slots[-1] >= fleet.load.slots:
            return None
        controls = fleet.is_control & self._clear[slots].all(axis=0)
        weights = np.zeros((fleet.is_control.sum(), len(homes)))
        if self._method == "matching":
            compared = self._compared(window)
            if len(compared) < MATCH_SLOTS:
                return weights
            measured = self._clear[compared].mean(axis=0) >= _LEAST_MEASURED
            controls, homes = controls & measured, homes & measured & ~controls
        if controls.sum() < CONTROLS_NEEDED[self._method]:
            return None
        chosen = np.ix_(controls[fleet.is_control], homes)
        if self._method == "mean":
            weights[chosen] = 1 / controls.sum()
            return weights
        load_w = np.where(self._clear[compared], fleet.load.values[compared], np.nan)
        event_w = fleet.load.values[slots][:, controls]
        weights[chosen] = _matched(
            load_w[:, homes], load_w[:, controls], event_w, compared < slots[0], self._seed
        )
        return weights

    def _compared(self, window: _Window) -> Ints:
        """The window's undisturbed slots of that day, and earlier days if that is too little."""
        fleet, calendar = self.fleet, self.fleet.calendar
        first = fleet.index(window.start_s)
        resumed = first + window.count + self._rules.rebound_max_slots
        end_s = calendar.day_start(calendar.day(window.start_s + (window.count - 1) * SLOT_S) + 1)
        for back in range(_MOST_DAYS_BACK + 1):
            start_s = calendar.day_start(calendar.day(window.start_s) - back)
            slots = np.arange(
                max(fleet.index(start_s), 0), min(fleet.index(end_s), fleet.load.slots)
            )
            slots = slots[(slots < first - self._rules.preheat_slots) | (slots >= resumed)]
            counts = self._clear[slots][:, ~fleet.is_control].sum(axis=1)
            slots = slots[2 * counts > counts.max(initial=0)]
            if len(slots) >= MATCH_SLOTS:
                break
        return slots

    def _trials_w(self, window: _Window) -> Floats:
        """`[trial, home]`: the misses at the same hours of recent days, outside events."""
        fleet, zone = self.fleet, self.fleet.calendar.zone
        found: list[Floats] = []
        for back in range(1, self._rules.lookback_days + 1):
            start_s = window.start_s - back * DAY_S
            start_s += zone.offset_s(window.start_s) - zone.offset_s(start_s)
            if len(found) == _TRIALS or start_s < fleet.load.start_s:
                break
            clear = self._clear[fleet.index(start_s) :][: window.count, ~fleet.is_control]
            if len(clear) == window.count and clear[list(window.offsets)].all(axis=0).any():
                found.append(self._trial(_Window(start_s, window.count, window.offsets)))
        return np.array(found).reshape(-1, len(fleet.load.names))

    def _trial_misses_w(self, window: _Window) -> Floats:
        slots = self.fleet.index(window.start_s) + np.array(window.offsets, int)
        homes = self._clear[slots].all(axis=0) & self.fleet.asked.any(axis=0)
        weights, load_w = self._weights(window, homes), self.fleet.load.values[slots]
        if weights is None:
            return np.full(len(homes), np.nan)
        return np.asarray((load_w - self._blended_w(load_w, weights)).sum(axis=0))


def control_baselines(
    fleet: Fleet,
    method: str = "matching",
    *,
    rules: Settings | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> list[ResultRow]:
    """A row for each home and event in which it was asked to act, home by home."""
    group, rows = ControlGroup(fleet, method, rules, seed), []
    for index in range(len(fleet.events)):
        rows += group.home_rows(index)
        if progress:
            progress(1)
    order = {name: place for place, name in enumerate(fleet.load.names)}
    return sorted(rows, key=lambda row: order[row.home])


def _matched(
    homes_w: Floats, controls_w: Floats, event_w: Floats, before: Flags, seed: int
) -> Floats:
    """`[control, home]`. The controls are clustered by their whole curves, the event included."""
    controls_w = pd.DataFrame(controls_w).interpolate(limit_direction="both").to_numpy()
    most = min(controls_w.shape[1] // _CONTROLS_PER_CLUSTER, _MOST_CLUSTERS)
    labels = best_clusters(np.vstack([controls_w, event_w]).T, range(2, most + 1), seed, starts=1)
    members = [labels == label for label in range(labels.max() + 1)]
    centres_w = np.column_stack([controls_w[:, each].mean(axis=1) for each in members])
    weights = np.zeros((controls_w.shape[1], homes_w.shape[1]))
    for home, load_w in enumerate(homes_w.T):
        known = ~np.isnan(load_w)
        apart_w = centres_w - load_w[:, None]
        parts = [part for part in (known & before, known & ~before) if part.any()]
        similarity = sum(1 / (np.linalg.norm(apart_w[part], axis=0) + 1e-9) for part in parts)
        cluster = members[int(np.argmax(similarity))]
        weights[cluster, home] = blend(load_w[known], controls_w[np.ix_(known, cluster)])
    return weights


def _mean(values: Floats) -> Floats:
    """Along the last axis; NaN where under half are known."""
    known = (~np.isnan(values)).sum(axis=-1)
    return np.asarray(
        np.nansum(values, axis=-1) / np.where(2 * known >= values.shape[-1], known, np.nan)
    )


def _range_w(misses_w: Floats) -> tuple[float, float] | None:
    """Student's 90% prediction interval for the next miss."""
    misses_w = misses_w[~np.isnan(misses_w)]
    if (count := len(misses_w)) < _TRIALS_NEEDED:
        return None
    half_w = special.stdtrit(count - 1, 0.95) * misses_w.std(ddof=1) * np.sqrt(1 + 1 / count)
    return misses_w.mean() - half_w, misses_w.mean() + half_w
