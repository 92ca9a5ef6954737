"""Turns readings into the change log and the stored intervals."""

from flexmeter.intervals import (
    HOLD_S,
    TEMPERATURE_DEAD_BAND_CC,
    ChangeFilter,
    Integrator,
)
from flexmeter.units import DAY_SLOTS, SLOT_S

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from flexmeter.checks import Json
    from flexmeter.home import Series
    from flexmeter_gateway.store.changes import ChangeLog
    from flexmeter_gateway.store.intervals import IntervalStore

FLUSH_S = 300
STALE_S = 6 * 3600
_OUTDOOR = 2


class Recorder:
    """Records from `now_s` on, carrying on where the change log and the intervals stopped.

    Values come in the order of the change log's columns. `record` works in memory and `write`
    touches flash, so a failing disk cannot upset the sums.
    """

    def __init__(
        self, config: "Json", changes: "ChangeLog", intervals: "IntervalStore", now_s: int
    ) -> None:
        self._changes = changes
        self._intervals = intervals
        # Early enough that one late poll does not open a gap.
        confirm_s = HOLD_S - config["poll_s"] - 30
        power = config["dead_band_w"]
        self._filters = [ChangeFilter(power, confirm_s) for _ in range(2)]
        self._filters += [ChangeFilter(TEMPERATURE_DEAD_BAND_CC, None) for _ in range(2)]
        self._unwritten: list[tuple[Any, ...]] = []
        self._flushed = now_s // FLUSH_S

        ends = [min(end, now_s) for first, end in intervals.extents() if first <= now_s]
        start_s = (ends[-1] if ends else now_s - HOLD_S - SLOT_S) // SLOT_S * SLOT_S
        self._sums = [Integrator(start_s), Integrator(start_s), Integrator(start_s, None)]
        self._time_s = self._outdoor_s = start_s - HOLD_S
        self._sums[_OUTDOOR].add(self._time_s, intervals.outdoor_cc(start_s - SLOT_S, 1)[0])
        for time_s, channel, value in changes.records(3, self._time_s):
            if self._time_s <= time_s <= now_s:
                self._advance(time_s)
                self._filters[channel].accepts(time_s, value)
                self._take(time_s, channel, value)

    @property
    def stored_until_s(self) -> int:
        """Every interval before this time is on flash, or is known to be missing."""
        return int(self._unwritten[0][0] if self._unwritten else self._sums[0].start_s)

    def temperature_is_stale(self) -> bool:
        return self._time_s - self._outdoor_s >= STALE_S

    def record(self, time_s: int, values: "Series") -> None:
        if time_s < self._time_s:
            return
        self._advance(time_s)
        for channel, value in enumerate(values):
            if value is None:
                continue
            if self._filters[channel].accepts(time_s, value):
                self._changes.add(time_s, channel, value)
                self._take(time_s, channel, value)
            elif channel == _OUTDOOR:
                self._outdoor_s = time_s

    def write(self, now: bool = False) -> None:
        """Writes the change log every five minutes, or `now`, and the intervals that closed."""
        if now or self._time_s // FLUSH_S != self._flushed or self._changes.batch_is_full:
            self._flushed = self._time_s // FLUSH_S
            try:
                self._changes.flush()
            finally:
                while self._unwritten:
                    self._intervals.put(*self._unwritten[0])
                    self._unwritten.pop(0)

    def _take(self, time_s: int, channel: int, value: int) -> None:
        if channel <= _OUTDOOR:
            self._sums[channel].add(time_s, value)
        if channel == _OUTDOOR:
            self._outdoor_s = time_s

    def _advance(self, time_s: int) -> None:
        self._time_s = time_s
        while (start_s := self._sums[0].start_s) + SLOT_S <= time_s:
            if start_s - self._outdoor_s >= STALE_S:
                # A baseline on yesterday's weather would be wrong, which is worse than missing.
                self._sums[_OUTDOOR].add(start_s, None)
                self._filters[_OUTDOOR] = ChangeFilter(TEMPERATURE_DEAD_BAND_CC, None)
            pump, house, outdoor = (each.close() for each in self._sums)
            if pump[1] or house[1] or outdoor[1]:
                self._unwritten = self._unwritten[1 - DAY_SLOTS :]
                self._unwritten.append((start_s, pump, house, outdoor[0]))
                self._flushed = -1
            else:  # nothing is held any more, so the rest of the gap is empty too
                for each in self._sums:
                    each.start_s = time_s // SLOT_S * SLOT_S
