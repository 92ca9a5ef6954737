"""A gateway's methods, applied to the sum of the homes as if it were one home."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from flexmeter.assess import INCOMPLETE, assess
from flexmeter.events import Event
from flexmeter.settings import Settings
from flexmeter.units import DAY_SLOTS
from flexmeter_host.arrays import Flags, Floats
from flexmeter_host.baseline import result_row
from flexmeter_host.engine.assessor import Assessor
from flexmeter_host.studies.fleet import Fleet
from flexmeter_host.studies.outcome import FLEET, FleetResult, Roll, presence
from flexmeter_host.studies.shares import Shares

_SHARE_SLOTS = 60 * DAY_SLOTS
_NEEDED_SLOTS = 5 * DAY_SLOTS


def summed_outcomes(fleet: Fleet, settings: Settings) -> Iterator[FleetResult]:
    """One for each event, from nothing later than its rebound."""
    load = fleet.load

    @lru_cache(maxsize=4)
    def assessor_of(events: tuple[Event, ...]) -> Assessor:
        return Assessor(load.start_s, load.slots, fleet.calendar, events, settings)

    assessor_of(tuple(fleet.events))  # refuses a wrong method
    usable = fleet.usable(settings)
    for index, present in enumerate(presence(fleet)):
        event = fleet.events[index]
        first = min(max(fleet.index(event.start), 0), load.slots)
        recent = slice(max(first - _SHARE_SLOTS, 0), first)
        seen = usable[recent].sum(axis=0)
        roll = Roll(fleet, index, present, seen >= min(_NEEDED_SLOTS, seen.max() / 2))
        if not roll.homes.any():
            yield roll.refusal(INCOMPLETE)
            continue
        end = first + event.slots + settings.rebound_max_slots
        sum_w = _sum_w(fleet, roll.homes, usable, recent, end)
        during = np.arange(event.slots) + fleet.index(event.start)
        dropped = during[~roll.slots]
        sum_w[dropped[(dropped >= 0) & (dropped < len(sum_w))]] = np.nan
        outdoor_c = fleet.mean_outdoor_c(roll.homes)
        assessor = assessor_of(tuple(fleet.events_of(roll.homes)))
        outdoor_c = None if outdoor_c is None else outdoor_c[:end]
        found = assess(*assessor.prepare(sum_w, outdoor_c, load.step_slots()), event)
        if found.baseline_w:
            yield roll.outcome(result_row(FLEET, event.id, found), np.array(found.baseline_w))
        else:
            yield roll.refusal(found.status)


def _sum_w(fleet: Fleet, homes: Flags, usable: Flags, recent: slice, end: int) -> Floats:
    load_w, wall_slots = fleet.load.values[:end, homes], fleet.wall_slots[:end]
    sum_w = load_w.sum(axis=1)
    if np.isnan(sum_w).any():
        shares = Shares(load_w[recent], usable[recent, homes], wall_slots[recent])
        sum_w = shares.sum_w(load_w, np.ones(homes.sum(), bool), wall_slots)
    return np.asarray(sum_w)
