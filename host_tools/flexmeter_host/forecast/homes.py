"""Forecasts many homes from their series, for some windows at once."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

from flexmeter.calendar import Calendar
from flexmeter.events import DECREASE, Event
from flexmeter.settings import Settings
from flexmeter.units import DAY_S
from flexmeter_host.arrays import Floats, Ints
from flexmeter_host.engine.grid import Grid
from flexmeter_host.forecast.outlook import HomeOutlook, Rehearsed
from flexmeter_host.forecast.rehearsal import PAST_DAYS, TOO_FAR_AHEAD, Rehearsal, offsets_of
from flexmeter_host.parallel import run_locally


class Series(NamedTuple):
    home: str
    load_w: Floats
    outdoor_c: Floats | None
    """Measured, and then forecast."""
    spans: tuple[tuple[int, int], ...]
    """Of its events."""


class Forecaster:
    """For series of `slots` from `start_s`, which run on past the windows' ends."""

    def __init__(
        self,
        start_s: int,
        slots: int,
        calendar: Calendar,
        settings: Settings,
        *,
        made_s: int,
        windows: Sequence[Event],
    ) -> None:
        self._frame, self._settings, self._made_s = (start_s, slots, calendar), settings, made_s
        self.windows = list(windows)
        grid = _grid(*self._frame, ())
        self.offsets: list[Ints | None] = [
            offsets_of(grid, made_s, w.start, w.end) for w in windows
        ]

    def forecast(
        self, homes: Iterable[Series], jobs: int | None = 1
    ) -> Iterator[list[Rehearsed | HomeOutlook]]:
        """For each home, by window."""
        return run_locally(partial(Forecaster._of_home, self), homes, jobs)

    def _of_home(self, series: Series) -> list[Rehearsed | HomeOutlook]:
        reach = max((int(each.max()) + 1 for each in self.offsets if each is not None), default=0)
        rehearsal = Rehearsal(
            _grid(*self._frame, series.spans),
            series.load_w,
            series.outdoor_c,
            self._settings,
            made_s=self._made_s,
            days=PAST_DAYS,
            reach=reach,
        )
        found: list[Rehearsed | HomeOutlook] = []
        for window, offsets in zip(self.windows, self.offsets, strict=True):
            if offsets is None:
                found.append(HomeOutlook(home=series.home, status=TOO_FAR_AHEAD))
            elif reason := rehearsal.reason(window, offsets):
                found.append(HomeOutlook(home=series.home, status=reason))
            else:
                found.append(Rehearsed(rehearsal.load_w(offsets), rehearsal.trials(offsets)))
        return found


@lru_cache(maxsize=32)  # most homes have had the same events
def _grid(start_s: int, slots: int, calendar: Calendar, spans: tuple[tuple[int, int], ...]) -> Grid:
    days = [
        (at_s, min(at_s + DAY_S, end_s)) for s, end_s in spans for at_s in range(s, end_s, DAY_S)
    ]
    return Grid(start_s, slots, calendar, [Event("", *span, DECREASE) for span in days])
