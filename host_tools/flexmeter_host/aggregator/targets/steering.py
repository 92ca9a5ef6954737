"""Decides, from what homes have delivered so far, whom to call for a coming slot. No database.

Homes that were called before are among those that it counts on, so deciding twice adds nobody.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from flexmeter_host.aggregator.programme import release
from flexmeter_host.aggregator.targets.plan import SHORTEST_TURN, SURPLUS
from flexmeter_host.aggregator.targets.refit import Seen, refitted

# Of the target: below what it is short, and what is then aimed for.
_FLOOR = 1.0, 1.08
_FOLLOWED = 0.97, 1.0
_PRIOR_HOMES = 2  # the forecast counts as so many homes' measurements
_FACTORS = 0.25, 2.0


@dataclass(frozen=True, kw_only=True)
class Part:
    """A home's turn, or a reserve, whose `first` and `last` are 0."""

    home: str
    shed_w: Sequence[float]
    block_slots: int
    first: int = 0
    last: int = 0
    is_trusted: bool = True
    """It is heard, has confirmed its turn or was told just now, and has not opted out."""
    has_heard: bool = True
    """False where nothing shows that it knows of its turn. It then leaves no rebound."""
    has_gateway: bool = True
    measured_w: float | None = None
    """Its delivery in the latest slot whose progress is due."""
    returned_w: Sequence[float] = ()
    """Its rebound as measured so far, by slot from the end of its turn."""
    has_caught_up: bool = False
    """It has reported that its rebound is over."""

    def expected_w(self, slot: int) -> float:
        """An event that was made longer outlasts its forecast, whose last slot then stands in."""
        return self.shed_w[min(slot, len(self.shed_w) - 1)]

    def mean_w(self, last: int) -> float:
        """What it was expected to shed, if its turn ends there."""
        return sum(map(self.expected_w, range(self.first, last))) / (last - self.first)


@dataclass(frozen=True, kw_only=True)
class Situation:
    slot: int
    """The one that is decided on."""
    measured: int
    """The progress of so many slots is due."""
    slots: int
    release_slots: int
    target_w: float
    follow: bool
    rebound: release.Rebound
    margin: float
    """The plan's expected figure over its firm one. It is kept up until homes have measured."""
    parts: Sequence[Part]
    reserves: Sequence[Part]
    """In the order of their queue, and last those that were to cover the release."""
    against_w: float = 0
    """The rebound of earlier events in that slot."""


@dataclass(frozen=True)
class Orders:
    foreseen_w: float
    """In the slot, without these orders."""
    call: dict[str, int] = field(default_factory=dict)
    """By home, the slot with which its turn is to end, exclusive."""
    let_go: list[str] = field(default_factory=list)
    is_short: bool = False
    """The reserves are too few."""


def decide(now: Situation) -> Orders:
    factor = _factor(now)
    now = replace(now, rebound=refitted(now.rebound, _seen(now, factor)))
    giving_w = [_giving_w(now, part, factor) for part in now.parts]
    foreseen_w = sum(giving_w) - now.against_w
    short_w, aim_w = (now.target_w * each for each in (_FOLLOWED if now.follow else _FLOOR))
    if not now.follow and now.measured <= 0:
        short_w, aim_w = (now.target_w * now.margin * each for each in _FOLLOWED)
    if foreseen_w < short_w:
        return _call(now, factor, foreseen_w, aim_w)
    if now.follow and now.measured > 0 and foreseen_w > SURPLUS * now.target_w:
        return Orders(foreseen_w, let_go=_spare(now, factor, giving_w, foreseen_w - aim_w))
    return Orders(foreseen_w)


def _factor(now: Situation) -> float:
    """Delivered over expected, of the homes that have measured."""
    heard = [part for part in now.parts if part.is_trusted and part.measured_w is not None]
    expected_w = sum(part.expected_w(now.measured - 1) for part in heard)
    if expected_w <= 0:
        return 1
    prior_w = _PRIOR_HOMES * expected_w / len(heard)
    measured_w = sum(part.measured_w or 0 for part in heard)
    return float(np.clip((measured_w + prior_w) / (expected_w + prior_w), *_FACTORS))


def _seen(now: Situation, factor: float) -> list[Seen]:
    found = []
    for part in now.parts:
        if part.first < part.last < now.measured and (part.returned_w or part.has_caught_up):
            slots = now.measured - part.last
            returned_w = [*part.returned_w, *[0.0] * slots * part.has_caught_up][:slots]
            found.append(Seen(factor * part.mean_w(part.last), part.last - part.first, returned_w))
    return found


def _giving_w(now: Situation, part: Part, factor: float) -> float:
    if part.last <= now.slot:
        return -factor * _rebound_w(now, part, part.last) if part.has_heard else 0
    if now.slot < part.first or not part.is_trusted:
        return 0
    if part.first >= now.measured or not part.has_gateway:
        return factor * part.expected_w(now.slot)
    if part.measured_w is None:
        return 0  # silence is not delivery
    change_w = part.expected_w(now.slot) - part.expected_w(now.measured - 1)
    return part.measured_w + factor * change_w


def _rebound_w(now: Situation, part: Part, last: int) -> float:
    if (held := last - part.first) <= 0:
        return 0
    return part.mean_w(last) * float(
        release.rebound_after(np.array(held), np.array(now.slot - last), now.rebound)
    )


def _call(now: Situation, factor: float, foreseen_w: float, aim_w: float) -> Orders:
    called, level_w = [], foreseen_w
    for reserve in now.reserves:
        own_w = factor * reserve.expected_w(now.slot)
        overshoots = now.follow and level_w + own_w / 2 > aim_w
        if level_w >= aim_w or overshoots:
            break
        called.append(reserve)
        level_w += own_w
    limits = np.array([each.block_slots for each in called], np.int64)
    held = np.minimum(limits, now.slots - now.slot)
    if called:
        shed_w = [each.expected_w(now.slots - 1) for each in called]
        steps = release.steps_of(shed_w, now.slots - now.slot, now.release_slots)
        held = np.minimum(limits, held + steps)
    call = {each.home: now.slot + int(slots) for each, slots in zip(called, held, strict=True)}
    is_short = level_w < now.target_w and len(called) == len(now.reserves)
    return Orders(foreseen_w, call=call, is_short=is_short)


def _spare(now: Situation, factor: float, giving_w: list[float], surplus_w: float) -> list[str]:
    """First those that are about to start, which leaves no rebound; then those held longest.

    Those that are to be held past the end go last, since the release needs them.
    """
    found = []
    for part, own_w in sorted(
        zip(now.parts, giving_w, strict=True),
        key=lambda pair: (pair[0].last > now.slots, pair[0].first != now.slot, pair[0].first),
    ):
        may_go = part.first == now.slot or part.first <= now.slot - SHORTEST_TURN
        if may_go and part.has_gateway and now.slot < part.last and own_w > 0:
            lost_w = own_w + factor * _rebound_w(now, part, now.slot)
            if lost_w <= surplus_w:
                found.append(part.home)
                surplus_w -= lost_w
    return found
