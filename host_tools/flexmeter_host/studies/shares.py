"""Each home's usual part of a sum, so that the sum keeps its size while homes come and go."""

import numpy as np

from flexmeter.units import HOUR_SLOTS
from flexmeter_host.arrays import Flags, Floats, Ints

LEAST_COVER = 0.5
"""A sum is estimated only where the measured homes usually make up this much of it."""

_PASSES = 6
_PRIOR_SLOTS = 2 * HOUR_SLOTS  # an hour's share leans on the day's by as much as two days' data
_SMALL_W = 1  # gives a home that uses nothing a share too


class Shares:
    """By hour of the wall clock, adding up to 1. Sizes count without their sign, for exporters."""

    def __init__(self, load_w: Floats, usable: Flags, wall_slots: Ints) -> None:
        """From the `usable` cells of `[slot, home]`. A home with none gets no share."""
        hours = [wall_slots // HOUR_SLOTS == hour for hour in range(24)]
        seen = [usable[rows].astype(float) for rows in hours]
        sizes_w = [np.where(usable[rows], np.abs(load_w[rows]) + _SMALL_W, 0) for rows in hours]
        slot_sums_w = [each.sum(axis=1) for each in sizes_w]
        own_w = np.array([each.sum(axis=0) for each in sizes_w])
        self.by_hour: Floats = _normalised(np.ones_like(own_w))
        # Homes were seen in different seasons, so each is compared with the sum at its own times.
        for _ in range(_PASSES):
            parts = zip(slot_sums_w, seen, self.by_hour, strict=True)
            beside_w = np.array([_over(sum_w, each @ share) @ each for sum_w, each, share in parts])
            prior_w = _PRIOR_SLOTS * _over(beside_w.sum(axis=0), usable.sum(axis=0))
            daily = _over(own_w.sum(axis=0), beside_w.sum(axis=0))
            self.by_hour = _normalised(_over(own_w + prior_w * daily, beside_w + prior_w))

    def of(self, homes: Flags, wall_slots: Ints) -> Floats:
        """`[slot]`: the joint share of the homes marked in `[home]` or `[slot, home]`."""
        if homes.ndim == 1:
            return np.asarray(self.by_hour[:, homes].sum(axis=1)[wall_slots // HOUR_SLOTS])
        return _joint(self.by_hour, homes, wall_slots)

    def sum_w(self, load_w: Floats, homes: Flags, wall_slots: Ints) -> Floats:
        """`[slot]`: the sum of the marked `homes`, in which a missing one follows the others."""
        load_w = load_w[:, homes]
        sum_w = load_w.sum(axis=1)
        gaps = np.isnan(sum_w)
        load_w, wall_slots = load_w[gaps], wall_slots[gaps]
        known = ~np.isnan(load_w)
        cover = _joint(_normalised(self.by_hour[:, homes]), known, wall_slots)
        measured_w = load_w.sum(axis=1, where=known)
        sum_w[gaps] = np.where(cover >= LEAST_COVER, _over(measured_w, cover), np.nan)
        return np.asarray(sum_w)


def _joint(by_hour: Floats, homes: Flags, wall_slots: Ints) -> Floats:
    joint = np.zeros(len(homes))
    for hour, shares in enumerate(by_hour):
        rows = wall_slots // HOUR_SLOTS == hour
        joint[rows] = homes[rows] @ shares
    return joint


def _normalised(shares: Floats) -> Floats:
    return _over(shares, shares.sum(axis=1, keepdims=True))


def _over(top: Floats, bottom: Floats) -> Floats:
    return np.asarray(top / np.where(bottom > 0, bottom, np.inf))
