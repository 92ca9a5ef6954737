"""The rebound: what a home makes up for after an event."""

from flexmeter.events import DECREASE
from flexmeter.units import SLOT_S

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter.events import Event, Spans
    from flexmeter.home import Home, Series
    from flexmeter.settings import Settings


def rebound_room(home: "Home", event: "Event", settings: "Settings") -> int:
    """How many slots a rebound can take before its time limit or the next event's pre-heating."""
    return room_after(home.events, event, settings)


def room_after(events: "Spans", event: "Event", settings: "Settings") -> int:
    following = events.next_start(event.end)
    if following is None:
        return settings.rebound_max_slots
    free = (following - event.end) // SLOT_S - settings.preheat_slots
    return max(0, min(settings.rebound_max_slots, free))


def start_window(settings: "Settings", step_slots: int) -> int:
    """The slots in which a rebound must start: as set, or else three readings of that step."""
    is_set = "rebound_start_slots" in settings.given
    return settings.rebound_start_slots * (1 if is_set else step_slots)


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
        # The margin keeps a float's last digit from turning "meets" into "exceeds".
        if sign * (actual - baseline_w[index]) > 0.01:
            first = index if first is None else first
        elif first is not None:
            return first, index
    return (0, 0) if first is None else (first, room)
