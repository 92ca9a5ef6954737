"""How a rebound runs, and the steps that keep its peak low. No database.

A pump that is released runs flat out until the house is warm again. A home that is still held
offsets that, so most homes go at the end, and the others as the first ones' rebound fades.
"""

from collections.abc import Sequence
from functools import lru_cache
from hashlib import blake2b
from typing import NamedTuple

import numpy as np

from flexmeter.events import DECREASE
from flexmeter.units import HOUR_SLOTS
from flexmeter_host.arrays import Floats, Ints
from flexmeter_host.forecast.response import USUAL_REBOUND

MAX_RELEASE_SLOTS = 4 * HOUR_SLOTS
_USUAL_BLOCK_SLOTS, _USUAL_BOOST_SLOTS = 2 * HOUR_SLOTS, 4 * HOUR_SLOTS  # a gateway's defaults
_EVEN_PART = 0.2  # is released in equal steps, since no rebound runs just as modelled
_PACE_DOUBLES_K, _PACES = 8, (0.8, 3)


class Rebound(NamedTuple):
    share: float = USUAL_REBOUND
    """Of the energy that was shed."""
    outdoor_c: float | None = None
    haste: float = 1
    """How much faster than is usual in that weather these homes have been seen to catch up."""

    @property
    def pace(self) -> float:
        """Against 0 °C. In mild weather a pump has more power to spare, so it catches up faster."""
        return self.haste * float(np.clip(2 ** ((self.outdoor_c or 0) / _PACE_DOUBLES_K), *_PACES))


def rebound_after(held: Ints, since: Ints, rebound: Rebound) -> Floats:
    """Over the power that was shed, `since` slots after a request of `held` slots has ended.

    The shape is that of the simulated homes: level at first, and then fading. At 0 °C half of it
    is gone after a little more than two thirds of the request's length.
    """
    pace = rebound.pace
    past_half = (pace * (since + 0.5) - 0.65 * held - 0.8) / (0.6 + 0.85 * pace)
    level = 1.27 * rebound.share * pace * (1 - np.tanh(past_half)) / 2
    return np.asarray(np.where((since >= 0) & (held > 0), level, 0))


@lru_cache(maxsize=256)
def shares(held: int, release_slots: int) -> Floats:
    """Of the load, the part to release at the end and in each slot after it."""
    steps = np.arange(release_slots + 1)
    since = np.arange(release_slots + 2)[None] - steps[:, None]
    effect = np.where(since < 0, -1, rebound_after(held + steps[:, None], since, Rebound()))

    def within(peak: float) -> Floats:
        found = np.zeros(len(steps))
        for step in steps[:-1]:
            left = 1 - found.sum()
            level = found @ effect[:, step] - left
            found[step] = np.clip((peak - level) / (1 + effect[step, step]), 0, left)
        found[-1] = 1 - found.sum()
        return found

    tried = map(within, np.linspace(1, 0, 41))
    best = min(tried, key=lambda found: round(float((found @ effect).max()), 2))
    return np.asarray((1 - _EVEN_PART) * best + _EVEN_PART / len(steps))


def steps_of(weights: Sequence[float] | Floats, held: int, release_slots: int) -> Ints:
    """For homes of these sizes, in order: how many slots after the end each is released."""
    sizes = np.maximum(np.asarray(weights, float), 1e-9)
    middles = (np.cumsum(sizes) - sizes / 2) / sizes.sum()
    steps = np.searchsorted(np.cumsum(shares(held, release_slots))[:-1], middles)
    if len(steps) > 1 and not steps.any():  # too few homes for any to fall into a later share
        steps[-1] = release_slots
    return np.asarray(steps)


def turns_of(
    ids: Sequence[str], event: str, slots: int, release_slots: int, direction: str
) -> dict[str, tuple[int, int]]:
    """For an event without a forecast: each home's first slot, and the one after its last."""
    drawn, longest = (
        sorted(ids, key=lambda home: by_lot(event, home)),
        longest_slots(slots, direction),
    )
    steps = steps_of([1] * len(drawn), slots, release_slots).tolist()
    ends = (slots + min(step, longest - 1) for step in steps)
    return {home: (max(0, end - longest), end) for home, end in zip(drawn, ends, strict=True)}


def longest_slots(slots: int, direction: str) -> int:
    """A later release never makes a home's time longer than this: the home starts later."""
    return max(slots, _USUAL_BLOCK_SLOTS if direction == DECREASE else _USUAL_BOOST_SLOTS)


def by_lot(draw: object, home: str) -> bytes:
    """A key to sort by, which gives another order in each draw."""
    return blake2b(f"{draw} {home}".encode(), digest_size=8).digest()
