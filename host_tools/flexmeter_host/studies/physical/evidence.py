"""Measures what a home used before an event, and whether that became heat in the house.

Extra heat must warm the air. A sensor shows that at once. Without one it shows later: the house
needs less, or else the model's air is still too warm when the thermostat has taken over again.
Every figure is set against the same hours of nearby days without events.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtri

from flexmeter.events import DECREASE, Event
from flexmeter.units import HOUR_SLOTS
from flexmeter_host.arrays import Flags, Floats, Ints
from flexmeter_host.studies.physical.fit import HouseModel
from flexmeter_host.studies.physical.response import air_k
from flexmeter_host.studies.physical.windows import Windows

LEAD_SLOTS = 4 * HOUR_SLOTS
"""Operators take their adjustments within this time before an event."""
DAYS_NEEDED, MOST_DAYS = 10, 30
_BURST_SLOTS = 2 * HOUR_SLOTS


@dataclass(frozen=True)
class Measure:
    value: float
    """Less its mean on the other days."""
    noise: float
    """Its standard deviation on those days."""


@dataclass(frozen=True)
class Evidence:
    """Before an `increase`, load that was held back counts as extra."""

    burst_wh: Measure
    """The most extra electricity in any two hours before the event."""
    rarity: float
    """The burst's rank among the other days, as a normal score."""
    extra_wh: float
    """Over all the hours that were looked at."""
    last_wh: Measure
    """In the last two."""
    due: float
    """What the extra should have added: heat by a sensor, or else warmth after the recovery."""
    missing: Measure | None
    """How much of that was not found."""
    by_sensor: bool


def gather(
    model: HouseModel,
    event: Event,
    windows: Windows,
    starts: Ints,
    own: Flags,
    clear: Flags,
    indoor_c: Floats | None,
) -> Evidence | None:
    """None where the hours before the event, or too many of the other days, are not usable.

    `starts` has the event's first slot, then the same time on other days, nearest first. `own`
    marks the slots that the event may use, and `clear` those that the other days may.
    """
    lead = max(LEAD_SLOTS, windows.buffer + windows.width)

    def cut(values: Floats, first: int, end: int) -> Floats:
        """`[day, slot]`, with slots counted from the event's start."""
        slots = starts[:, None] + np.arange(first, end)
        inside = np.clip(slots, 0, len(values) - 1)
        usable = np.vstack([own[inside[:1]], clear[inside[1:]]]) & (slots == inside)
        return np.where(usable, values[inside], np.nan)

    excess_w = model.heat_w - model.usual_w
    before_w = _centred(cut(excess_w, -lead, 0))
    extra_wh = _centred(cut(excess_w / model.cop, -lead, 0) / HOUR_SLOTS)
    if before_w is None or extra_wh is None:
        return None
    extra_wh *= 1 if event.direction == DECREASE else -1
    bursts_wh = sliding_window_view(extra_wh, _BURST_SLOTS, axis=1).sum(axis=2).max(axis=1)
    rank = (bursts_wh[1:] < bursts_wh[0]).sum() + (bursts_wh[1:] == bursts_wh[0]).sum() / 2

    missing, due = None, float(before_w[0].sum())
    # A sensor that has stuck would look like a house that was not heated.
    if (
        model.unexplained_w is not None
        and indoor_c is not None
        and _moves(cut(indoor_c, -lead, 1)[0])
    ):
        missing = _centred(cut(model.unexplained_w, -lead, 0).sum(axis=1))
    by_sensor = missing is not None
    if not by_sensor:
        first = event.slots + windows.recovery
        end = first + windows.width
        later_k = air_k(model.building, cut(excess_w, -lead, end))[:, lead + first :]
        due = float(air_k(model.building, np.pad(before_w[0], (0, end)))[lead + first :].mean())
        missing = _centred(later_k.mean(axis=1))
    return Evidence(
        _measure(bursts_wh),
        float(ndtri((rank + 0.5) / len(bursts_wh))),
        float(extra_wh[0].sum()),
        _measure(extra_wh[:, -_BURST_SLOTS:].sum(axis=1)),
        due,
        None if missing is None else _measure(missing),
        by_sensor,
    )


def _centred(by_day: Floats) -> Floats | None:
    """The event's row and the nearest whole ones, less the mean of those."""
    whole = ~np.isnan(by_day.reshape(len(by_day), -1).sum(axis=1))
    if not whole[0] or whole.sum() <= DAYS_NEEDED:
        return None
    kept = by_day[whole][: MOST_DAYS + 1]
    return np.asarray(kept - kept[1:].mean(axis=0))


def _moves(values: Floats) -> bool:
    return len(np.unique(values[~np.isnan(values)])) > 1


def _measure(by_day: Floats) -> Measure:
    return Measure(float(by_day[0] - by_day[1:].mean()), float(by_day[1:].std(ddof=1)))
