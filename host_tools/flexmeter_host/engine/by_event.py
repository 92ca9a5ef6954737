"""Runs lib's own code for methods whose days or adjustment depend on the event itself."""

from collections.abc import Iterator

import numpy as np

from flexmeter.adjust import measure_adjustment
from flexmeter.baselines.base import Method
from flexmeter.baselines.screened import ScreenedXofY
from flexmeter.events import DECREASE, Event
from flexmeter.home import Home
from flexmeter.units import DAY_SLOTS, SLOT_S
from flexmeter_host.arrays import Floats, Ints


def depends_on_event(method: Method) -> bool:
    settings = method.settings
    ranks_by_event = isinstance(method, ScreenedXofY) and settings.rank_by == "event"
    return ranks_by_event or settings.at_gate_closure


def unadjusted_w(home: Home, method: Method, starts_s: Ints, counts: Ints) -> Floats:
    """`[window, slot]`, for as many slots as the longest has. NaN where there is no baseline."""
    count = int(counts.max(initial=1))
    baseline_w = np.full((len(starts_s), count), np.nan, order="F")
    for window, (own, start_s) in enumerate(_each(home, method, starts_s, counts)):
        power_w = own.predict(home, start_s, count).power_w
        baseline_w[window, : len(power_w)] = power_w
    return baseline_w


def window_sums_w(home: Home, method: Method, starts_s: Ints, counts: Ints) -> Floats:
    """`[actual or baseline, window]` over each adjustment's window; NaN where it is of no use."""
    found = (measure_adjustment(home, *each) for each in _each(home, method, starts_s, counts))
    sums_w = [(each.actual_sum_w, each.baseline_sum_w) for each in found]
    return np.array(sums_w, float).reshape(-1, 2).T


def _each(home: Home, method: Method, starts_s: Ints, counts: Ints) -> Iterator[tuple[Method, int]]:
    for start_s, count in zip(starts_s.tolist(), counts.tolist(), strict=True):
        event = Event("", start_s, start_s + min(count, DAY_SLOTS) * SLOT_S, DECREASE)
        yield method.for_event(home, event), start_s
