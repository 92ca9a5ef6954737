"""High, Mid and Low X of Y: the mean of X of the latest Y eligible days, ranked by energy."""

from flexmeter.baselines.base import NOT_ENOUGH_DAYS, Baseline, DayMethod
from flexmeter.checks import Invalid
from flexmeter.days import day_power_w, day_sum_w, finding_days
from flexmeter.steps import finish

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter.home import Home
    from flexmeter.settings import Settings
    from flexmeter.steps import Steps

MAX_DAYS = 60


class XofY(DayMethod):
    def __init__(self, settings: "Settings", rank: str, x: int, y: int) -> None:
        DayMethod.__init__(self, settings)  # with `super`, a board could not leave this on flash
        self.rank = rank
        self.workday_sizes = (x, y)
        self.rest_sizes = (settings.rest_x or 2, settings.rest_y or (4 if rank == "mid" else 3))
        for key, (taken, of) in (("method", self.workday_sizes), ("rest_x", self.rest_sizes)):
            if not 1 <= taken <= of <= MAX_DAYS:
                raise Invalid("%s: X of Y needs 1 <= X <= Y <= %d" % (key, MAX_DAYS))
            if rank == "mid" and (of - taken) % 2:
                raise Invalid("%s: Mid X of Y needs an even Y - X" % key)

    def choose(self, home: "Home", day: int, before: int) -> tuple[list[int], list[int]]:
        """The latest Y days from lowest to highest, and the X taken; none if days are too few."""
        return finish(self.choosing(home, day, before))

    def choosing(self, home: "Home", day: int, before: int) -> "Steps[tuple[list[int], list[int]]]":
        x, y = self.rest_sizes if home.calendar.is_rest_day(day) else self.workday_sizes
        latest = yield finding_days(home, day, before, self.settings, y)
        # Among equals the later ranks higher.
        days = [past for _, past in sorted([(day_sum_w(home, past), past) for past in latest])]
        first = 0 if self.rank == "low" else y - x if self.rank == "high" else (y - x) // 2
        return days, days[first : first + x] if len(days) == y else []

    def extending(
        self,
        baseline: Baseline,
        home: "Home",
        day: int,
        before: int,
        start_s: int,
        slots: list[int],
    ) -> "Steps[None]":
        taken = (yield self.choosing(home, day, before))[1]
        if not taken:
            baseline.reason = NOT_ENOUGH_DAYS
            return
        sums = [0] * len(slots)
        for past in taken:
            power_w = day_power_w(home, past)
            for index, slot in enumerate(slots):
                sums[index] += power_w[slot]
            yield
        baseline.power_w += [total / len(taken) for total in sums]
        baseline.days[day] = taken
