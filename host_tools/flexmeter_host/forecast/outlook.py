"""What each home is expected to do in a window, and what any set of them does together."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from flexmeter.assess import OK
from flexmeter.events import DECREASE, Event
from flexmeter.units import HOUR_SLOTS
from flexmeter_host.arrays import Floats, Ints
from flexmeter_host.forecast.rehearsal import Trials
from flexmeter_host.forecast.response import USUAL_REBOUND, Response, Responses
from flexmeter_host.forecast.spread import USUAL_COMMON, spread_of

# Standard errors below the expected figure. Misses lean upwards, so a normal law's 1.28 is more
# than nine times in ten needs.
_FIRM = 1.22
_FIRM_SHED = 1.28
_LEAST_VARIANCE = 0.25  # of the sum of the homes' own


@dataclass(frozen=True, eq=False, kw_only=True)
class HomeOutlook:
    home: str
    status: str
    """`ok`, or why the home offers nothing."""
    load_w: Floats | None = None
    """By slot, without the event."""
    spread_wh: float = 0
    """The standard error of the window's energy."""
    response: Response | None = None
    block_slots: int | None = None
    """For how long its limits let it shed, where they are known."""
    first_slot: int = 0
    """Of its own time, in an event where that starts late."""


@dataclass(frozen=True, kw_only=True)
class Total:
    """A firm figure is reached nine times in ten. Shedding is None until events have shown it."""

    homes: int
    baseline_wh: float
    firm_wh: float
    shed_wh: float | None
    firm_shed_wh: float | None
    rebound_wh: float | None
    load_w: list[float]
    shed_w: list[float] | None


@dataclass(frozen=True, eq=False)
class SlotSheds:
    """`[home, slot]`: what a home sheds in a slot if it is asked then, whatever its limits."""

    expected_w: Floats
    own_w: Floats
    """The standard error that is its own."""
    covariance: float

    def firm_w(self, homes: Ints, slot: int) -> Floats:
        """Of none of those homes, of the first, of the first two, and so on."""
        shed_w, own_w = self.expected_w[homes, slot], self.own_w[homes, slot]
        total_w, squares, own = (
            np.append(0, each.cumsum()) for each in (shed_w, shed_w**2, own_w**2)
        )
        error_w = _error_of_sums(total_w, squares, own, self.covariance)
        return np.asarray(np.maximum(0, total_w - _FIRM_SHED * error_w))


@dataclass(frozen=True, eq=False, kw_only=True)
class Outlook:
    window: Event
    homes: list[HomeOutlook]
    covariance: float = USUAL_COMMON**2
    """As in `Spread`, like `lean`."""
    lean: float = 0
    swing: float = 0
    """As in `Responses`."""
    events: int = 0
    """How many earlier events the shares rest on."""
    outdoor_c: float | None = None
    """The homes' mean forecast for the window."""

    @property
    def is_uneven(self) -> bool:
        """Whether some homes shed for only a part of the window."""
        held = (
            (each.first_slot, each.block_slots)
            for each in self.homes
            if each.status == OK and each.response and each.block_slots is not None
        )
        is_partial = any(first or slots < self.window.slots for first, slots in held)
        return is_partial and self.window.direction == DECREASE

    def total(
        self, homes: Iterable[HomeOutlook] | None = None, slots: range | None = None
    ) -> Total | None:
        """Of those homes that are `ok`, in an event of those slots; by default all of both."""
        chosen = [each for each in (self.homes if homes is None else homes) if each.status == OK]
        if not chosen:
            return None
        slots = range(self.window.slots) if slots is None else slots
        all_w = np.array([each.load_w for each in chosen])
        load_w = all_w[:, slots.start : slots.stop]
        load_wh = load_w.sum(axis=1) / HOUR_SLOTS
        spreads_wh = np.array([each.spread_wh for each in chosen]) * _part(all_w, load_w)
        total = Total(
            homes=len(chosen),
            baseline_wh=float(load_wh.sum()),
            firm_wh=firm_load_wh(load_wh, spreads_wh, self.covariance, self.lean),
            shed_wh=None,
            firm_shed_wh=None,
            rebound_wh=None,
            load_w=load_w.sum(axis=0).tolist(),
            shed_w=None,
        )
        responses = [each.response for each in chosen if each.response]
        if len(responses) < len(chosen) or self.window.direction != DECREASE:
            return total
        limits = [len(slots) if each.block_slots is None else each.block_slots for each in chosen]
        first, held = np.array([each.first_slot for each in chosen]), np.array(limits)
        since = np.arange(len(slots)) - first[:, None]
        blocked_w = np.maximum(load_w, 0) * ((since >= 0) & (since < held[:, None]))
        # A rebound lasts about as long as its block.
        returning = np.clip((len(slots) - first - held) / np.maximum(held, 1), 0, 1)
        spreads_wh = spreads_wh * _part(load_w, blocked_w)
        return self._shedding(total, responses, blocked_w, spreads_wh, returning)

    def sheds(self, homes: list[HomeOutlook]) -> SlotSheds:
        """Of homes that have a load and a response. It is `total` for each slot alone."""
        all_w = np.array([each.load_w for each in homes], float).reshape(-1, self.window.slots)
        responses = [(r.share, r.scatter) for each in homes if (r := each.response)]
        shares, scatters = np.array(responses, float).reshape(-1, 2).T[:, :, None]
        load_w = np.maximum(all_w, 0)
        parts = np.column_stack([_part(all_w, slot[:, None]) for slot in load_w.T])
        spreads_w = HOUR_SLOTS * np.array([each.spread_wh for each in homes])[:, None] * parts
        own_w = np.maximum(shares * spreads_w, scatters * load_w)
        return SlotSheds(shares * load_w, own_w, max(self.covariance, 0) + self.swing**2)

    def _shedding(
        self,
        total: Total,
        responses: list[Response],
        blocked_w: Floats,
        spreads_wh: Floats,
        returning: Floats,
    ) -> Total:
        """`returning` is the part of each home's rebound that falls within the window."""
        shares, scatters, rebounds = np.array(
            [[*vars(each).values()] for each in responses], float
        ).T
        blocked_wh = blocked_w.sum(axis=1) / HOUR_SLOTS
        shed_wh = shares * blocked_wh
        # A share's scatter is largely the noise of the load, so the two are not added.
        own_wh = np.maximum(shares * spreads_wh, scatters * blocked_wh)
        kept = 1 - returning * np.nan_to_num(rebounds, nan=USUAL_REBOUND)
        net_wh = kept * shed_wh
        error_wh = _error(net_wh, own_wh, max(self.covariance, 0) + self.swing**2)
        rebound_wh = float(rebounds @ shed_wh)
        return replace(
            total,
            shed_wh=float(shed_wh.sum()),
            firm_shed_wh=float(max(0, net_wh.sum() - _FIRM_SHED * error_wh)),
            rebound_wh=None if np.isnan(rebound_wh) else rebound_wh,
            shed_w=(shares @ blocked_w).tolist(),
        )


@dataclass(frozen=True, eq=False)
class Rehearsed:
    """A home that has a forecast from its own intervals."""

    load_w: Floats
    trials: Trials


def outlook_of(
    window: Event,
    offsets: Ints | None,
    homes: Mapping[str, Rehearsed | HomeOutlook],
    responses: Responses,
) -> Outlook:
    """`offsets` are those of the rehearsals. A `HomeOutlook` gains only its response."""
    rehearsed = {name: each for name, each in homes.items() if isinstance(each, Rehearsed)}
    found = {name: each for name, each in homes.items() if isinstance(each, HomeOutlook)}
    covariance, lean = USUAL_COMMON**2, 0.0
    if rehearsed and offsets is not None:
        spread = spread_of(Trials.of_fleet([each.trials for each in rehearsed.values()]), offsets)
        # A few homes' trials say little about many others.
        if not any(each.status == OK for each in found.values()):
            covariance, lean = spread.covariance, spread.lean
        covariance = max(covariance, spread.covariance)
        for (name, each), spread_wh in zip(rehearsed.items(), spread.homes_wh, strict=True):
            load_w = each.load_w * spread.factor
            found[name] = HomeOutlook(home=name, status=OK, load_w=load_w, spread_wh=spread_wh)
    return Outlook(
        window=window,
        homes=[replace(found[name], response=responses.of(name)) for name in homes],
        covariance=covariance,
        lean=lean,
        swing=responses.swing,
        events=responses.events,
    )


def firm_load_wh(load_wh: Floats, spreads_wh: Floats, covariance: float, lean: float) -> float:
    error_wh = _error(load_wh, spreads_wh, covariance)
    firm_wh = load_wh.sum() + min(0, lean * abs(load_wh).sum() - _FIRM * error_wh)
    return float(max(firm_wh, 0) if load_wh.min() >= 0 else firm_wh)


def _error(energies_wh: Floats, spreads_wh: Floats, covariance: float) -> float:
    sums = abs(energies_wh).sum(), (energies_wh**2).sum(), (spreads_wh**2).sum()
    return float(_error_of_sums(*sums, covariance))


def _error_of_sums(total: Any, squares: Any, own: Any, covariance: float) -> Any:
    shared = covariance * (total**2 - squares)
    return np.sqrt(np.maximum(own + shared, _LEAST_VARIANCE * own))


def _part(whole_w: Floats, part_w: Floats) -> Floats:
    """Of each home's error. A shorter time evens out less of a compressor's cycle."""
    return np.asarray(
        (abs(part_w).sum(axis=1) / np.maximum(abs(whole_w).sum(axis=1), 1e-9)) ** 0.75
    )
