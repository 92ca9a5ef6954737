"""From polls to a change log, and from a change log to 15-minute intervals."""

from flexmeter.units import SLOT_S, div_round

HOLD_S = 1200
POWER_DEAD_BAND_W = 10
TEMPERATURE_DEAD_BAND_CC = 10  # hundredths of a degree
MIN_COVERED_S = SLOT_S // 2


class ChangeFilter:
    """Decides which of a channel's readings are logged.

    An unchanged value is logged again once it is `confirm_s` old. Otherwise a steady pump would
    look like a dead link when its hold runs out.
    """

    def __init__(self, dead_band: int, confirm_s: int | None) -> None:
        self._dead_band = dead_band
        self._confirm_s = confirm_s
        self._value: int | None = None
        self._time_s = 0

    def accepts(self, time_s: int, value: int) -> bool:
        unchanged = self._value is not None and abs(value - self._value) <= self._dead_band
        if unchanged and (self._confirm_s is None or time_s - self._time_s < self._confirm_s):
            return False
        self._value, self._time_s = value, time_s
        return True


class Integrator:
    """Time-weighted means of one channel, one interval after another from `start_s`.

    Give records in order of time, and `close` each interval before adding a record beyond it.
    Records from before `start_s` only set the value that is held into it.
    """

    def __init__(self, start_s: int, hold_s: int | None = HOLD_S) -> None:
        self.start_s = start_s
        self._hold_s = hold_s
        self._value: int | None = None
        self._since_s = start_s
        self._sum = 0
        self._covered_s = 0

    def add(self, time_s: int, value: int | None) -> None:
        """Takes a record. `None` ends the hold at once."""
        self._integrate(time_s)
        self._value, self._since_s = value, time_s

    def close(self) -> tuple[int | None, int]:
        """The interval's mean, `None` below half coverage, and its covered seconds."""
        self._integrate(self.start_s + SLOT_S)
        total, covered_s = self._sum, self._covered_s
        self.start_s += SLOT_S
        self._sum = self._covered_s = 0
        return (div_round(total, covered_s) if covered_s >= MIN_COVERED_S else None), covered_s

    def _integrate(self, until_s: int) -> None:
        if self._value is None:
            return
        if self._hold_s is not None:
            until_s = min(until_s, self._since_s + self._hold_s)
        seconds = until_s - max(self._since_s, self.start_s)
        if seconds > 0:
            self._sum += self._value * seconds
            self._covered_s += seconds
