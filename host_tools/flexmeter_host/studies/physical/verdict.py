"""Tells pre-heating from gaming, over all of a home's events. One event never accuses."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flexmeter_host.studies.physical.evidence import DAYS_NEEDED, MOST_DAYS, Evidence, Measure

NORMAL, PREHEATING, EARLY_HEATING = "normal", "preheating", "early_heating"
GAMING, UNCLEAR = "gaming", "unclear"
VERDICTS = (NORMAL, PREHEATING, EARLY_HEATING, GAMING, UNCLEAR)
EVENTS_NEEDED = 5

_LEAST_BURST_WH = 300
_RARE_EVENT, _RARE_HABIT = 2.0, 3.0
"""In standard deviations, as is `_SURE`."""
_SURE = 2.0
_MODEL_ERROR = {True: 0.1, False: 0.15}
"""In the stored share, with a sensor and without. More events do not reduce it."""


@dataclass(frozen=True)
class Verdict:
    name: str
    reason: str
    events: int = 0
    """Those with evidence."""
    extra_wh: float | None = None
    """The mean before an event."""
    stored: Measure | None = None
    """The share of it that was found as heat, with its standard error."""


def is_unusual(evidence: Evidence) -> bool:
    """Whether one event had extra load before it, for any reason."""
    burst = evidence.burst_wh
    return burst.value > max(_RARE_EVENT * burst.noise, _LEAST_BURST_WH)


def judge(events: Sequence[Evidence]) -> Verdict:
    """All events count, since picking those with extra load would pick the model's misses too."""
    count = len(events)
    if count < EVENTS_NEEDED:
        need = f"{EVENTS_NEEDED} decrease events, each near {DAYS_NEEDED} like days without one"
        return Verdict(UNCLEAR, f"needs {need}", count)
    extra_wh = float(np.mean([each.extra_wh for each in events]))
    # Ranks, so that one night of the immersion heater is no habit.
    rarity = np.mean([each.rarity for each in events]) / _error([1.0] * count)
    burst_wh = np.mean([each.burst_wh.value for each in events])
    if rarity < _RARE_HABIT or burst_wh < _LEAST_BURST_WH:
        return Verdict(NORMAL, "no habit of extra load before events", count, extra_wh)
    stored = _stored(events)
    name, reason = _explain(_mean([each.last_wh for each in events]), stored)
    return Verdict(name, reason, count, extra_wh, stored)


def _explain(last_wh: Measure, stored: Measure | None) -> tuple[str, str]:
    if last_wh.value < -_SURE * last_wh.noise:
        return EARLY_HEATING, "extra load, then less than usual just before events"
    if stored is None:
        return UNCLEAR, "extra load, but too few events show where it went"
    low, high = (stored.value + side * _SURE * stored.noise for side in (-1, 1))
    if low > 0.2 and stored.value > 0.5:
        return PREHEATING, "the extra load was stored as heat"
    if stored.value < -0.5:
        return UNCLEAR, "extra load, but it may be only that event days are busy days"
    if high < 0.6 and stored.value < 0.2:
        return GAMING, "the extra load did not warm the house"
    return UNCLEAR, "extra load, but the data cannot tell whether it warmed the house"


def _stored(events: Sequence[Evidence]) -> Measure | None:
    for by_sensor in (True, False):
        known = [(e.due, e.missing) for e in events if e.missing and e.by_sensor == by_sensor]
        if len(known) < EVENTS_NEEDED or (due := np.mean([each for each, _ in known])) <= 0:
            continue
        missing = _mean([each for _, each in known])
        error = np.hypot(missing.noise / due, _MODEL_ERROR[by_sensor])
        return Measure(float(1 - missing.value / due), float(error))
    return None


def _mean(measures: Sequence[Measure]) -> Measure:
    values = [each.value for each in measures]
    return Measure(float(np.mean(values)), _error([each.noise for each in measures]))


def _error(noises: Sequence[float]) -> float:
    """Of a mean over events. They share their other days, whose own error does not average out."""
    return float(np.sqrt(np.mean(np.square(noises)) * (1 / len(noises) + 1 / MOST_DAYS)))
