"""`p376`: BL01 of Elexon's Baselining Methodology Document 3.0, section 3.4.

It works on half-hours of net import, and on each local day by itself. docs/methods.md has the rule.
"""

from flexmeter.adjust import Adjustment, adjustment_from_sums, window_start
from flexmeter.baselines.base import Baseline
from flexmeter.baselines.screened import ScreenedXofY
from flexmeter.units import DAY_S, DAY_SLOTS, HOUR_SLOTS, SLOT_S

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from flexmeter.checks import Json
    from flexmeter.events import Event
    from flexmeter.home import Home
    from flexmeter.settings import Settings
    from flexmeter.steps import Steps

WORKING_DAYS = 10
FIXED: "Json" = {
    "lookback_days": 60,
    "min_day_slots": DAY_SLOTS,
    "rest_x": 2,
    "rest_y": 4,
    "min_days": 5,
    "rank_by": "day",
    "skip_day_before": False,
    "low_day_pct": 0,
}
FIXED_WINDOW: "Json" = {"window_slots": 12, "buffer_slots": HOUR_SLOTS, "cap_pct": None}


def impose_rule(values: "Json") -> None:
    """Replaces the settings that the rule fixes. Another adjustment keeps its own window."""
    values.update(FIXED)
    values["adjust"] = values["adjust"] or "additive"
    if values["adjust"] in ("additive", "none"):
        values.update(FIXED_WINDOW)


class Bl01(ScreenedXofY):
    """Each half-hour is the mean of the latest 10 working days, or of at least 5. On other days it
    is the mean of the middle two of the latest four, by the energy of the whole day.
    """

    falls_back_on_meter = True

    def __init__(self, settings: "Settings") -> None:
        super().__init__(settings, "mid", WORKING_DAYS, WORKING_DAYS)

    def extending(
        self,
        baseline: Baseline,
        home: "Home",
        day: int,
        before: int,
        start_s: int,
        slots: list[int],
    ) -> "Steps[None]":
        # Periods are matched by their number, not by the wall clock: after its first hour, a day
        # with a clock change is shifted by what it is longer than others.
        day_s = home.calendar.day_start(day)
        extra = (home.calendar.day_start(day + 1) - day_s - DAY_S) // SLOT_S
        first = (start_s - day_s) // SLOT_S
        halves = []
        for index in range(first, first + len(slots)):
            source = (index if index < HOUR_SLOTS else max(0, index - extra)) // 2 * 2
            halves += [source, source + 1]
        found = Baseline()
        yield super().extending(found, home, day, before, start_s, halves)
        for index in range(0, len(found.power_w), 2):
            baseline.power_w.append((found.power_w[index] + found.power_w[index + 1]) / 2)
        baseline.days.update(found.days)
        baseline.reason = found.reason

    def adjusting(self, home: "Home", from_s: int) -> "Steps[Adjustment]":
        """An earlier event in the window does not stop it: the rule makes no such exception."""
        count = self.settings.window_slots
        actual_w = [value for value in home.history.power_w(from_s, count) if value is not None]
        if len(actual_w) < count:
            return Adjustment("missing_data")
        baseline_w: list[float] = []
        for start_s, slots in _by_day(home, from_s, count):
            part = yield self.predicting(home, start_s, slots)
            baseline_w += part.power_w or actual_w[len(baseline_w) : len(baseline_w) + slots]
        return adjustment_from_sums(sum(actual_w), sum(baseline_w), self.settings)

    def completing(
        self, home: "Home", event: "Event", count: int, baseline: Baseline, adjustment: Adjustment
    ) -> "Steps[tuple[list[float], Adjustment]]":
        """An event's second day has its own adjustment, and a day with too few days has the meter.

        The adjustment that comes back then has the mean offset over the event.
        """
        parts = list(_by_day(home, event.start, count))
        if parts[0][1] >= event.slots or not self.settings.at_gate_closure:
            return adjustment.apply(baseline.power_w), adjustment
        whole, own = Baseline(), adjustment
        adjusted_w: list[float] = []
        for start_s, slots in parts:
            if event.start < start_s < event.end:
                own = yield self.adjusting(home, window_start(home, start_s, self.settings))
            part = yield self.predicting(home, start_s, slots)
            whole.days.update(part.days)
            if part.power_w:
                whole.power_w += part.power_w
                adjusted_w += own.apply(part.power_w)
            elif start_s < event.end:
                metered_w = [value or 0 for value in home.history.power_w(start_s, slots)]
                whole.power_w += metered_w
                adjusted_w += metered_w
            else:
                break
        if not whole.days:
            return [], adjustment
        baseline.power_w, baseline.days = whole.power_w, whole.days
        mean = Adjustment("additive" if own.applied else adjustment.outcome)
        mean.actual_sum_w, mean.baseline_sum_w = adjustment.actual_sum_w, adjustment.baseline_sum_w
        mean.offset_w = sum([adjusted_w[at] - whole.power_w[at] for at in range(event.slots)])
        mean.offset_w /= event.slots
        return adjusted_w, mean


def _by_day(home: "Home", start_s: int, count: int) -> "Iterator[tuple[int, int]]":
    """The start and the count of each local day's part of those slots."""
    while count:
        end_s = home.calendar.day_start(home.calendar.day(start_s) + 1)
        slots = min(count, (end_s - start_s) // SLOT_S)
        yield start_s, slots
        start_s, count = end_s, count - slots
