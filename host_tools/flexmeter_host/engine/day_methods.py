"""The numpy twins of the methods that work on eligible days.

Each takes its parameters from the gateway's own method. Sums over a stretch of days are
differences of running sums, so the cost does not depend on how far a method looks back.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from flexmeter.baselines import lagged
from flexmeter.baselines.averages import Ema, Smoothing
from flexmeter.baselines.base import Method
from flexmeter.baselines.regression import CURVE_RESOLUTION, Linear
from flexmeter.baselines.xofy import XofY
from flexmeter_host.arrays import Floats
from flexmeter_host.engine.eligible import EligibleDays, Stretches, running

Predict = Callable[[EligibleDays, Stretches], Floats]
Parts = list[tuple[bool | None, int, Predict]]
"""For rest days, workdays or (None) both: the days needed, and the calculation."""


def predict(method: Method, parts: Parts, days: EligibleDays) -> Floats:
    """`[target, column]`, NaN where there are too few days."""
    lookback_days = method.settings.lookback_days
    if isinstance(method, Linear):
        lookback_days = min(lookback_days, method.settings.regression_days)
    baseline_w = np.full(days.targets.index.shape, np.nan)
    for rest, needed, twin in parts:
        stretches = days.stretches(lookback_days, rest, needed)
        if len(stretches.target):
            baseline_w[stretches.target] = twin(days, stretches)
    return baseline_w


def x_of_y(method: XofY) -> Parts:
    sizes = ((False, method.workday_sizes), (True, method.rest_sizes))
    return [(rest, y, partial(_x_of_y, method.rank, x, y)) for rest, (x, y) in sizes]


def ema(method: Ema) -> Parts:
    weight = method.settings.ema_weight_pct / 100
    return [(None, method.days_needed(), partial(_ema, method.days_needed(), weight))]


def smoothing(method: Smoothing) -> Parts:
    return [(None, method.days_needed(), _smoothing)]


def regression(method: Linear) -> Parts:
    return [(None, Linear.days_needed, partial(_regression, method))]  # both share the sums


def lagged_regression(_: lagged.Lagged) -> Parts:
    lags = ((False, lagged.WORKDAY_LAGS), (True, lagged.REST_DAY_LAGS))
    return [(rest, n + lagged.MIN_EXAMPLES, partial(_lagged, n)) for rest, n in lags]


def _x_of_y(rank: str, x: int, y: int, days: EligibleDays, stretches: Stretches) -> Floats:
    firsts = stretches.end[:, None] - y
    # A stable sort ranks the later of equal days higher.
    ranked = firsts + np.argsort(days.day_sums_w[firsts + np.arange(y)], kind="stable")
    first = {"low": 0, "mid": (y - x) // 2, "high": y - x}[rank]
    return np.asarray(days.power_w.take(ranked[:, first : first + x].T, axis=0).sum(axis=0) / x)


def _ema(seed_days: int, weight: float, days: EligibleDays, stretches: Stretches) -> Floats:
    means_w, reach = np.pad(weight * days.power_w, ((1, 0), (0, 0))), 1
    while reach < len(means_w):  # each pass doubles the days that a mean covers
        means_w[reach:] += (1 - weight) ** reach * means_w[:-reach]
        reach *= 2
    # One average runs over all days. What it held after the first days is swapped for their mean.
    sums_w, seeded = _running_w(days), stretches.first + seed_days
    seed_w = (sums_w[seeded] - sums_w[stretches.first]) / seed_days
    left = (1 - weight) ** (stretches.count[:, None] - seed_days)
    return np.asarray(means_w[stretches.end] + left * (seed_w - means_w[seeded]))


def _smoothing(days: EligibleDays, stretches: Stretches) -> Floats:
    """A pull of 2 / (N + 1) leaves the Nth day with a weight in proportion to N."""
    nth, count = np.arange(1.0, len(days.power_w) + 1)[:, None], stretches.count[:, None]
    total_w = stretches.total(running(days.power_w * nth))
    total_w -= stretches.first[:, None] * stretches.total(_running_w(days))
    return np.asarray(total_w / (count * (count + 1) / 2))


def _regression(method: Linear, days: EligibleDays, stretches: Stretches) -> Floats:
    if np.isnan(days.outdoor_cc).all():
        return np.full(days.target_cc[stretches.target].shape, np.nan)
    seen_w = days.keep("seen", lambda: np.where(np.isnan(days.outdoor_cc), 0, days.power_w))
    at, n, t1, t2, t3, t4, y, yt, ytt = days.keep(
        ("moments", stretches), partial(_moments, days, seen_w, stretches)
    )
    a, p, from_mean = n * t2 - t1 * t1, n * yt - t1 * y, at - t1 / n
    change_w = p / np.where(a, a, np.inf) * from_mean
    if method.degree == 2:
        b, c, q = n * t3 - t1 * t2, n * t4 - t2 * t2, n * ytt - t2 * y
        det = a * c - b * b
        curved = det * (n * n * CURVE_RESOLUTION) > a * a * a
        top = (p * c - q * b) * from_mean + (q * a - p * b) * (at * at - t2 / n)
        np.divide(top, det, out=change_w, where=curved)
    return _floored(np.where(n >= method.days_needed, y / n + change_w, np.nan), seen_w, stretches)


def _moments(days: EligibleDays, seen_w: Floats, stretches: Stretches) -> list[Any]:
    """The temperature to predict at, and the sums of 1, t to t⁴, y, yt and yt².

    They are summed as whole numbers, whose differences stay exact even where a running sum wraps
    round, and t is counted from about its mean before they become floats.
    """
    seen = ~np.isnan(days.outdoor_cc)
    t, y = np.where(seen, days.outdoor_cc, 0).astype(np.int64), seen_w.astype(np.int64)
    tt = t * t
    terms = (seen.astype(np.int64), t, tt, tt * t, tt * tt, y, y * t, y * tt)
    sums = [stretches.total(running(term)) for term in terms]
    sums[0] = np.maximum(sums[0], 1)
    centre = (sums[1] / sums[0]).astype(np.int64)
    at = days.target_cc[stretches.target] - centre
    return [at, *_shifted(sums[:5], centre), *_shifted(sums[5:], centre)]


def _shifted(sums: list[Any], centre: Any) -> list[Any]:
    """From the sums of x, xt, xt² and so on, those with t counted from `centre`, as floats."""
    for done in range(1, len(sums)):
        for power in range(len(sums) - 1, done - 1, -1):
            sums[power] -= centre * sums[power - 1]
    return [each.astype(np.float64) for each in sums]


def _lagged(lags: int, days: EligibleDays, stretches: Stretches) -> Floats:
    """Exact sums, then single precision as on a board, which halves the memory to go through."""
    power_w = days.power_w

    @cache
    def products(i: int, j: int) -> Any:
        gap = j - i
        sums = days.keep(("gap", gap), lambda: running(power_w[gap:] * power_w[: -gap or None]))
        return stretches.total(sums, lags - j, j).astype(np.float32)

    single_w = power_w.astype(np.float32)
    latest_w = [single_w.take(stretches.end - lag, axis=0) for lag in range(1, lags + 1)]
    return _floored(lagged.ridge_forecast(products, latest_w), power_w, stretches)


def _floored(fitted_w: Floats, seen_w: Floats, stretches: Stretches) -> Floats:
    """Never below the smaller of zero and the lowest load seen."""
    floor_w = np.zeros(fitted_w.shape)
    if seen_w.min() < 0:
        below = np.asarray((fitted_w < 0).any(axis=1))
        low, lowest_w = stretches.where(below), floor_w[below]
        for back in range(1, low.count.max(initial=0) + 1):
            lowest_w = np.minimum(lowest_w, seen_w[np.maximum(low.end - back, low.first)])
        floor_w[below] = lowest_w
    return np.maximum(fitted_w, floor_w)


def _running_w(days: EligibleDays) -> Any:
    return days.keep("running", lambda: running(days.power_w))
