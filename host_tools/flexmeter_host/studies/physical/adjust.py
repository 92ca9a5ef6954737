"""A baseline adjusted forward over an event and backward over its recovery, and what it pays."""

from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from flexmeter.adjust import Adjustment, adjustment_from_sums
from flexmeter.assess import INCOMPLETE, OK
from flexmeter.baselines.base import NOT_ENOUGH_DAYS, Method
from flexmeter.events import DECREASE, Event
from flexmeter.home import Home
from flexmeter.settings import Settings
from flexmeter.units import HOUR_SLOTS, SLOT_S
from flexmeter_host.arrays import Floats
from flexmeter_host.settlement.prices import Prices
from flexmeter_host.studies.physical.windows import Windows

DEFAULTS = {"adjust": "multiplicative", "cap_pct": 40}
"""Uncapped, one home's factor explodes."""
WITHHELD = "withheld"


@dataclass(frozen=True, eq=False)
class Adjusted:
    status: str
    """`ok`, `incomplete`, or why the method has no baseline."""
    forward: Adjustment
    backward: Adjustment
    actual_w: Floats
    """Over the event and its recovery, NaN where there is none. Likewise the next two."""
    unadjusted_w: Floats
    baseline_w: Floats
    event: Event

    @property
    def saved_wh(self) -> Floats:
        return (self.baseline_w - self.actual_w) / HOUR_SLOTS

    @property
    def reduction_wh(self) -> float | None:
        return _whole(self.saved_wh[: self.event.slots])

    @property
    def rebound_wh(self) -> float | None:
        return _whole(-self.saved_wh[self.event.slots :])

    def money(self, prices: Prices) -> tuple[float | None, float | None]:
        """The saving over the event and the penalty over the recovery."""
        worth = self.saved_wh / 1000 * per_kwh(prices, self.event.start, len(self.actual_w))
        return _whole(worth[: self.event.slots]), _whole(-worth[self.event.slots :])


def per_kwh(prices: Prices, start_s: int, count: int) -> Floats:
    slots_s = range(start_s, start_s + count * SLOT_S, SLOT_S)
    return np.array([prices.per_kwh.get(at_s, Decimal("NaN")) for at_s in slots_s], float)


def adjust(home: Home, method: Method, event: Event, windows: Windows, unusual: bool) -> Adjusted:
    """After `unusual` load, a forward adjustment in the home's favour is withheld."""
    lead, width = windows.width + windows.buffer, windows.width
    following_s = home.events.next_start(event.end)
    recovery = windows.recovery
    if following_s is not None:
        recovery = min(recovery, (following_s - event.end) // SLOT_S)
    from_s, end = event.start - lead * SLOT_S, lead + event.slots + recovery
    actual_w = np.array(home.history.power_w(from_s, end + width), float)
    predicted = method.predict(home, from_s, end + width)
    plain_w = np.full(end + width, np.nan)
    plain_w[: len(predicted.power_w)] = predicted.power_w
    settings = Settings(method.settings.given | {"window_slots": width})

    def measure(first: int, quiet_from_s: int, quiet_until_s: int) -> Adjustment:
        if home.events.overlaps(quiet_from_s, quiet_until_s):
            return Adjustment("overlaps_event")
        actual, plain = (_whole(each[first : first + width]) for each in (actual_w, plain_w))
        if actual is None or plain is None:
            return Adjustment("missing_data" if actual is None else "no_baseline")
        return adjustment_from_sums(actual, plain, settings)

    forward = measure(0, from_s - windows.recovery * SLOT_S, event.start)
    raised = forward.factor > 1 or forward.offset_w > 0
    if unusual and forward.applied and raised == (event.direction == DECREASE):
        forward = Adjustment(WITHHELD)
    until_s = from_s + (end + width + windows.buffer) * SLOT_S
    backward = measure(end, event.end, until_s)

    during, later = slice(lead, lead + event.slots), slice(lead + event.slots, end)
    closing = forward if backward.actual_sum_w is None else backward
    baseline_w = forward.apply(plain_w[during].tolist()) + closing.apply(plain_w[later].tolist())
    status = INCOMPLETE if np.isnan(actual_w[during]).any() else OK
    if np.isnan(plain_w[during]).any():
        status = predicted.reason or NOT_ENOUGH_DAYS
    series = actual_w[lead:end], plain_w[lead:end], np.array(baseline_w)
    return Adjusted(status, forward, backward, *series, event)


def _whole(values: Floats) -> float | None:
    return None if np.isnan(total := float(values.sum())) else total
