"""Readings taken while the clock is not trusted, kept by uptime until they can be dated."""

from array import array

from flexmeter.units import div_round

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from flexmeter.home import Series

MAX_HOURS = 24
_ROW = 4  # uptime, two powers, and the outdoor temperature × 64 + the settled channel's good polls
_MISSING = -(1 << 23)


class HeldReadings:
    """Means of a minute each, in one array an hour. The oldest hour goes first."""

    def __init__(self, settled: int) -> None:
        self._settled = settled
        self._hours: list[array[int]] = []
        self._minute: list[Series] = []
        self._since_s = 0

    @property
    def is_empty(self) -> bool:
        return not self._hours and not self._minute

    @property
    def first_s(self) -> int:
        """The uptime of the oldest row."""
        return self._hours[0][0] if self._hours else self._since_s

    def add(self, uptime_s: int, values: "Series") -> None:
        if uptime_s - self._since_s >= 60:
            self._close_minute()
        if not self._minute:
            self._since_s = uptime_s
        self._minute.append(values)

    def take_hour(self) -> "Iterator[tuple[int, Series, int]]":
        """The oldest rows: uptime, values and good polls. All at once would hold polling up."""
        if len(self._hours) < 2:
            self._close_minute()
        rows = self._hours.pop(0)
        for at in range(0, len(rows), _ROW):
            values = rows[at + 1], rows[at + 2], rows[at + 3] >> 6
            yield rows[at], [None if v == _MISSING else v for v in values], rows[at + 3] & 63

    def _close_minute(self) -> None:
        if not self._minute:
            return
        if not self._hours or len(self._hours[-1]) == 60 * _ROW:
            self._hours = self._hours[-MAX_HOURS:] + [array("i")]
        self._hours[-1].append(self._since_s)
        for values in list(zip(*self._minute))[: _ROW - 1]:
            known = [value for value in values if value is not None]
            self._hours[-1].append(div_round(sum(known), len(known)) if known else _MISSING)
        polls = sum(values[self._settled] is not None for values in self._minute)
        self._hours[-1][-1] = self._hours[-1][-1] << 6 | min(polls, 63)
        self._minute = []
