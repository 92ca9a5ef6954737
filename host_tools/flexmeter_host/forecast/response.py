"""What share of its load each home has shed in earlier events, and how much came back."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flexmeter_host.arrays import Floats, Ints

LATEST_EVENTS = 20
USUAL_REBOUND = 0.7
"""Of the energy that was shed, until events have shown it."""
_PRIOR_EVENTS = 2  # the fleet's figure counts as so many of a home's own events
# Before events have shown them, over the load: one home's scatter; over the shed, the fleet's.
_USUAL_SCATTER, _USUAL_SWING = 0.35, 0.2


class Shed(NamedTuple):
    """An `ok` result of a request to use less."""

    event: str
    home: str
    baseline_wh: float
    reduction_wh: float
    rebound_wh: float | None


@dataclass(frozen=True)
class Response:
    share: float
    scatter: float
    """The standard error of the share in one event."""
    rebound: float | None
    """Over what was shed. None where no rebound has been measured."""


@dataclass(frozen=True)
class Responses:
    homes: dict[str, Response]
    others: Response | None
    """For a home with no event of its own. None where the fleet has had none either."""
    swing: float
    """By how much of itself the whole fleet's share differs from one event to the next."""
    events: int

    def of(self, home: str) -> Response | None:
        return self.homes.get(home, self.others)


def responses_of(results: Iterable[Shed], assumed_share: float | None = None) -> Responses:
    """`assumed_share` stands in for as long as no event has shown one."""
    rows = [row for row in results if row.baseline_wh > 0]
    if not rows:
        others = None if assumed_share is None else Response(assumed_share, _USUAL_SCATTER, None)
        return Responses({}, others, _USUAL_SWING, 0)
    events, homes, *energies = zip(*rows, strict=True)
    baseline_wh, shed_wh, rebound_wh = np.array(energies, float)
    names, home = np.unique(homes, return_inverse=True)
    event = np.unique(events, return_inverse=True)[1]
    counts, usual_wh = np.bincount(home), _mean_by(home, baseline_wh)

    def shrunk(values: Floats, fleet: float) -> Floats:
        return (counts * values + _PRIOR_EVENTS * fleet) / (counts + _PRIOR_EVENTS)

    fleet_share = float(np.clip(shed_wh.sum() / baseline_wh.sum(), 0, 1))
    shares = np.clip(shrunk(_mean_by(home, shed_wh) / usual_wh, fleet_share), 0, 1)
    # Cutting off the shares below zero would make a fleet that sheds nothing shed something.
    shares *= min(1, fleet_share * baseline_wh.sum() / max((shares[home] * baseline_wh).sum(), 1))
    missed_wh = shed_wh - shares[home] * baseline_wh
    pooled = (
        (missed_wh**2).sum() / (usual_wh[home] ** 2).sum() * len(rows) + _USUAL_SCATTER**2
    ) / (len(rows) + 1)
    variances = shrunk(_mean_by(home, missed_wh**2) / usual_wh**2, pooled)
    scatters = np.sqrt(variances * (1 + 1 / counts))  # the share is itself an estimate

    rebound = _rebound(shed_wh, rebound_wh)
    found = zip(names.tolist(), shares.tolist(), scatters.tolist(), strict=True)
    return Responses(
        homes={name: Response(share, scatter, rebound) for name, share, scatter in found},
        others=Response(fleet_share, max(float(np.sqrt(2 * pooled)), _USUAL_SCATTER), rebound),
        swing=_swing(event, missed_wh, shares[home] * baseline_wh),
        events=int(event.max()) + 1,
    )


def _mean_by(group: Ints, values: Floats) -> Floats:
    return np.bincount(group, values) / np.bincount(group)


def _rebound(shed_wh: Floats, rebound_wh: Floats) -> float | None:
    """The fleet's: one home's is mostly its compressor's cycle."""
    is_known = ~np.isnan(rebound_wh)
    total_wh = shed_wh[is_known].sum()
    return float(max(0, rebound_wh[is_known].sum() / total_wh)) if total_wh > 0 else None


def _swing(event: Ints, missed_wh: Floats, expected_wh: Floats) -> float:
    """What is left of the events' misses beyond the homes' own scatter."""
    shared = np.bincount(event, missed_wh) ** 2 - np.bincount(event, missed_wh**2)
    sizes = np.bincount(event, expected_wh) ** 2
    variance = min(1, max(0, shared.sum() / max(sizes.sum(), 1)))
    free = len(sizes) - 1  # one event shows no swing
    return float(np.sqrt((free * variance + _USUAL_SWING**2) / (free + 1)))
