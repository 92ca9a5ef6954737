"""One event's figures for a sum of homes, and which homes are in that sum.

Baseline and actual load always cover the same homes and slots, so a home that goes missing never
looks like a reduction.
"""

from dataclasses import dataclass, replace

import numpy as np

from flexmeter.assess import INCOMPLETE, OK
from flexmeter.events import Event, Spans
from flexmeter.preheat import preheat_room
from flexmeter.rebound import rebound_span, room_after
from flexmeter.settings import Settings
from flexmeter.units import slots_to_wh
from flexmeter_host.arrays import Flags, Floats
from flexmeter_host.engine.homes import EVIDENCE_SLOTS, evident_step
from flexmeter_host.output.writers import ResultRow
from flexmeter_host.studies.fleet import Fleet

FLEET = "fleet"
LEAST_HOMES = 0.8
"""With a smaller share of its homes in the sum, an event is `incomplete`."""
ABSENT, GAP, NO_HISTORY = "absent", "gap", "no_history"
"""Why a home is left out: its data starts later or ends earlier, has a gap, or is too short."""


@dataclass(frozen=True, eq=False)
class FleetResult:
    event: Event
    row: ResultRow
    homes: int
    """In the sum."""
    left_out: dict[str, str]
    """The other homes that were asked to act, each with its reason."""
    baseline_w: Floats
    """For each slot of the event, and NaN where there is none. Likewise the next two."""
    actual_w: Floats
    band_w: Floats | None = None
    """`[low or high, slot]`: the baseline's 95% band, from a method that has one."""


class Roll:
    """The homes and slots that count in one event."""

    def __init__(self, fleet: Fleet, index: int, present: Flags, ready: Flags) -> None:
        """`present` is a row of `presence`; `ready` marks homes with the history a method needs."""
        self.fleet, self.event, asked = fleet, fleet.events[index], fleet.asked[index]
        known = ~np.isnan(fleet.load.window(self.event.start, self.event.slots).values) & asked
        # A slot that most homes lack is dropped, so that one outage does not cost all homes.
        counts = known.sum(axis=1)
        self.slots: Flags = 2 * counts > counts.max()
        measured = known[self.slots].all(axis=0) & self.slots.any()
        # With no home ready, the method has to say what it lacks.
        self.homes: Flags = measured & ready if (measured & ready).any() else measured
        self.is_whole = bool(
            self.slots.all() and self.homes.sum() >= LEAST_HOMES * max((asked & present).sum(), 1)
        )
        self._left_out = {
            fleet.load.names[home]: NO_HISTORY
            if measured[home]
            else GAP
            if present[home]
            else ABSENT
            for home in np.flatnonzero(asked & ~self.homes)
        }

    @property
    def actual_w(self) -> Floats:
        load_w = self.fleet.load.window(self.event.start, self.event.slots).values
        return np.where(self.slots & self.homes.any(), load_w[:, self.homes].sum(axis=1), np.nan)

    def outcome(
        self, row: ResultRow, baseline_w: Floats, band_w: Floats | None = None
    ) -> FleetResult:
        if row.status == OK and not self.is_whole:
            row = replace(row, status=INCOMPLETE)
        homes = int(self.homes.sum())
        return FleetResult(
            self.event, row, homes, self._left_out, baseline_w, self.actual_w, band_w
        )

    def refusal(self, status: str) -> FleetResult:
        actual_wh = slots_to_wh(float(self.actual_w.sum())) if self.is_whole else None
        row = ResultRow(FLEET, self.event.id, status, actual_wh=actual_wh)
        return self.outcome(row, np.full(self.event.slots, np.nan))


def presence(fleet: Fleet) -> Flags:
    """`[event, home]`: whether the event lies between the home's first and last values."""
    known = ~np.isnan(fleet.load.values)
    firsts, ends = known.argmax(axis=0), len(known) - known[::-1].argmax(axis=0)
    edges = np.array([(fleet.index(e.start), fleet.index(e.end)) for e in fleet.events], int)
    edges = edges.reshape(-1, 2)
    return np.asarray((edges[:, :1] < ends) & (edges[:, 1:] > firsts) & known.any(axis=0))


def slots_to_rebound(event: Event, others: list[Event], rules: Settings) -> int:
    return room_after(Spans((each.start, each.end) for each in others), event, rules)


def slots_to_preheat(event: Event, others: list[Event], rules: Settings) -> int:
    return preheat_room(Spans((each.start, each.end) for each in others), event, rules)


def step_slots(fleet: Fleet, event: Event) -> int:
    """The step of the fleet's readings at the event's end."""
    slot = fleet.index(event.end)
    first = max(slot - EVIDENCE_SLOTS, 0)
    sum_w = np.nansum(fleet.load.values[first : max(slot + 1, 0)], axis=1)
    return max(fleet.load.step_slots(), evident_step(sum_w, slot - first))


def figures(
    name: str,
    event: Event,
    baseline_w: Floats,
    actual_w: Floats,
    misses_w: tuple[float, float] | None,
    rules: Settings,
    *,
    before: int = 0,
    step: int = 1,
) -> ResultRow:
    """Both series start `before` slots early, for `slots_to_preheat`, and run on for
    `slots_to_rebound` after the event. `step` is `step_slots`.

    `misses_w` bounds true less estimated baseline, summed over the event's measured slots.
    """
    preheat_w = float((actual_w - baseline_w)[:before].sum())
    has_preheat = rules.preheat_slots > 0 and not np.isnan(preheat_w)
    count, baseline_w, actual_w = event.slots, baseline_w[before:], actual_w[before:]
    measured = ~np.isnan(actual_w[:count])
    if not measured.any():
        return ResultRow(name, event.id, INCOMPLETE)
    sum_w = float(baseline_w[:count][measured].sum())
    baseline_wh, actual_wh = slots_to_wh(sum_w), slots_to_wh(float(np.nansum(actual_w[:count])))
    low_wh = high_wh = rebound_wh = None
    if misses_w is not None:
        low_wh = slots_to_wh(sum_w + min(misses_w[0], 0)) - actual_wh
        high_wh = slots_to_wh(sum_w + max(misses_w[1], 0)) - actual_wh
    excess_w = (actual_w - baseline_w)[count:]
    after_w = [None if w != w else w for w in excess_w.tolist()]
    room = len(after_w)
    if span := rebound_span([0.0] * room, after_w, event.direction, room, rules, step):
        rebound_wh = slots_to_wh(float(excess_w[span[0] : span[1]].sum()))
    return ResultRow(
        home=name,
        event=event.id,
        status=OK if measured.all() else INCOMPLETE,
        baseline_wh=baseline_wh,
        actual_wh=actual_wh,
        reduction_wh=baseline_wh - actual_wh,
        low_wh=low_wh,
        high_wh=high_wh,
        rebound_wh=rebound_wh,
        preheat_wh=slots_to_wh(preheat_w) if has_preheat else None,
        rebound_found=span[1] > 0 if span else None,
    )
