"""What every baseline method provides."""

from flexmeter.steps import finish
from flexmeter.units import SLOT_S

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from flexmeter.adjust import Adjustment
    from flexmeter.events import Event
    from flexmeter.home import Home
    from flexmeter.settings import Settings
    from flexmeter.steps import Steps

NOT_ENOUGH_DAYS = "not_enough_days"
NO_TEMPERATURE = "no_temperature"


class Baseline:
    def __init__(self) -> None:
        # One value for each slot from the first on. It stops short where `reason` applies.
        self.power_w: list[float] = []
        self.reason: str | None = None
        # For each local day that the slots touch, the past days that were used.
        self.days: dict[int, list[int]] = {}


class Method:
    """A method defines `predict`, or `steps` if that could take a board more than a second."""

    reads_latest_load = True  # whether a baseline may follow the hours just before its start
    falls_back_on_meter = False  # whether too few days mean a baseline that equals the load

    def __init__(self, settings: "Settings") -> None:
        self.settings = settings

    def predict(self, home: "Home", start_s: int, count: int) -> Baseline:
        """The baseline of `count` slots from `start_s`.

        It uses no load from `start_s` on, and no temperature later than the slot it predicts, so
        a provisional and a final report agree.
        """
        return finish(self.steps(home, start_s, count))

    def steps(self, home: "Home", start_s: int, count: int) -> "Steps[Baseline]":
        raise NotImplementedError

    def predicting(self, home: "Home", start_s: int, count: int) -> "Steps[Baseline] | Baseline":
        """What to yield for a baseline, whichever of the two the method defines."""
        has_own_predict = type(self).predict is not Method.predict
        return (self.predict if has_own_predict else self.steps)(home, start_s, count)

    def lead_slots(self) -> int:
        """How long before an event its baseline is begun, so that pre-heating cannot move it."""
        return self.settings.preheat_slots if self.reads_latest_load else 0

    def predicting_event(self, home: "Home", start_s: int, count: int) -> "Steps[Baseline]":
        """`predicting`, for slots that are an event or stand in for one."""
        lead = self.lead_slots()
        baseline: Baseline = yield self.predicting(home, start_s - lead * SLOT_S, lead + count)
        baseline.power_w = baseline.power_w[lead:]
        return baseline

    def for_event(self, home: "Home", event: "Event") -> "Method":
        """The method for all that belongs to one event, where its hours decide on the days."""
        return self

    def adjusting(self, home: "Home", from_s: int) -> "Steps[Adjustment]":
        """The adjustment from the window at `from_s`, where `settings.at_gate_closure`."""
        raise NotImplementedError

    def completing(
        self, home: "Home", event: "Event", count: int, baseline: Baseline, adjustment: "Adjustment"
    ) -> "Any":
        """To yield for `count` adjusted slots from an event's start, and their adjustment."""
        return adjustment.apply(baseline.power_w), adjustment

    def rehearsal(self, day: int) -> "Method":
        """The method to try on the days before `day`, oldest first, to find that day's range."""
        return self


class DayMethod(Method):
    """A method that gives each slot the baseline of its own local day and wall-clock time.

    It defines `extend`, or the same in steps as `extending`.
    """

    reads_latest_load = False

    def steps(self, home: "Home", start_s: int, count: int) -> "Steps[Baseline]":
        extend = self.extending if type(self).extend is DayMethod.extend else self.extend
        calendar = home.calendar
        baseline = Baseline()
        before = calendar.day(start_s)
        end_s = start_s + count * SLOT_S
        while start_s < end_s and baseline.reason is None:
            day = calendar.day(start_s)
            until_s = min(end_s, calendar.day_start(day + 1))
            yield extend(baseline, home, day, before, start_s, calendar.slots(start_s, until_s))
            start_s = until_s
        return baseline

    def extend(
        self,
        baseline: Baseline,
        home: "Home",
        day: int,
        before: int,
        start_s: int,
        slots: list[int],
    ) -> None:
        """Appends `day`'s wall-clock `slots`, which run from `start_s`, or sets a reason.

        Only days earlier than `before` may be used.
        """
        finish(self.extending(baseline, home, day, before, start_s, slots))

    def extending(
        self,
        baseline: Baseline,
        home: "Home",
        day: int,
        before: int,
        start_s: int,
        slots: list[int],
    ) -> "Steps[None]":
        raise NotImplementedError
