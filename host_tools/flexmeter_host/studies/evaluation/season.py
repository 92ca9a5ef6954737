"""What an evaluation rests on, whether it came from files or from the database."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from flexmeter.calendar import Calendar
from flexmeter.events import DECREASE, INCREASE, Event
from flexmeter.settings import Settings
from flexmeter.units import HOUR_SLOTS
from flexmeter_host.aggregator.checks import has_wild_factor
from flexmeter_host.aggregator.protocol import Report
from flexmeter_host.aggregator.results import preheating
from flexmeter_host.aggregator.results.randomised import Estimate
from flexmeter_host.aggregator.results.sums import Energy, energy_of, over_days
from flexmeter_host.aggregator.results.timeline import keep_to, timeline
from flexmeter_host.arrays import Floats, Ints
from flexmeter_host.files import Table
from flexmeter_host.studies.fleet import Fleet

MOST_HOMES_WITH_INTERVALS = 1000
"""Of a larger fleet, the parts that need intervals take a sample."""


@dataclass(frozen=True, eq=False)
class EventResult:
    """One event. Sums are over the homes that count."""

    event: Event
    target_w: float | None
    homes: frozenset[str]
    left_out: Counter[str]
    """The other homes that were asked to act, by their reason."""
    energy: Energy
    baseline_w: Floats
    actual_w: Floats
    before_w: Floats
    """Actual less baseline in the slots up to the start, where reports have their pre-heat."""
    after_w: Floats
    """Likewise from the end, while each home's rebound lasts."""
    net_parts_wh: tuple[int, int, int]
    """Reduction, pre-heat and rebound of the `net_homes`."""
    net_homes: int
    """Those whose rebound is known, and their pre-heat too where that is set."""
    marks: Counter[str]
    """Of the homes that count: `no_rebound_found`, and the doubts that data quality lists."""
    methods: Counter[str]
    unmeasured_preheat: preheating.Evidence
    beside: dict[str, tuple[int, int, int]]
    """By other method in the reports: its homes, its reduction, and their own method's."""
    control: Energy
    control_homes: int
    homes_in_step: frozenset[str] = frozenset()
    """Those of `homes` whose own time is the event's. Only they can be measured again on it."""
    beyond_wh: float = 0
    """Of the reduction, what the event's own hours did not see: it came later, or rebounded."""
    home_hours: float = 0
    """The sum of the homes' own times."""

    @property
    def sign(self) -> int:
        """Turns a reduction into the change that was asked for."""
        return 1 if self.event.direction == DECREASE else -1

    @property
    def hours(self) -> float:
        return self.event.slots / HOUR_SLOTS

    @property
    def delivered_kwh(self) -> tuple[float, float, float]:
        return delivered_kwh(self.energy, self.sign)


@dataclass(frozen=True)
class Randomised:
    """The comparison with homes that rested by lot, and the reports of the same events."""

    direction: str
    events: int
    compared: Estimate
    reported: Energy


@dataclass(frozen=True, eq=False)
class Season:
    events: list[EventResult]
    """In order of time."""
    settings: Settings
    calendar: Calendar
    timezone: str
    holidays: str | None
    homes: dict[str, int]
    """How many were asked to act, by how they were measured, in words."""
    fleet: Fleet | None
    """The homes whose intervals are at hand, or a sample of them."""
    no_intervals: str = ""
    """Why there is no `fleet`."""
    outdoor: Table | None = None
    """The homes' mean temperature, in one column."""
    no_targets: str = ""
    """How to give targets, or why they do not apply."""
    randomised: list[Randomised] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """About the data, for the section on its quality."""

    @cached_property
    def by_direction(self) -> dict[str, list[EventResult]]:
        """The events in which any home counts."""
        found = {
            way: [each for each in self.events if each.homes and each.event.direction == way]
            for way in (DECREASE, INCREASE)
        }
        return {way: events for way, events in found.items() if events}

    def days(self, results: Sequence[EventResult]) -> Ints:
        return np.array([self.calendar.day(each.event.start) for each in results], np.int64)

    def total(self, results: Sequence[EventResult]) -> Energy:
        """With its range, by the rule of `flexmeter totals`."""
        by_day = defaultdict(list)
        for each in results:
            by_day[self.calendar.day(each.event.start)].append(each.energy)
        return over_days(by_day.values())

    def outdoor_c(self, event: Event) -> float:
        """The mean during the event, and NaN where under half of it has a temperature."""
        if self.outdoor is None:
            return np.nan
        values = self.outdoor.window(event.start, event.slots).values
        known = values[~np.isnan(values)]
        return float(known.mean()) if 2 * len(known) >= event.slots else np.nan


def delivered_kwh(energy: Energy | Estimate, sign: int) -> tuple[float, float, float]:
    """In the direction that was asked for, with the low and high end. NaN is unknown."""
    figures_wh: list[Any] = [energy.reduction_wh, energy.low_wh, energy.high_wh]
    middle, *ends = (np.array(figures_wh, float) * sign / 1000).tolist()
    return middle, min(ends), max(ends)


def sample_of(names: list[str]) -> list[str]:
    """Evenly spaced through the list."""
    count = min(len(names), MOST_HOMES_WITH_INTERVALS)
    return [names[index * len(names) // count] for index in range(count)]


def summarise(
    event: Event,
    target_w: float | None,
    counted: list[Report],
    left_out: Counter[str],
    controls: list[Report],
) -> EventResult:
    """`counted` and `controls` are whole reports."""
    whole = [
        each
        for each in counted
        if each.rebound_wh is not None and (each.preheat_wh is not None or not each.preheat_slots)
    ]
    marks = Counter(
        no_rebound_found=sum(each.rebound.found is False for each in whole),
        implausible=sum(map(has_wild_factor, counted)),
        split_reading=sum("split_reading" in each.quality.flags for each in counted),
        provisional=sum(each.stage != "final" for each in counted),
    )
    during, around = (timeline(event.start, event.end, each) for each in (counted, whole))
    energy, beyond_wh = energy_of(counted), 0.0
    if not keep_to(event.start, event.end, counted):
        within_wh = (sum(during.baseline_w) - sum(during.actual_w)) / HOUR_SLOTS
        beyond_wh = (energy.reduction_wh or 0) - within_wh
    return EventResult(
        event=event,
        target_w=target_w,
        homes=frozenset(each.home for each in counted),
        left_out=+left_out,
        energy=energy,
        baseline_w=np.array(during.baseline_w, float),
        actual_w=np.array(during.actual_w, float),
        before_w=np.array(around.before_w, float),
        after_w=np.array(around.after_w, float),
        net_parts_wh=(
            sum(each.reduction_wh or 0 for each in whole),
            sum(each.preheat_wh or 0 for each in whole),
            sum(each.rebound_wh or 0 for each in whole),
        ),
        net_homes=len(whole),
        marks=marks,
        methods=Counter(each.method for each in counted),
        unmeasured_preheat=preheating.evidence_of(map(preheating.window_of, counted)),
        beside=_beside(counted),
        control=energy_of(controls),
        control_homes=len(controls),
        homes_in_step=frozenset(r.home for r in counted if keep_to(event.start, event.end, [r])),
        beyond_wh=beyond_wh,
        home_hours=sum(each.end - each.start for each in counted) / 3600,
    )


def _beside(counted: list[Report]) -> dict[str, tuple[int, int, int]]:
    found: dict[str, tuple[int, int, int]] = {}
    for report in counted:
        for name, other in report.others.items():
            if other.status == "ok" and other.reduction_wh is not None:
                homes, theirs_wh, own_wh = found.get(name, (0, 0, 0))
                own_wh += report.reduction_wh or 0
                found[name] = homes + 1, theirs_wh + other.reduction_wh, own_wh
    return found
