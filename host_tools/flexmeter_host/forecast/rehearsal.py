"""One home's forecast, beside the same forecast as it would have been on each earlier day."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flexmeter.baselines.base import NO_TEMPERATURE, NOT_ENOUGH_DAYS
from flexmeter.events import Event
from flexmeter.settings import Settings
from flexmeter.steps import finish
from flexmeter.units import DAY_SLOTS, HOUR_SLOTS, SLOT_S
from flexmeter.unseen import HOURS_NOT_SEEN, finding_hours_unseen
from flexmeter_host.arrays import Floats, Ints
from flexmeter_host.engine.grid import Grid
from flexmeter_host.engine.thermal_twin import DAYS_AHEAD
from flexmeter_host.engine.twin import Twin

PAST_DAYS = 42
TOO_FAR_AHEAD, NO_RECENT_LOAD = "too_far_ahead", "no_recent_load"
_LATELY_SLOTS = 12 * HOUR_SLOTS
_RECENT_SLOTS = 7 * DAY_SLOTS
_WEATHER_GAP_SLOTS = 6 * HOUR_SLOTS


@dataclass(frozen=True, eq=False)
class Trials:
    """Energies in Wh by day, the latest last. With a first axis of homes, those of a fleet.

    `actual` is NaN where the window was not measured in full, or an event disturbed it.
    """

    expected: Floats
    actual: Floats
    lately_expected: Floats
    """Of the 12 hours before each forecast was made, by the forecast of the day before."""
    lately_actual: Floats

    @classmethod
    def of_fleet(cls, homes: Sequence["Trials"]) -> "Trials":
        return cls(*map(np.array, zip(*(vars(home).values() for home in homes), strict=True)))

    def until(self, day: int, homes: Ints | slice = slice(None)) -> "Trials":
        """A fleet's days up to and including that one."""
        days = slice(max(0, day - PAST_DAYS), day + 1)
        return Trials(*(values[homes, days] for values in vars(self).values()))


class Rehearsal:
    """Forecasts made at the wall-clock time of `made_s`, on its day and the `days` before.

    Each uses only the load before it. A window is given by `offsets`, and reaches `reach` at most.
    """

    def __init__(
        self,
        grid: Grid,
        load_w: Floats,
        outdoor_c: Floats | None,
        settings: Settings,
        *,
        made_s: int,
        days: int,
        reach: int,
    ) -> None:
        self._grid, self._settings, self._made_s = grid, settings, made_s
        self._load_w, self._outdoor_c = load_w, outdoor_c
        self._twin = Twin(grid, load_w, outdoor_c)
        starts = cell_of(grid, made_s) - DAY_SLOTS * np.arange(days + 1, -1, -1)
        self._ahead_w = self._twin.thermal(settings).predict(starts, max(reach, DAY_SLOTS))
        disturbed = grid.disturbed(settings.rebound_max_slots, settings.preheat_slots)
        usual_w = np.append(np.where(disturbed, np.nan, grid.by_day(grid.by_time(load_w))), np.nan)
        cells = starts[:, None] + np.arange(self._ahead_w.shape[1])
        self._came_w = usual_w[np.where((cells >= 0) & (cells < len(usual_w)), cells, -1)]

    def load_w(self, offsets: Ints) -> Floats:
        """The latest forecast."""
        return np.asarray(self._ahead_w[-1, offsets])

    def trials(self, offsets: Ints) -> Trials:
        lately = slice(DAY_SLOTS - _LATELY_SLOTS, DAY_SLOTS)
        ahead_w, came_w = self._ahead_w[:-1, lately], self._came_w[:-1, lately]
        is_known = ~np.isnan(ahead_w + came_w)
        return Trials(
            expected=self._ahead_w[1:, offsets].sum(axis=1) / HOUR_SLOTS,
            actual=self._came_w[1:, offsets].sum(axis=1) / HOUR_SLOTS,
            lately_expected=np.where(is_known, ahead_w, 0).sum(axis=1) / HOUR_SLOTS,
            lately_actual=np.where(is_known, came_w, 0).sum(axis=1) / HOUR_SLOTS,
        )

    def reason(self, window: Event, offsets: Ints) -> str | None:
        """Why the latest forecast says nothing of that window."""
        made = (self._made_s - self._grid.start_s) // SLOT_S
        if np.isnan(self._load_w[max(0, made - _RECENT_SLOTS) : made]).all():
            return NO_RECENT_LOAD
        if not self._has_weather(window):
            return NO_TEMPERATURE
        if np.isnan(self._ahead_w[-1, offsets]).any():
            row = cell_of(self._grid, self._made_s) // DAY_SLOTS
            is_ready = self._twin.thermal(self._settings).history(row).is_ready(row)
            return NO_TEMPERATURE if is_ready else NOT_ENOUGH_DAYS
        if not (self._settings.unseen_days and self._grid.events):
            return None
        is_unseen = finish(finding_hours_unseen(self._twin.home, window, self._settings))
        return HOURS_NOT_SEEN if is_unseen else None

    def _has_weather(self, window: Event) -> bool:
        """A baseline makes do with yesterday's temperature. A forecast that ends early does not."""
        end = (window.end - self._grid.start_s) // SLOT_S
        last = slice(max(0, end - _WEATHER_GAP_SLOTS), end)
        return self._outdoor_c is not None and not np.isnan(self._outdoor_c[last]).all()


def cell_of(grid: Grid, time_s: int) -> int:
    """Its place among the grid's wall-clock slots."""
    return (grid.calendar.day(time_s) - grid.first_day) * DAY_SLOTS + grid.calendar.slot(time_s)


def offsets_of(grid: Grid, made_s: int, start_s: int, end_s: int) -> Ints | None:
    """How far on the wall clock each slot of a window is ahead. None where that is too far."""
    if grid.calendar.day(end_s - 1) - grid.calendar.day(made_s) > DAYS_AHEAD:
        return None
    cells = np.array([cell_of(grid, at_s) for at_s in range(start_s, end_s, SLOT_S)])
    return np.asarray(
        np.maximum(cells - cell_of(grid, made_s), 0)
    )  # the clock may be about to go back
