"""The numpy twins of the methods that work on eligible days.

Each takes its parameters from the gateway's own method. Sums over a stretch of days are
differences of running sums, so the cost does not depend on how far a method looks back.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from flexmeter.baselines import lagged
from flexmeter.baselines.averages import Ema, Smoothing
from flexmeter.baselines.base import Method
from flexmeter.baselines.regression import CURVE_RESOLUTION, Linear
from flexmeter.baselines.xofy import XofY
from flexmeter.units import DAY_SLOTS
from flexmeter_host.arrays import Floats
from flexmeter_host.backtest.eligible import EligibleDays, Slots, running
from flexmeter_host.backtest.grid import Places

Predict = Callable[[EligibleDays, Slots], Floats]


def predict(method: Method, days: EligibleDays, places: Places) -> Floats:
    """`[window, slot]`, NaN where a slot has too few days."""
    lookback_days = method.settings.lookback_days
    if isinstance(method, Linear):
        lookback_days = min(lookback_days, method.settings.regression_days)
    baseline_w = np.full(places.slot.size, np.nan)
    for rest, needed, twin in _twins(method):
        slots = days.slots(places, lookback_days, rest)
        slots = days.keep((slots, needed), partial(slots.where, slots.count >= needed))
        if len(slots.place):
            baseline_w[slots.place] = twin(days, slots)
    return baseline_w.reshape(places.slot.shape, order="F")


def _twins(method: Method) -> list[tuple[bool | None, int, Predict]]:
    """For rest days, workdays or (None) both: the days needed, and the calculation."""
    if isinstance(method, XofY):
        sizes = ((False, method.workday_sizes), (True, method.rest_sizes))
        return [(rest, y, partial(_x_of_y, method.rank, x, y)) for rest, (x, y) in sizes]
    if isinstance(method, Ema):
        weight = method.settings.ema_weight_pct / 100
        return [(None, method.days_needed(), partial(_ema, method.days_needed(), weight))]
    if isinstance(method, Smoothing):
        return [(None, method.days_needed(), _smoothing)]
    if isinstance(method, Linear):
        return [(None, method.days_needed, partial(_regression, method))]
    if isinstance(method, lagged.Lagged):
        lags = ((False, lagged.WORKDAY_LAGS), (True, lagged.REST_DAY_LAGS))
        return [(rest, n + lagged.MIN_EXAMPLES, partial(_lagged, n)) for rest, n in lags]
    raise NotImplementedError(f"{method.settings.method} has no numpy twin")


def _x_of_y(rank: str, x: int, y: int, days: EligibleDays, slots: Slots) -> Floats:
    def means_w() -> Any:
        sums_w = days.keep("day sums", lambda: days.power_w.sum(axis=1))
        latest = np.arange(len(sums_w) - y + 1)[:, None] + np.arange(y)
        # A stable sort ranks the later of equal days higher.
        ranked = latest[:, :1] + np.argsort(sums_w[latest], kind="stable")
        first = {"low": 0, "mid": (y - x) // 2, "high": y - x}[rank]
        return days.power_w.take(ranked[:, first : first + x].T, axis=0).sum(axis=0) / x

    return np.asarray(days.keep((rank, x, y), means_w).take(slots.at_end - y * DAY_SLOTS))


def _ema(seed_days: int, weight: float, days: EligibleDays, slots: Slots) -> Floats:
    def filtered() -> Floats:
        means_w, reach = np.vstack([np.zeros(DAY_SLOTS), weight * days.power_w]), 1
        while reach < len(means_w):  # each pass doubles the days that a mean covers
            means_w[reach:] += (1 - weight) ** reach * means_w[:-reach]
            reach *= 2
        return means_w.ravel()

    # One average runs over all days. What it held after the first days is swapped for their mean.
    means_w, seeded = days.keep(("ema", weight), filtered), slots.at_first + seed_days * DAY_SLOTS
    sums_w = _running_w(days)
    seed_w = (sums_w.take(seeded) - sums_w.take(slots.at_first)) / seed_days
    left = ((1 - weight) ** np.arange(len(days.power_w) + 1)).take(slots.count - seed_days)
    return np.asarray(means_w.take(slots.at_end) + left * (seed_w - means_w.take(seeded)))


def _smoothing(days: EligibleDays, slots: Slots) -> Floats:
    """A pull of 2 / (N + 1) leaves the Nth day with a weight in proportion to N."""
    nth = np.arange(1, len(days.power_w) + 1)[:, None]
    weighted_w = slots.total(days.keep("nth", lambda: running(days.power_w * nth)))
    total_w = weighted_w - slots.first * slots.total(_running_w(days))
    return np.asarray(total_w / (slots.count * (slots.count + 1) / 2))


def _regression(method: Linear, days: EligibleDays, slots: Slots) -> Floats:
    def moments() -> list[Any]:
        """Whole numbers, whose differences stay exact even where a running sum wraps round."""
        seen = ~np.isnan(days.outdoor_cc)
        t = np.where(seen, days.outdoor_cc, 0).astype(np.int64)
        y, tt = days.power_w.astype(np.int64) * seen, t * t
        terms = (seen.astype(np.int64), t, tt, y, y * t, tt * t, tt * tt, y * tt)
        return [running(term) for term in terms]

    wanted = days.keep("moments", moments)[: 8 if method.degree == 2 else 5]
    n, t1, t2, y, yt, *higher = map(slots.total, wanted)
    enough, n = n >= method.days_needed, np.maximum(n, 1)
    centre = (t1 / n).astype(np.int64)
    n, t1, t2, *t34 = _shifted([n, t1, t2, *higher[:2]], centre)
    y, yt, *ytt = _shifted([y, yt, *higher[2:]], centre)
    at, a, p = slots.outdoor_cc - centre, n * t2 - t1 * t1, n * yt - t1 * y
    change_w = p / np.where(a, a, np.inf) * (at - t1 / n)
    if method.degree == 2:
        b, c, q = n * t34[0] - t1 * t2, n * t34[1] - t2 * t2, n * ytt[0] - t2 * y
        det = a * c - b * b
        curved = det * (n * n * CURVE_RESOLUTION) > a * a * a
        top = (p * c - q * b) * (at - t1 / n) + (q * a - p * b) * (at * at - t2 / n)
        np.divide(top, det, out=change_w, where=curved)
    seen_w = days.keep("seen", lambda: np.where(np.isnan(days.outdoor_cc), 0, days.power_w))
    return _floored(np.where(enough, y / n + change_w, np.nan), seen_w, slots)


def _shifted(sums: list[Any], centre: Any) -> list[Any]:
    """From the sums of x, xt, xt² and so on, those with t counted from `centre`, as floats."""
    sums = list(sums)
    for done in range(1, len(sums)):
        for power in range(len(sums) - 1, done - 1, -1):
            sums[power] = sums[power] - centre * sums[power - 1]
    return [each.astype(np.float64) for each in sums]


def _lagged(lags: int, days: EligibleDays, slots: Slots) -> Floats:
    power_w = days.power_w

    def products(i: int, j: int) -> Any:
        gap = j - i
        sums = days.keep(("gap", gap), lambda: running(power_w[gap:] * power_w[: -gap or None]))
        return slots.total(sums, lags - j, j)

    latest_w = [power_w.take(slots.at_end - lag * DAY_SLOTS) for lag in range(1, lags + 1)]
    return _floored(lagged.ridge_forecast(products, latest_w), power_w, slots)


def _floored(fitted_w: Floats, seen_w: Floats, slots: Slots) -> Floats:
    """Never below the smaller of zero and the lowest load seen."""
    floor_w, below = np.zeros(len(fitted_w)), fitted_w < 0
    if below.any() and seen_w.min() < 0:
        low, lowest_w = slots.where(below), floor_w[below]
        for back in range(1, int(low.count.max()) + 1):
            at = np.maximum(low.at_end - back * DAY_SLOTS, low.at_first)
            lowest_w = np.minimum(lowest_w, seen_w.take(at))
        floor_w[below] = lowest_w
    return np.maximum(fitted_w, floor_w)


def _running_w(days: EligibleDays) -> Any:
    return days.keep("running", lambda: running(days.power_w))
