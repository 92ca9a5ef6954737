"""X of Y with the further rules that operators have. A board loads this only where one is set."""

from flexmeter.baselines.xofy import XofY
from flexmeter.days import day_power_w, day_sum_w, finding_days
from flexmeter.steps import finish

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter.events import Event
    from flexmeter.home import Home
    from flexmeter.steps import Steps


class ScreenedXofY(XofY):
    """The latest usable days are ranked, and some of them are averaged for each quarter of an hour.

    It follows `rank_by`, `low_day_pct` and `min_days`.
    """

    ranking_slots: "list[int] | None" = None  # by the wall clock; `None` is the whole day

    def for_event(self, home: "Home", event: "Event") -> "ScreenedXofY":
        if self.settings.rank_by != "event":
            return self
        method = ScreenedXofY(self.settings, self.rank, *self.workday_sizes)
        method.ranking_slots = home.calendar.slots(event.start, event.end)
        return method

    def ranking_sum_w(self, home: "Home", day: int) -> int:
        """The sum of the slots by which an eligible day is ranked and screened."""
        if self.ranking_slots is None:
            return day_sum_w(home, day)
        power_w = day_power_w(home, day)
        return sum([power_w[slot] for slot in self.ranking_slots])

    def screened_out(self, home: "Home", day: int, before: int) -> list[int]:
        """The eligible days that were passed over for their low use."""
        return finish(self._screening(home, day, before))[1]

    def choosing(self, home: "Home", day: int, before: int) -> "Steps[tuple[list[int], list[int]]]":
        x, y = self._sizes(home, day)
        sums_w = (yield self._screening(home, day, before))[0]
        days = [past for _, past in sorted([(sums_w[past], past) for past in sums_w])]
        if len(days) < min(y, self.settings.min_days or y):
            return days, []
        spare = max(0, len(days) - x)
        if self.rank == "mid":  # as many from each end, even if that leaves one more than X
            return days, days[spare // 2 : len(days) - spare // 2]
        return days, days[spare:] if self.rank == "high" else days[:x]

    def _sizes(self, home: "Home", day: int) -> tuple[int, int]:
        return self.rest_sizes if home.calendar.is_rest_day(day) else self.workday_sizes

    def _screening(
        self, home: "Home", day: int, before: int
    ) -> "Steps[tuple[dict[int, int], list[int]]]":
        """The latest Y days that pass, with their sums, and those that an older day replaced."""
        y, low_pct = self._sizes(home, day)[1], self.settings.low_day_pct
        sums_w: dict[int, int] = {}
        dropped: list[int] = []
        while True:
            for past in (yield finding_days(home, day, before, self.settings, y + len(dropped))):
                if past not in sums_w and past not in dropped:
                    sums_w[past] = self.ranking_sum_w(home, past)
                    yield
            total_w = sum(sums_w.values())
            if not low_pct or total_w <= 0:  # a home that exports has no low days
                return sums_w, dropped
            low = [past for past in sums_w if 100 * len(sums_w) * sums_w[past] < low_pct * total_w]
            if not low:
                return sums_w, dropped
            for past in low:
                del sums_w[past]
            dropped += low
