"""Corrects the model of the rebound by the homes that a running event has released. No database."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flexmeter_host.aggregator.programme.release import Rebound, rebound_after

# Standard errors: of the logarithms of the model's share and pace, and of one home's slot over
# what it shed. That is about 1, but a compressor's cycle spans slots, so they count for less.
_MODEL_ERROR, _SLOT_ERROR = 0.3, 1.5
_STEPS = np.linspace(-1.2, 1.2, 25)


class Seen(NamedTuple):
    shed_w: float
    held: int
    returned_w: Sequence[float]
    """By slot from its release."""


def refitted(rebound: Rebound, seen: Sequence[Seen]) -> Rebound:
    """The most probable share and pace. With few homes they stay near the model's."""
    rows = [
        (each.held, since, each.shed_w, own_w)
        for each in seen
        for since, own_w in enumerate(each.returned_w)
    ]
    if not rows:
        return rebound
    table = np.array(rows)
    shed_w, returned_w = table[:, 2:].T
    places, place = np.unique(table[:, :2].astype(np.int64), axis=0, return_inverse=True)
    squares, products = (np.bincount(place, shed_w * each) for each in (shed_w, returned_w))
    variance = _SLOT_ERROR**2 * max(np.mean(shed_w**2), 1)

    factors = np.exp(_STEPS)
    hastened = [rebound._replace(haste=rebound.haste * each) for each in factors]
    shapes = np.array([rebound_after(places[:, 0], places[:, 1], each) for each in hastened])
    missed = np.outer(shapes**2 @ squares, factors**2) - 2 * np.outer(shapes @ products, factors)
    misfit = missed / variance + np.add.outer(_STEPS**2, _STEPS**2) / _MODEL_ERROR**2
    pace, share = np.unravel_index(misfit.argmin(), misfit.shape)
    return hastened[pace]._replace(share=float(rebound.share * factors[share]))
