"""What only the homes' intervals can show: other methods, placebo events, and the hours around.

Every array is a sum over homes, so that parts of a fleet can be worked on apart and added up.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from flexmeter.events import Event
from flexmeter.settings import Settings
from flexmeter.units import DAY_S, SLOT_S
from flexmeter_host.arrays import Flags, Floats, Ints
from flexmeter_host.backtest.scoring import shared_windows
from flexmeter_host.backtest.windows import daily_spans, undisturbed
from flexmeter_host.engine.grid import Grid
from flexmeter_host.engine.twin import Twin
from flexmeter_host.parallel import run_locally
from flexmeter_host.studies.evaluation.season import Season
from flexmeter_host.studies.fleet import Fleet

USUAL_BEFORE_SLOTS = 8
"""Shown before an event where `preheat_slots` is not set."""
_MOST_HOURS = 4
_AROUND_S = 21 * DAY_S  # placebo days lie this near an event, so that the season is the same
_BATCH_HOMES = 10
_WORTH_PROCESSES = 40

Span = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Plan:
    methods: list[Settings]
    """The programme's first."""
    events: list[Event]
    """Those of `Season.events`."""
    hours: list[str]
    placebos: list[Span]

    @property
    def before(self) -> int:
        return self.methods[0].preheat_slots or USUAL_BEFORE_SLOTS

    @property
    def longest(self) -> int:
        return max(event.slots for event in self.events)

    @property
    def after(self) -> int:
        return self.methods[0].rebound_max_slots


class Trials:
    """Powers are means over a window, in W."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        methods, events = len(plan.methods), len(plan.events)
        self.placebo = np.zeros((4, methods, len(plan.placebos)))
        """`[homes, load, error or size of the error, method, window]`. Too high is positive."""
        self.measured = np.zeros((2, methods, events))
        """`[homes or reduction, method, event]`"""
        self.profile = np.zeros((3, events, plan.before + plan.longest + plan.after))
        """`[homes, baseline or load, event, slot]`: before, during up to `longest`, and after."""

    def add(self, other: "Trials") -> None:
        self.placebo += other.placebo
        self.measured += other.measured
        self.profile += other.profile


@dataclass(frozen=True, eq=False)
class _Batch:
    """Homes that got the same events."""

    grid: Grid
    homes: list[tuple[Floats, Floats | None, Flags]]
    """Load, temperature, and in which of the plan's events the home counts."""


def run_trials(season: Season, methods: list[Settings], jobs: int | None = None) -> Trials | None:
    """None without intervals."""
    if (fleet := season.fleet) is None:
        return None
    events = [each.event for each in season.events]
    hours = _usual_hours(season, events)
    plan = Plan(methods, events, hours, _placebos(fleet, events, hours))
    trials = Trials(plan)
    jobs = jobs or (1 if len(fleet.load.names) < _WORTH_PROCESSES else None)
    for part in run_locally(partial(_try_batch, plan), _batches(season, fleet), jobs):
        trials.add(part)
    return trials


def _usual_hours(season: Season, events: list[Event]) -> list[str]:
    def clock(time_s: int) -> str:
        hour, quarter = divmod(season.calendar.slot(time_s), 4)
        return f"{hour:02}:{15 * quarter:02}"

    counts = Counter(f"{clock(event.start)}-{clock(event.end)}" for event in events)
    return sorted(hours for hours, _ in counts.most_common(_MOST_HOURS))


def _placebos(fleet: Fleet, events: list[Event], hours: list[str]) -> list[Span]:
    """Those hours on the kinds of day that have had events. Each home has only its quiet days."""
    calendar, starts_s = fleet.calendar, np.array([event.start for event in events])
    kinds = {calendar.is_rest_day(calendar.day(event.start)) for event in events}
    return [
        (start_s, end_s)
        for start_s, end_s in daily_spans(fleet.grid, hours)
        if np.abs(starts_s - start_s).min() <= _AROUND_S
        and calendar.is_rest_day(calendar.day(start_s)) in kinds
    ]


def _batches(season: Season, fleet: Fleet) -> Iterator[_Batch]:
    load, alike = fleet.load, defaultdict(list)
    for home, name in enumerate(load.names):
        if not fleet.is_control[home]:
            counts = np.array([name in each.homes_in_step for each in season.events])
            series = load.values[:, home], fleet.inputs.temperature_of(name), counts
            alike[tuple(np.flatnonzero(fleet.asked[:, home]).tolist())].append(series)
    for own, homes in alike.items():
        grid = Grid(load.start_s, load.slots, fleet.calendar, [fleet.events[at] for at in own])
        for first in range(0, len(homes), _BATCH_HOMES):
            yield _Batch(grid, homes[first : first + _BATCH_HOMES])


def _try_batch(plan: Plan, batch: _Batch) -> Trials:
    trials, grid, rules = Trials(plan), batch.grid, plan.methods[0]
    quiet = undisturbed(
        plan.placebos, grid, grid.events, rules.rebound_max_slots, rules.preheat_slots
    )
    kept = set(zip(quiet.starts_s.tolist(), quiet.counts.tolist(), strict=True))
    is_quiet = np.array([(s, (end_s - s) // SLOT_S) in kept for s, end_s in plan.placebos], bool)
    spans = [(event.start, event.end) for event in plan.events]
    is_own = np.array([_own_slots(plan, event, grid.events) for event in plan.events])
    for load_w, outdoor_c, counts in batch.homes:
        twin = Twin(grid, load_w, outdoor_c)
        actual_w, errors_w = _errors_w(twin, plan.methods, plan.placebos, is_quiet)
        scored = shared_windows(~np.isnan(errors_w))
        trials.placebo += np.where(
            scored, np.broadcast_arrays(1, actual_w, errors_w, abs(errors_w)), 0
        )
        _, reductions_w = _errors_w(twin, plan.methods, spans, counts)
        scored = shared_windows(~np.isnan(reductions_w))
        trials.measured += np.where(scored, np.broadcast_arrays(1, reductions_w), 0)
        series_w = _around_w(twin, plan, spans, counts)
        is_whole = ~(np.isnan(series_w).any(axis=0) & is_own).any(axis=1, keepdims=True)
        trials.profile += np.where(is_own & is_whole, np.broadcast_arrays(1, *series_w), 0)
    return trials


def _by_length(spans: Sequence[Span], wanted: Flags) -> Iterator[tuple[Ints, Ints, int]]:
    """The places, the starts and the count of slots of those that are equally long."""
    starts_s, ends_s = np.array(spans, np.int64).reshape(-1, 2).T
    counts = (ends_s - starts_s) // SLOT_S
    for count in np.unique(counts[wanted]).tolist():
        places = np.flatnonzero(wanted & (counts == count))
        yield places, starts_s[places], count


def _errors_w(
    twin: Twin, methods: list[Settings], spans: Sequence[Span], wanted: Flags
) -> tuple[Floats, Floats]:
    """The mean load `[window]`, and the mean baseline less that `[method, window]`."""
    actual_w, baseline_w = np.full(len(spans), np.nan), np.full((len(methods), len(spans)), np.nan)
    for places, starts_s, count in _by_length(spans, wanted):
        actual_w[places] = twin.actual_w(starts_s, count).mean(axis=1)
        for index, settings in enumerate(methods):
            baseline_w[index, places] = twin.baseline_w(settings, starts_s, count).mean(axis=1)
    return actual_w, baseline_w - actual_w


def _around_w(twin: Twin, plan: Plan, spans: Sequence[Span], wanted: Flags) -> Floats:
    """`[baseline or load, event, slot]`, laid out as `Trials.profile`."""
    before, after, settings = plan.before, plan.after, plan.methods[0]
    series_w = np.full((2, len(spans), before + plan.longest + after), np.nan)
    for places, starts_s, count in _by_length(spans, wanted):
        earlier_s = starts_s - before * SLOT_S
        baseline_w = [
            twin.baseline_w(settings, earlier_s, before),
            twin.baseline_w(settings, starts_s, count),
            twin.baseline_w(settings, starts_s, count + after)[:, count:],
        ]
        both_w = np.array([np.hstack(baseline_w), twin.actual_w(earlier_s, before + count + after)])
        series_w[:, places, : before + count] = both_w[:, :, : before + count]
        series_w[:, places, -after:] = both_w[:, :, -after:]
    return series_w


def _own_slots(plan: Plan, event: Event, others: list[Event]) -> Flags:
    """Those of its profile that belong to no other event. Time between two is never counted twice.

    An event's pre-heating comes before the earlier one's rebound where `preheat_slots` is set, as
    in a report, and after it otherwise.
    """
    before_s = event.start + SLOT_S * np.arange(-plan.before, 0)
    after_s = event.end + SLOT_S * np.arange(plan.after)
    ended_s = max((other.end for other in others if other.end <= event.start), default=-np.inf)
    next_s = min((other.start for other in others if other.start >= event.end), default=np.inf)
    if preheat_slots := plan.methods[0].preheat_slots:
        next_s -= preheat_slots * SLOT_S
    else:
        ended_s += plan.after * SLOT_S
    during = np.arange(plan.longest) < event.slots
    return np.concatenate([before_s >= ended_s, during, after_s < next_s])
