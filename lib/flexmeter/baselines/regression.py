"""Per slot, least squares of load on outdoor temperature.

The sums are whole numbers and the equations are solved exactly, since fourth powers of a
temperature leave nothing of a board's single precision. Temperatures are counted from that of the
slot to predict, so the fit's constant term is the baseline.
"""

from flexmeter.baselines.base import NO_TEMPERATURE, NOT_ENOUGH_DAYS, Baseline, DayMethod
from flexmeter.days import day_power_w, finding_days
from flexmeter.units import DAY_SLOTS, SLOT_S

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter.home import Home
    from flexmeter.steps import Steps

# A parabola is fitted only where squared temperatures differ from a straight line by more than
# one part in this many. Two distinct temperatures, say, fix a line and no more.
CURVE_RESOLUTION = 1000000
_SLOTS_AT_ONCE = 24  # bounds the heap for events of a whole day


class Linear(DayMethod):
    degree = 1
    days_needed = 5

    def extending(
        self,
        baseline: Baseline,
        home: "Home",
        day: int,
        before: int,
        start_s: int,
        slots: list[int],
    ) -> "Steps[None]":
        oldest = day - self.settings.regression_days
        eligible = yield finding_days(home, day, before, self.settings)
        days = [past for past in eligible if past >= oldest]
        if len(days) < self.days_needed:
            baseline.reason = NOT_ENOUGH_DAYS
            return
        used: set[int] = set()
        for first in range(0, len(slots), _SLOTS_AT_ONCE):
            some = slots[first : first + _SLOTS_AT_ONCE]
            fits = [_Fit(cc) for cc in home.history.outdoor_cc(start_s + first * SLOT_S, len(some))]
            for past in days:
                power_w = day_power_w(home, past)
                outdoor_cc = home.history.outdoor_cc(home.calendar.day_start(past), DAY_SLOTS)
                for fit, slot in zip(fits, some):
                    if fit.add(outdoor_cc[slot], power_w[slot]):
                        used.add(past)
                yield
            baseline.days[day] = sorted(used)
            for fit in fits:
                if fit.count < self.days_needed:
                    baseline.reason = NO_TEMPERATURE
                    return
                baseline.power_w.append(max(fit.floor_w, fit.constant_w(self.degree)))


class Quadratic(Linear):
    degree = 2
    days_needed = 8


class _Fit:
    """One slot's sums of t, t², t³, t⁴, y, yt and yt²."""

    def __init__(self, origin_cc: int | None) -> None:
        self._origin_cc = origin_cc
        self._sums = [0] * 7
        self.count = 0
        self.floor_w = 0

    def add(self, outdoor_cc: int | None, y: int) -> bool:
        if outdoor_cc is None or self._origin_cc is None:
            return False
        t = outdoor_cc - self._origin_cc
        tt = t * t
        for index, term in enumerate((t, tt, tt * t, tt * tt, y, y * t, y * tt)):
            self._sums[index] += term
        self.count += 1
        self.floor_w = min(self.floor_w, y)
        return True

    def constant_w(self, degree: int) -> float:
        """Drops to a line, or to the mean, where the temperatures seen cannot fix more."""
        n = self.count
        t1, t2, t3, t4, y, yt, ytt = self._sums
        a, b, c = n * t2 - t1 * t1, n * t3 - t1 * t2, n * t4 - t2 * t2
        p, q = n * yt - t1 * y, n * ytt - t2 * y
        det = a * c - b * b
        if degree == 2 and det * n * n * CURVE_RESOLUTION > a * a * a:
            return _ratio(y * det - (p * c - q * b) * t1 - (q * a - p * b) * t2, n * det)
        return _ratio(y * a - p * t1, n * a) if a else y / n


def _ratio(top: int, bottom: int) -> float:
    """Either alone may be too large for a single-precision float."""
    return top * 1024 // bottom / 1024
