"""An event, as the programme, its totals and its settlement all see it."""

from dataclasses import dataclass, fields
from typing import Any, Literal

from flexmeter.events import DECREASE
from flexmeter.units import SLOT_S

EventState = Literal["planned", "running", "ended", "cancelled"]
CHOSEN = "chosen"


def over_s(event: Any) -> int:
    """When the last home is released. It takes a row of `events` too."""
    return int(event.end_s + event.release_slots * SLOT_S)


@dataclass(frozen=True)
class StoredEvent:
    id: str
    start_s: int
    end_s: int
    direction: str
    rev: int = 1
    cancelled: bool = False
    target_w: int | None = None
    """The change of load that is asked for, in the event's direction."""
    audience: str = "all"
    """`all`, `group`, `homes`, or `chosen` to the target from all or from the group."""
    group_name: str | None = None
    schedule: str | None = None
    release_slots: int = 0
    """For how long after the end its homes are still being released, in steps."""

    @property
    def over_s(self) -> int:
        return over_s(self)

    @property
    def has_own_times(self) -> bool:
        """Whether a home's time in it can differ from the event's."""
        return self.release_slots > 0 or self.audience == CHOSEN

    def state(self, now_s: int) -> EventState:
        if self.cancelled:
            return "cancelled"
        return "planned" if now_s < self.start_s else "running" if now_s < self.over_s else "ended"

    @property
    def slots(self) -> int:
        return (self.end_s - self.start_s) // SLOT_S

    def delivered(self, reduction: int) -> int:
        """Turns a reduction of power or energy into the change that was asked for."""
        return reduction if self.direction == DECREASE else -reduction

    @classmethod
    def of(cls, row: Any) -> "StoredEvent":
        return cls(*(getattr(row, field.name) for field in fields(cls)))
