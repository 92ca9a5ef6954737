"""Moving averages over all eligible days, oldest first."""

from flexmeter.baselines.base import NOT_ENOUGH_DAYS, Baseline, DayMethod
from flexmeter.days import day_power_w, finding_days

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter.home import Home
    from flexmeter.steps import Steps


class MovingAverage(DayMethod):
    def days_needed(self) -> int:
        return 1

    def weight(self, nth: int) -> float:
        """How far the `nth` day, counted from 1, pulls the average towards itself."""
        raise NotImplementedError

    def extending(
        self,
        baseline: Baseline,
        home: "Home",
        day: int,
        before: int,
        start_s: int,
        slots: list[int],
    ) -> "Steps[None]":
        days = sorted((yield finding_days(home, day, before, self.settings)))
        if len(days) < self.days_needed():
            baseline.reason = NOT_ENOUGH_DAYS
            return
        means = [0.0] * len(slots)
        for nth, past in enumerate(days, 1):
            power_w, weight = day_power_w(home, past), self.weight(nth)
            for index, slot in enumerate(slots):
                means[index] += weight * (power_w[slot] - means[index])
            yield
        baseline.power_w += means
        baseline.days[day] = days


class Ema(MovingAverage):
    """The plain mean of the first days, then a fixed weight for each later one."""

    def days_needed(self) -> int:
        return self.settings.ema_days

    def weight(self, nth: int) -> float:
        return 1 / nth if nth <= self.settings.ema_days else self.settings.ema_weight_pct / 100


class Smoothing(MovingAverage):
    def weight(self, nth: int) -> float:
        return 2 / (nth + 1)
