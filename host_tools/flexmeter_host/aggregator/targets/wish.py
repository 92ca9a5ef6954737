"""What an operator or a VTN asks of the fleet, before any home is chosen."""

from dataclasses import dataclass

from flexmeter.events import DECREASE, Event
from flexmeter_host.aggregator.event import CHOSEN as CHOSEN_AUDIENCE
from flexmeter_host.aggregator.event import StoredEvent
from flexmeter_host.aggregator.forecasts import fleet
from flexmeter_host.aggregator.programme.events import slots_of_release, target_watts
from flexmeter_host.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Wish:
    """A request to use less."""

    start_s: int
    end_s: int
    target_w: int
    group: str | None = None
    release_slots: int = 0
    follow: bool = False
    """Whether to stay close to the target, rather than firmly above it."""
    assumed_share: float | None = None
    """Of its load that a home sheds, until an event has shown it."""

    @classmethod
    def of(
        cls,
        start_s: int,
        end_s: int,
        target_kw: float,
        *,
        group: str | None = None,
        release_minutes: int = 0,
        follow: bool = False,
        shed_pct: float | None = None,
    ) -> "Wish":
        """From an operator's units, which it checks."""
        if shed_pct is not None and not 0 <= shed_pct <= 100:
            raise InputError("shed_pct: must be from 0 to 100")
        return cls(
            start_s=start_s,
            end_s=end_s,
            target_w=target_watts(target_kw) or 0,
            group=group,
            release_slots=slots_of_release(release_minutes),
            follow=follow,
            assumed_share=None if shed_pct is None else shed_pct / 100,
        )

    @property
    def window(self) -> Event:
        return fleet.free_window(self.start_s, self.end_s)

    def event(self, name: str) -> StoredEvent:
        return StoredEvent(
            id=name,
            start_s=self.start_s,
            end_s=self.end_s,
            direction=DECREASE,
            target_w=self.target_w,
            audience=CHOSEN_AUDIENCE,
            group_name=self.group,
            release_slots=self.release_slots,
        )
