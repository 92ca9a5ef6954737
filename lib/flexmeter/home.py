"""All that a baseline may look at: a home's intervals, its events and its calendar."""

from flexmeter.units import SLOT_S

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

    from flexmeter.calendar import Calendar
    from flexmeter.events import Spans

    Series = list[int | None]


class History:
    """Stored intervals, `None` where missing. `start_s` is on a slot boundary.

    Read about a day at a time: a board has no room for more.
    """

    def power_w(self, start_s: int, count: int) -> "Series":
        raise NotImplementedError

    def outdoor_cc(self, start_s: int, count: int) -> "Series":
        """Outdoor temperature in hundredths of a degree Celsius."""
        raise NotImplementedError

    def step_slots(self, time_s: int) -> int:
        """How many slots share one reading around that time: 4 in a meter's hourly data."""
        return 1


class ListHistory(History):
    """Intervals in memory, the first of them at `start_s`."""

    def __init__(
        self,
        start_s: int,
        power_w: "Sequence[int | None]",
        outdoor_cc: "Sequence[int | None]" = (),
    ) -> None:
        self._start_s = start_s
        self._power_w = power_w
        self._outdoor_cc = outdoor_cc

    def power_w(self, start_s: int, count: int) -> "Series":
        return self._slice(self._power_w, start_s, count)

    def outdoor_cc(self, start_s: int, count: int) -> "Series":
        return self._slice(self._outdoor_cc, start_s, count)

    def _slice(self, values: "Sequence[int | None]", start_s: int, count: int) -> "Series":
        first = (start_s - self._start_s) // SLOT_S
        gap: Series = [None]
        found = gap * min(count, -first) + list(values[max(first, 0) : max(first + count, 0)])
        return found + gap * (count - len(found))


class Home:
    """A view for calculations. Make a new one when past intervals or events change."""

    def __init__(self, history: History, calendar: "Calendar", events: "Spans") -> None:
        self.history = history
        self.calendar = calendar
        self.events = events
        self.cache: dict[Any, Any] = {}  # small, derived facts that several baselines share
