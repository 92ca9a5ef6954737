"""Events, and the stretches of time that they took from a home's normal life."""

from array import array

from flexmeter.checks import Invalid
from flexmeter.units import DAY_S, SLOT_S

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator

DECREASE = "decrease"
INCREASE = "increase"
MAX_EVENT_S = DAY_S
_SLOTS_BEFORE_FIRST = 16384  # 170 days, for events that come out of order


class Event:
    """A request to use less or more, from `start` to before `end`, in UTC seconds."""

    def __init__(self, id: str, start: int, end: int, direction: str) -> None:
        if direction not in (DECREASE, INCREASE):
            raise Invalid("direction: must be decrease or increase")
        if start % SLOT_S or end % SLOT_S:
            key = "start" if start % SLOT_S else "end"
            raise Invalid("%s: must be on a quarter of an hour" % key)
        if not 0 < end - start <= MAX_EVENT_S:
            raise Invalid("end: must be after start, by at most 24 hours")
        self.id = id
        self.start = start
        self.end = end
        self.direction = direction

    @property
    def slots(self) -> int:
        return (self.end - self.start) // SLOT_S

    def __repr__(self) -> str:
        return "Event(%r, %d, %d, %r)" % (self.id, self.start, self.end, self.direction)


class Spans:
    """Sorted, disjoint stretches of whole slots. Ones that touch or overlap become one."""

    def __init__(self, spans: "Iterable[tuple[int, int]]" = ()) -> None:
        # Slots since `_origin`, start and end in turn. For a board's sake they take two bytes each,
        # for as long as they fit.
        self._edges, self._code, self._origin = array("H"), "H", 0
        for start_s, end_s in spans:
            self.add(start_s, end_s)

    def add(self, start_s: int, end_s: int) -> None:
        if start_s >= end_s:
            return
        start, end = start_s // SLOT_S, -(-end_s // SLOT_S)
        if not self._edges:
            self._origin = start - _SLOTS_BEFORE_FIRST
        if self._code == "H" and not self._origin <= start < end <= self._origin + 0xFFFF:
            self._edges, self._code = array("i", iter(self._edges)), "i"
        first, last = self._edges_up_to(start - 1), self._edges_up_to(end)
        edges = ([] if first % 2 else [start]) + ([] if last % 2 else [end])
        self._edges[first:last] = array(self._code, [edge - self._origin for edge in edges])

    def overlaps(self, start_s: int, end_s: int) -> bool:
        following = self.next_start(start_s)
        return following is not None and following < end_s

    def disturbs(self, start_s: int, end_s: int, preheat_slots: int) -> bool:
        """Whether a stretch of time overlaps a span, or that many slots before one."""
        return self.overlaps(start_s, end_s + preheat_slots * SLOT_S)

    def next_start(self, time_s: int) -> int | None:
        """The first time from `time_s` on that is inside a span."""
        index = self._edges_up_to(time_s // SLOT_S)
        if index % 2:
            return time_s
        return self._time_s(index) if index < len(self._edges) else None

    def run_start(self, time_s: int) -> int:
        """Where the span that holds `time_s`, or ends at it, began; else `time_s`."""
        index = self._edges_up_to(time_s // SLOT_S - 1)
        return self._time_s(index - 1) if index % 2 else time_s

    def within(self, start_s: int, end_s: int) -> "Iterator[tuple[int, int]]":
        """The whole spans that overlap a stretch of time, in order."""
        index = self._edges_up_to(start_s // SLOT_S) // 2 * 2
        while index < len(self._edges) and self._time_s(index) < end_s:
            yield self._time_s(index), self._time_s(index + 1)
            index += 2

    def agrees_with(self, other: "Spans", until_s: int) -> bool:
        """Whether both have the same event time before `until_s`."""
        last = until_s // SLOT_S - 1
        count = self._edges_up_to(last)
        is_same = (self._time_s(index) == other._time_s(index) for index in range(count))
        return count == other._edges_up_to(last) and all(is_same)

    def _time_s(self, index: int) -> int:
        return (self._origin + self._edges[index]) * SLOT_S

    def _edges_up_to(self, slot: int) -> int:
        low, high, slot = 0, len(self._edges), slot - self._origin
        while low < high:
            middle = (low + high) // 2
            if self._edges[middle] <= slot:
                low = middle + 1
            else:
                high = middle
        return low
