"""Placebo windows: stretches in which nothing was asked, so that the load is the true baseline."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flexmeter.events import Event, Spans
from flexmeter.units import DAY_S, SLOT_S
from flexmeter_host.arrays import W_PER_KWH, Flags, Floats, Ints
from flexmeter_host.engine.grid import Grid
from flexmeter_host.errors import InputError

DEFAULT_HOURS = ("06:00-08:00", "17:00-19:00")  # the peaks in which events are mostly called
MAX_HOURS = 24
_CLOCK = r"\s*(\d{1,2})(?:[:.](00|15|30|45))?\s*"


@dataclass(frozen=True, eq=False)
class Windows:
    starts_s: Ints
    counts: Ints

    @cached_property
    def inside(self) -> Flags:
        """`[slot, window]`, for as many slots as the longest has."""
        return np.arange(self.counts.max(initial=1))[:, None] < self.counts

    @property
    def when(self) -> tuple[Ints, int]:
        """The starts and the count to ask a `Twin` for."""
        return self.starts_s, len(self.inside)

    def kwh(self, power_w: Floats) -> Floats:
        """Each window's energy, from `[..., window, slot]`."""
        return np.asarray(np.where(self.inside.T, power_w, 0).sum(axis=-1) / W_PER_KWH)


def daily_spans(grid: Grid, hours: Sequence[str]) -> list[tuple[int, int]]:
    """Those local hours on every day of the grid, unless they touch a day with a clock change."""
    parsed = sorted({parse_hours(text) for text in hours})
    if len(parsed) > MAX_HOURS:
        raise InputError(f"--hours: give at most {MAX_HOURS} stretches of the day")
    return [
        (day_s + from_s, day_s + to_s)
        for row, day_s in enumerate(grid.day_starts_s[: grid.days].tolist())
        for from_s, to_s in parsed
        if not grid.clock_change[row : row + 1 + (to_s > DAY_S)].any()
    ]


def parse_hours(text: str) -> tuple[int, int]:
    """Seconds from midnight for `17:00-19:30` or `22-2`, which ends on the next day."""
    match = re.fullmatch(f"{_CLOCK}[-–]{_CLOCK}", text)
    if match:
        from_s, to_s = (int(match[i]) * 3600 + int(match[i + 1] or 0) * 60 for i in (1, 3))
        if from_s < DAY_S and to_s <= DAY_S:
            return from_s, to_s + DAY_S * (to_s <= from_s)
    raise InputError(f"--hours {text!r}: give local quarter-hours such as 17:00-19:00")


def undisturbed(
    spans: Iterable[tuple[int, int]],
    grid: Grid,
    events: Iterable[Event],
    rebound_slots: int,
    preheat_slots: int = 0,
) -> Windows:
    """The spans within the data that touch no rebound, and no day with an event or pre-heating."""
    calendar, kept = grid.calendar, []
    real = Spans((event.start, event.end) for event in events)
    for start_s, end_s in sorted(spans):
        from_s = min(calendar.day_start(calendar.day(start_s)), start_s - rebound_slots * SLOT_S)
        within = grid.start_s <= start_s and end_s <= grid.start_s + grid.slots * SLOT_S
        until_s = calendar.day_start(calendar.day(end_s - 1) + 1)
        if within and not real.disturbs(from_s, until_s, preheat_slots):
            kept.append((start_s, (end_s - start_s) // SLOT_S))
    return Windows(*np.array(kept, np.int64).reshape(-1, 2).T)
