"""Turns readings into the change log and the stored intervals, and notes what was not observed.

A second is observed if a poll of the settled channel succeeded within three poll periods of it.
Gaps in that reach flash before the log or the interval that would otherwise pass for observed.
"""

from flexmeter.intervals import (
    HOLD_S,
    TEMPERATURE_DEAD_BAND_CC,
    ChangeFilter,
    Integrator,
)
from flexmeter.units import DAY_SLOTS, SLOT_S
from flexmeter_gateway.store.gaps import add_gaps
from flexmeter_gateway.store.intervals import CHANNELS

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
_REACH_POLLS = 3
_MAX_UNWRITTEN_GAPS = 64
# After a write to the pump, so many steps of power are each written at once. Each erases a block.
_PROMPT_WRITES = 6
_MIN_STEP_W = 100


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
        self._flushed_s = now_s
        self._settled = CHANNELS.index(config["channel"])
        self._poll_s: int = config["poll_s"]
        self._prompt_writes = self._logged_w = self._flushed_w = self._polled_s = self._logged_s = 0
        self._gaps: dict[int, int] = {}  # not yet written: from when, until when
        self._observed_s = now_s  # what comes before is observed, or in a gap
        self._is_in_gap = False  # one from `_observed_s` on has been noted

        ends = [min(end, now_s) for first, end in intervals.extents() if first <= now_s]
        start_s = (ends[-1] if ends else now_s - HOLD_S - SLOT_S) // SLOT_S * SLOT_S
        self._sums = [Integrator(start_s), Integrator(start_s), Integrator(start_s, None)]
        self._time_s = self._outdoor_s = start_s - HOLD_S
        self._sums[_OUTDOOR].add(self._time_s, intervals.outdoor_cc(start_s - SLOT_S, 1)[0])
        changes.polled_s = 0
        for time_s, channel, value in changes.records(3, self._time_s):
            if self._time_s <= time_s <= now_s:
                self._advance(time_s)
                self._filters[channel].accepts(time_s, value)
                self._take(time_s, channel, value)
        if 0 < changes.polled_s <= now_s:
            self._observed_s = max(start_s, changes.polled_s + _REACH_POLLS * self._poll_s)
        elif ends:
            self._observed_s = start_s
        self._flushed_w = self._logged_w

    @property
    def stored_until_s(self) -> int:
        """Every interval before this time is on flash, or is known to be missing."""
        return int(self._unwritten[0][0] if self._unwritten else self._sums[0].start_s)

    def temperature_is_stale(self) -> bool:
        return self._time_s - self._outdoor_s >= STALE_S

    def expect_change(self) -> None:
        """The pump has been written to, so a crash must not leave its earlier power standing."""
        self._prompt_writes = _PROMPT_WRITES

    def record(self, time_s: int, values: "Series", polls: int = 1) -> None:
        """The values may be the means of several `polls`, from `time_s` on."""
        if time_s < self._time_s:
            return
        if values[self._settled] is not None:
            reach_s = _REACH_POLLS * self._poll_s
            if self._is_in_gap or time_s - reach_s > self._observed_s:
                # No later slot has held time, and a clock that is ahead must not mark the future.
                until_s = min(time_s - reach_s, self._logged_s + HOLD_S + SLOT_S)
                self._gaps[self._observed_s], self._is_in_gap = until_s, False
            self._polled_s = time_s + (polls - 1) * self._poll_s
            self._observed_s = self._polled_s + reach_s
        self._advance(time_s)
        for channel, value in enumerate(values):
            if value is None:
                continue
            if self._filters[channel].accepts(time_s, value):
                self._changes.add(time_s, channel, value)
                self._take(time_s, channel, value)
            elif channel == _OUTDOOR:
                self._outdoor_s = time_s

    def write(self, now: bool = False, period_s: int = FLUSH_S) -> None:
        """Writes the change log once a period, or `now`, and the intervals that closed."""
        step_w = abs(self._logged_w - self._flushed_w)
        is_large = step_w > max(_MIN_STEP_W, self._logged_w // 4, self._flushed_w // 4)
        if is_large and self._prompt_writes:
            self._prompt_writes -= 1
            now = True
        is_due = self._time_s // period_s != self._flushed_s // period_s
        if not (now or is_due or self._changes.batch_is_full):
            return
        self._flushed_s, self._flushed_w = self._time_s, self._logged_w
        polled_s, self._polled_s = self._polled_s, 0
        try:
            if self._gaps:
                self._write_gaps()
        finally:
            try:
                self._changes.flush(0 if self._gaps else polled_s)
            finally:
                while self._unwritten and not self._gaps:
                    self._intervals.put(*self._unwritten[0])
                    self._unwritten.pop(0)

    def _write_gaps(self) -> None:
        if len(self._gaps) > _MAX_UNWRITTEN_GAPS:  # the disk has been failing for hours
            self._gaps = {min(self._gaps): max(self._gaps.values())}
        add_gaps(self._intervals.disk, self._gaps)
        self._gaps = {}

    def _take(self, time_s: int, channel: int, value: int) -> None:
        if channel <= _OUTDOOR:
            self._sums[channel].add(time_s, value)
        if channel == _OUTDOOR:
            self._outdoor_s = time_s
        elif channel == self._settled:
            self._logged_w, self._logged_s = value, time_s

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
                self._flushed_s = 0
                is_held = (pump, house)[self._settled][1]
                if is_held and self._observed_s < start_s + SLOT_S:
                    self._gaps[self._observed_s], self._is_in_gap = start_s + SLOT_S, True
            else:  # nothing is held any more, so the rest of the gap is empty too
                for each in self._sums:
                    each.start_s = time_s // SLOT_S * SLOT_S
