"""The rebound: what a home makes up for after an event."""

from flexmeter.events import DECREASE
from flexmeter.units import SLOT_S

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter.events import Event, Spans
    from flexmeter.home import Home, Series
    from flexmeter.settings import Settings

_MARGIN_W = 0.01  # keeps a float's last digit from turning "meets" into "exceeds"


def rebound_room(home: "Home", event: "Event", settings: "Settings") -> int:
    """How many slots a rebound can take before its time limit or the next event's pre-heating."""
    return room_after(home.events, event, settings)


def room_after(events: "Spans", event: "Event", settings: "Settings") -> int:
    following = events.next_start(event.end)
    if following is None:
        return settings.rebound_max_slots
    free = (following - event.end) // SLOT_S - settings.preheat_slots
    return max(0, min(settings.rebound_max_slots, free))


def rebound_span(
    baseline_w: list[float],
    actual_w: "Series",
    direction: str,
    room: int,
    settings: "Settings",
    step_slots: int,
) -> tuple[int, int] | None:
    """As `find_rebound`, by the programme's rule, for data with that many slots to a reading.

    A stretch that stops short of the first reading against it keeps only the baseline's errors of
    one sign, and more of them the longer a reading is. So in coarse data that reading counts too.
    With `rebound_start_slots` 0 nothing is selected: all of the room counts, at any step.
    """
    start_slots = settings.rebound_start_slots
    first, end = 0, room
    if start_slots:
        if step_slots == 1 or "rebound_start_slots" in settings.given:
            return find_rebound(baseline_w, actual_w, direction, room, start_slots)
        span = find_rebound(baseline_w, actual_w, direction, room, start_slots * step_slots)
        if span is None or span == (0, 0):
            return span
        first, end = span[0], min(span[1] + step_slots, room)
    excess_w = 0.0
    for index in range(first, end):
        actual = actual_w[index] if index < min(len(actual_w), len(baseline_w)) else None
        if actual is None:
            return None
        excess_w += actual - baseline_w[index]
    was_chance = (excess_w if direction == DECREASE else -excess_w) <= _MARGIN_W
    return (0, 0) if start_slots and was_chance else (first, end)


def find_rebound(
    baseline_w: list[float], actual_w: "Series", direction: str, room: int, start_slots: int
) -> tuple[int, int] | None:
    """The rebound's first slot and the one after its last, counted from the event's end.

    They are equal where no rebound starts. `None` means that the slots run out, or one is missing,
    before the answer is known.
    """
    sign = 1 if direction == DECREASE else -1
    first = None
    for index in range(room):
        if first is None and index == start_slots:
            break
        actual = actual_w[index] if index < min(len(actual_w), len(baseline_w)) else None
        if actual is None:
            return None
        if sign * (actual - baseline_w[index]) > _MARGIN_W:
            first = index if first is None else first
        elif first is not None:
            return first, index
    return (0, 0) if first is None else (first, room)
