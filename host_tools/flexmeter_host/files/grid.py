"""Puts readings of any step on the 15-minute grid, keeping their energy."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flexmeter.intervals import MIN_COVERED_S, Integrator
from flexmeter.units import HOUR_SLOTS, SLOT_S
from flexmeter_host.arrays import Floats
from flexmeter_host.files.options import Source
from flexmeter_host.files.table import Table
from flexmeter_host.files.timeline import Timeline, check_size
from flexmeter_host.files.words import Edge

_MILLI = 1000
"""The gateway's arithmetic is in whole numbers, so a file's fractions go in as thousandths."""


@dataclass(frozen=True, eq=False)
class Spans:
    """Stretches of time, in order and without overlap, over each of which a value holds."""

    starts_s: Floats
    ends_s: Floats

    @cached_property
    def lengths_s(self) -> Floats:
        return self.ends_s - self.starts_s

    @cached_property
    def _is_grid(self) -> bool:
        starts_s = self.starts_s[0] // SLOT_S * SLOT_S + SLOT_S * np.arange(len(self.starts_s))
        return bool((self.starts_s == starts_s).all() and (self.lengths_s == SLOT_S).all())

    def means(self, values: Floats) -> Table:
        """Time-weighted means over the covered seconds, missing below half coverage."""
        start_s = int(self.starts_s[0] // SLOT_S * SLOT_S)
        if self._is_grid:
            return Table(start_s, [""], values[:, None])
        edges_s = np.arange(start_s, self.ends_s[-1] + SLOT_S, SLOT_S)
        cuts_s = np.union1d(edges_s, np.concatenate([self.starts_s, self.ends_s]))
        span = np.searchsorted(self.starts_s, cuts_s[:-1], side="right") - 1
        known = (span >= 0) & (cuts_s[:-1] < self.ends_s[span]) & ~np.isnan(values[span])
        slot = ((cuts_s[:-1][known] - start_s) // SLOT_S).astype(np.int64)
        seconds, slots = np.diff(cuts_s)[known], len(edges_s) - 1
        covered_s = np.bincount(slot, seconds, slots)
        total = np.bincount(slot, seconds * values[span[known]], slots)
        means = np.where(covered_s >= MIN_COVERED_S, total / np.maximum(covered_s, 1), np.nan)
        step_slots = int(np.clip(self.lengths_s.min() / SLOT_S + 0.7, 1, HOUR_SLOTS))
        return Table(start_s, [""], means[:, None], {"": step_slots})


def interval_spans(
    timeline: Timeline, edge: Edge, source: Source, step_s: int | None, longest_s: int = 3600
) -> Spans:
    """The interval of each row. `step_s` is the user's word, where the stamps cannot tell."""
    times_s, lines = timeline.steady_s, timeline.lines
    lengths_s = timeline.stated_length_s
    if lengths_s is None:
        lengths_s = np.full(len(times_s), float(step_s)) if step_s else _steps_s(timeline, edge)
    if len(odd := np.flatnonzero(~((lengths_s > 0) & (lengths_s <= longest_s)))):
        raise source.error(
            f"a step of {lengths_s[odd[0]] / 60:g} minutes is not from 1 to {longest_s // 60}; "
            "export shorter intervals, or give --step-minutes if rows are only missing",
            int(lines[odd[0]]),
        )
    starts_s = times_s if edge == "start" else times_s - lengths_s
    if len(overlaps := np.flatnonzero(starts_s[1:] < (starts_s + lengths_s)[:-1])):
        row = overlaps[0]
        raise source.error(
            f"this row's interval overlaps that of line {lines[row]}, at a step of "
            f"{lengths_s[row] / 60:g} minutes; correct it, or give --skip-bad if it is a stray "
            "row, or --step-minutes or --readings",
            int(lines[row + 1]),
        )
    return Spans(starts_s, starts_s + lengths_s)


def _steps_s(timeline: Timeline, edge: Edge) -> Floats:
    steps_s = timeline.steps_s
    gaps_s = np.diff(timeline.steady_s)
    if not len(gaps_s):
        return np.array([float(SLOT_S)])
    if not (timeline.steady_s % SLOT_S).any() and gaps_s.min() == SLOT_S < steps_s.min():
        return np.full(len(steps_s), float(SLOT_S))  # Quarters of an hour, most of them missing.
    return steps_s if edge == "start" else np.append(steps_s[0], steps_s[:-1])


def held_intervals(times_s: Floats, power_w: Floats) -> Iterator[tuple[int, float, float]]:
    """Start, mean W and coverage of each interval from a log's first record to its last."""
    integrator = Integrator(int(times_s[0]) // SLOT_S * SLOT_S)

    def close() -> tuple[int, float, float]:
        start_s = integrator.start_s
        mean, covered_s = integrator.close()
        return start_s, np.nan if mean is None else mean / _MILLI, covered_s / SLOT_S

    for time_s, value in zip(times_s.astype(np.int64).tolist(), power_w.tolist(), strict=True):
        while time_s >= integrator.start_s + SLOT_S:
            yield close()
        integrator.add(time_s, None if value != value else round(value * _MILLI))
    yield close()


def side_by_side(columns: dict[str, Table], source: Source) -> Table:
    """One table of one-column tables, which it takes out of `columns` to free their memory."""
    start_s = min(table.start_s for table in columns.values())
    slots = (max(table.end_s for table in columns.values()) - start_s) // SLOT_S
    check_size(slots, len(columns), source)
    names = list(columns)
    values = np.empty((slots, len(names)), order="F")
    for index, name in enumerate(names):
        values[:, index] = columns.pop(name).window(start_s, slots).values[:, 0]
    return Table(start_s, names, values)


def check_span(timeline: Timeline, columns: int, source: Source) -> None:
    """Refuse an oversized grid before it is built, at the stamp that lies furthest out."""
    times_s = timeline.times_s
    middle_s = times_s[len(times_s) // 2]
    furthest = 0 if middle_s - times_s[0] > times_s[-1] - middle_s else -1
    check_size(
        int(times_s[-1] - times_s[0]) // SLOT_S, columns, source, int(timeline.lines[furthest])
    )
