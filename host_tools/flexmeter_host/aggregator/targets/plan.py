"""Gives homes their turns, so that each slot reaches a target. No database.

Homes are taken strictly in the order of their queue, which is what makes the choice fair. Each has
one turn. When it ends, the home's rebound counts against the slots that follow.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np

from flexmeter_host.aggregator.programme import release
from flexmeter_host.arrays import Floats, Ints
from flexmeter_host.forecast.outlook import SlotSheds

SHORTEST_TURN = 2
SURPLUS = 1.05
"""Where a target is followed, homes are let go beyond this much of it."""
_FIRM_SURPLUS = 1.15
# Of the peak without steps. Each lower one holds more homes.
_PEAKS = 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3
_STAGGERS = 0.4, 0.2
_HANDOVER_SHARE = 0.25  # of the homes, that start late
_KEPT_IN_RESERVE = 0.1  # of the homes that start the event
_REACH_STEP_W = 100


@dataclass(frozen=True, eq=False, kw_only=True)
class Queue:
    sheds: SlotSheds
    block_slots: Ints
    rebound: release.Rebound
    against_w: Sequence[int] = ()
    """By slot, the rebound of earlier events, which the homes must make up for too."""


class Plan:
    """`first` and `last` are each home's slots, the last exclusive; both 0 where it has no turn."""

    def __init__(
        self,
        queue: Queue,
        target_w: float,
        *,
        follow: bool = False,
        lets_go: bool = False,
        stagger: float = 0,
    ) -> None:
        """With `follow` it aims at the expected figure, not the firm one.

        With `lets_go`, turns end early where a slot has more than it needs. That share `stagger`
        of the first homes get shorter turns, so that their rebounds do not all come at once.
        """
        self._queue, self._target_w, self._follow = queue, target_w, follow
        self._shed_w = queue.sheds.expected_w
        homes, self.slots = self._shed_w.shape
        self.first, self.last = np.zeros(homes, np.int64), np.zeros(homes, np.int64)
        self.taken = 0
        self.is_enough = True
        for slot in range(self.slots):
            if lets_go:
                self._let_go(slot)
            self._fill(slot)
            if slot == 0:
                self._shorten(int(stagger * self.taken))

    @property
    def has_handover(self) -> bool:
        is_late = (self.first > 0) & (self.first < self.slots)
        return bool(is_late.sum() > _HANDOVER_SHARE * self.taken)

    @property
    def has_reserves(self) -> bool:
        return len(self.first) - self.taken >= _KEPT_IN_RESERVE * len(self._acting(0))

    def peak_w(self) -> float:
        """Of the rebound, above the usual load."""
        after = range(self.slots, max(self.slots, self.last.max(initial=0)) + 1)
        return max(0, *(-self.expected_w(slot) for slot in after))

    def released(self, release_slots: int, peak_w: float) -> "Plan":
        """A copy in which homes are held past the end, as far as that keeps the rebound so low."""
        plan = copy(self)
        plan.first, plan.last = self.first.copy(), self.last.copy()
        for slot in range(self.slots, self.slots + release_slots):
            plan._hold(slot, peak_w)
        return plan

    def expected_w(self, slot: int) -> float:
        """Also past the window, where a negative figure is the rebound."""
        shed_w = self._shed_w[self._acting(slot), min(slot, self.slots - 1)]
        return float(shed_w.sum() - self._rebound_w(slot))

    def firm_w(self, slot: int) -> float:
        firm_w = self._queue.sheds.firm_w(self._acting(slot), slot)
        return float(firm_w[-1] - self._rebound_w(slot))

    def _acting(self, slot: int) -> Ints:
        return np.flatnonzero((self.first <= slot) & (slot < self.last))

    def _rebound_w(self, slot: int) -> float:
        ended = np.flatnonzero(self.last[: self.taken] <= slot)
        earlier_w = sum(self._queue.against_w[slot : slot + 1])
        return earlier_w + float(self._rebounds_w(ended, self.last[ended], slot).sum())

    def _rebounds_w(self, homes: Ints, last: Ints, slot: int) -> Floats:
        first, slots = self.first[homes], np.arange(self.slots)
        held = (first[:, None] <= slots) & (slots < last[:, None])
        held[:, -1] |= first >= self.slots  # past the forecast, its last slot stands in
        mean_w = (self._shed_w[homes] * held).sum(axis=1) / np.maximum(held.sum(axis=1), 1)
        return np.asarray(
            mean_w * release.rebound_after(last - first, slot - last, self._queue.rebound)
        )

    def _fill(self, slot: int) -> None:
        acting, waiting = self._acting(slot), np.arange(self.taken, len(self.first))
        homes = np.concatenate([acting, waiting])
        if self._follow:
            levels_w = np.concatenate([[0], np.cumsum(self._shed_w[homes, slot])])
        else:
            levels_w = self._queue.sheds.firm_w(homes, slot)
        enough = np.flatnonzero(levels_w[len(acting) :] >= self._target_w + self._rebound_w(slot))
        self.is_enough &= len(enough) > 0
        new = waiting[: enough[0]] if len(enough) else waiting
        self.taken += len(new)
        self.first[new] = slot
        self.last[new] = np.minimum(slot + self._queue.block_slots[new], self.slots)

    def _shorten(self, count: int) -> None:
        """The first homes' turns, evenly from the shortest up to their whole length."""
        spare = np.maximum(self.last[:count] - SHORTEST_TURN, 0)
        self.last[:count] -= np.ceil(spare * (1 - np.arange(count) / count)).astype(np.int64)

    def _hold(self, slot: int, peak_w: float) -> None:
        """First those that have been held least. Where limits leave too few, others take over."""
        homes = np.flatnonzero((self.last == slot) & (slot - self.first < self._queue.block_slots))
        homes = homes[np.argsort(-self.first[homes], kind="stable")]
        fresh = self.first[homes] >= max(self.slots, slot - SHORTEST_TURN + 1)
        own_w = self._rebounds_w(homes, self.last[homes], slot)
        homes = np.concatenate([homes, np.arange(self.taken, len(self.first))])
        gains_w = self._shed_w[homes, -1] + np.pad(own_w, (0, len(homes) - len(own_w)))
        needed = np.cumsum(gains_w) - gains_w / 2 < -self.expected_w(slot) - peak_w
        held = homes[: max(needed.sum(), fresh.sum())]
        new = held[held >= self.taken]
        self.first[new], self.last[held] = slot, slot + 1
        self.taken += len(new)

    def _let_go(self, slot: int) -> None:
        """Those that have been held longest, for as long as the slot keeps its target."""
        level_w = self.expected_w(slot) if self._follow else self.firm_w(slot)
        surplus_w = level_w - self._target_w
        if level_w <= (SURPLUS if self._follow else _FIRM_SURPLUS) * self._target_w:
            return
        homes = self._acting(slot)
        homes = homes[self.first[homes] <= slot - SHORTEST_TURN]
        lost_w = self._shed_w[homes, slot] + self._rebounds_w(
            homes, np.full(len(homes), slot), slot
        )
        self.last[homes[np.cumsum(lost_w) <= surplus_w]] = slot


def best_plan(queue: Queue, target_w: float, release_slots: int, follow: bool) -> Plan:
    plan = Plan(queue, target_w, follow=follow, lets_go=True)
    if not plan.is_enough:  # the homes that it let go were missed later
        plan = Plan(queue, target_w, follow=follow)
    tried = (Plan(queue, target_w, follow=follow, lets_go=True, stagger=s) for s in _STAGGERS)
    staggered = (each for each in tried if each.is_enough and each.has_reserves)
    if plan.has_handover:
        return _in_steps(next(staggered, plan), release_slots)
    stepped = _in_steps(plan, release_slots)
    # A handover makes delivery less steady, so one is added only where the steps do too little.
    if release_slots and stepped.peak_w() > plan.peak_w() / 2:
        return min([stepped, *(_in_steps(p, release_slots) for p in staggered)], key=Plan.peak_w)
    return stepped


def _in_steps(plan: Plan, release_slots: int) -> Plan:
    tried = (plan.released(release_slots, share * plan.peak_w()) for share in _PEAKS)
    return min(plan, *tried, key=Plan.peak_w) if release_slots else plan


def reachable_w(queue: Queue) -> int:
    """The highest target that is firm in every slot, in whole steps."""
    low, high = 0, int(queue.sheds.expected_w.sum(axis=0).min() // _REACH_STEP_W) + 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (
            (middle, high) if Plan(queue, middle * _REACH_STEP_W).is_enough else (low, middle)
        )
    return low * _REACH_STEP_W
