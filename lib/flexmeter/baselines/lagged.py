"""Per slot, ridge regression on the same slot of the preceding eligible days.

After Wijaya, Vasirani and Aberer (2014). The penalty pulls the weights towards the plain mean of
those days rather than towards zero, which would bias the baseline downwards. It is a share of the
equations' own size, so they stay well conditioned in single precision.
"""

from array import array

from flexmeter.baselines.base import NOT_ENOUGH_DAYS, Baseline, DayMethod
from flexmeter.days import day_power_w, finding_days

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence
    from typing import Any

    from flexmeter.home import Home
    from flexmeter.steps import Steps

WORKDAY_LAGS = 7
REST_DAY_LAGS = 5
MIN_EXAMPLES = 3
PENALTY = 3.0
_SLOTS_AT_ONCE = 16  # bounds the heap for events of a whole day


class Lagged(DayMethod):
    def extending(
        self,
        baseline: Baseline,
        home: "Home",
        day: int,
        before: int,
        start_s: int,
        slots: list[int],
    ) -> "Steps[None]":
        lags = REST_DAY_LAGS if home.calendar.is_rest_day(day) else WORKDAY_LAGS
        days = yield finding_days(home, day, before, self.settings)
        if len(days) < lags + MIN_EXAMPLES:
            baseline.reason = NOT_ENOUGH_DAYS
            return
        for first in range(0, len(slots), _SLOTS_AT_ONCE):
            some = slots[first : first + _SLOTS_AT_ONCE]
            columns = [array("i") for _ in some]
            for past in days:
                power_w = day_power_w(home, past)
                for column, slot in zip(columns, some):
                    column.append(power_w[slot])
                yield
            for column in columns:
                baseline.power_w.append(_next_w(column, lags))
                yield
        baseline.days[day] = days


def _next_w(latest_first_w: "Sequence[int]", lags: int) -> float:
    y, examples = latest_first_w, len(latest_first_w) - lags
    sums = {}
    for gap in range(lags + 1):
        total = sum(y[k] * y[k + gap] for k in range(examples))
        for i in range(lags + 1 - gap):
            if i:  # the same products, one day further back
                last = examples + i - 1
                total += y[last] * y[last + gap] - y[i - 1] * y[i - 1 + gap]
            sums[i * 8 + i + gap] = total
    predicted_w: float = ridge_forecast(lambda i, j: sums[i * 8 + j], [y[k] for k in range(lags)])
    return max(min(0, min(y)), predicted_w)


def ridge_forecast(products: "Callable[[int, int], Any]", latest: "Sequence[Any]") -> "Any":
    """`products(i, j)`, with i <= j, sums lag i times lag j over the examples; lag 0 is the target.

    It uses only + - * /, so it serves whole arrays of slots as well as one.
    """
    lags = len(latest)
    size = sum(products(i, i) for i in range(1, lags + 1)) / lags
    # Weights that were learnt on small loads are not trusted with large ones.
    penalty = PENALTY * (size + sum(value * value for value in latest)) + 1
    # The upper triangle of the normal equations, each row ending with its right-hand side.
    rows = [
        [products(i, j) + (penalty if i == j else 0.0) for j in range(i, lags + 1)]
        + [products(0, i) + penalty / lags]
        for i in range(1, lags + 1)
    ]
    # Eliminating `latest` alongside gives the forecast without solving for the weights.
    x = list(latest)
    forecast = 0.0
    for i, row in enumerate(rows):
        forecast = forecast + x[i] * (row[-1] / row[0])
        for j in range(1, lags - i):
            share = row[j] / row[0]
            rows[i + j] = [value - share * row[j + k] for k, value in enumerate(rows[i + j])]
            x[i + j] = x[i + j] - share * x[i]
    return forecast
