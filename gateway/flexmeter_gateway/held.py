"""Readings taken while the clock is not trusted, kept by uptime until they can be dated."""

from array import array

from flexmeter.units import div_round

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from flexmeter.home import Series

MAX_HOURS = 24
_ROW = 4  # uptime, two powers and the outdoor temperature
_MISSING = -(1 << 29)


class HeldReadings:
    """Means of a minute each, in one array an hour. The oldest hour goes first."""

    def __init__(self) -> None:
        self._hours: list[array[int]] = []
        self._minute: list[Series] = []
        self._since_s = 0

    @property
    def is_empty(self) -> bool:
        return not self._hours and not self._minute

    def add(self, uptime_s: int, values: "Series") -> None:
        if uptime_s - self._since_s >= 60:
            self._close_minute()
        if not self._minute:
            self._since_s = uptime_s
        self._minute.append(values)

    def take_hour(self) -> "Iterator[tuple[int, Series]]":
        """The oldest rows, as uptime and values. Filing all at once would hold polling up."""
        if len(self._hours) < 2:
            self._close_minute()
        rows = self._hours.pop(0)
        for at in range(0, len(rows), _ROW):
            yield rows[at], [None if v == _MISSING else v for v in rows[at + 1 : at + _ROW]]

    def _close_minute(self) -> None:
        if not self._minute:
            return
        if not self._hours or len(self._hours[-1]) == 60 * _ROW:
            self._hours = self._hours[-MAX_HOURS:] + [array("i")]
        self._hours[-1].append(self._since_s)
        for values in list(zip(*self._minute))[: _ROW - 1]:
            known = [value for value in values if value is not None]
            self._hours[-1].append(div_round(sum(known), len(known)) if known else _MISSING)
        self._minute = []
