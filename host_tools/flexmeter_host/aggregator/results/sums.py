"""Adds up one event from its homes' reports. No database."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from flexmeter.messages import FINAL
from flexmeter_host.aggregator.event import StoredEvent
from flexmeter_host.aggregator.programme.standing import RECEIVED
from flexmeter_host.aggregator.protocol import Report
from flexmeter_host.aggregator.results import preheating, spread
from flexmeter_host.aggregator.results.outcomes import HomeResult
from flexmeter_host.aggregator.results.pool import Pool, pool_of
from flexmeter_host.aggregator.results.timeline import keep_to, timeline
from flexmeter_host.output.notices import day_count_notices

NAMED_MISSING = 20


@dataclass(frozen=True)
class Counts:
    """Of homes. `homes` is the sum of the next four and `held`, without opt-outs and controls."""

    homes: int = 0
    counted: int = 0
    missing: int = 0
    incomplete: int = 0
    no_baseline: int = 0
    received: int = 0
    """Have confirmed the event as it now stands."""
    provisional: int = 0
    late: int = 0
    revised: int = 0
    conflict: int = 0
    implausible: int = 0
    """Counted with a multiplicative factor outside 0.5 to 2."""
    no_rebound: int = 0
    """Counted, with a rebound that is still open or could not be measured."""
    opted_out: int = 0
    control: int = 0
    held: int = 0
    """Failed a check, and have not been released."""
    metered: int = 0
    """Of `homes`, those with no gateway. They count as `received`."""
    resting: int = 0
    """Got no event, by a schedule's lot. They are not among `homes`."""
    rebound_not_found: int = 0
    """Counted, and no rebound started in time. It is taken as 0."""
    no_preheat: int = 0
    """Counted, with a pre-heat that should have been measured and could not be."""


@dataclass(frozen=True)
class Energy:
    """Over the homes that count. A figure is None where no home has one."""

    baseline_wh: int | None = None
    actual_wh: int | None = None
    reduction_wh: int | None = None
    low_wh: int | None = None
    high_wh: int | None = None
    rebound_wh: int | None = None
    net_wh: int | None = None
    """Reduction less rebound and pre-heat, but for those of `no_rebound` and `no_preheat`."""
    preheat_wh: int | None = None


@dataclass(frozen=True)
class EventTotal:
    event: StoredEvent
    counts: Counts
    energy: Energy
    delivered_w: int | None
    """The mean change of load in the direction that was asked for, to set against the target."""
    baseline_w: list[int]
    actual_w: list[int]
    rebound_w: list[int]
    """Actual less baseline by slot from the event's end, of the homes that rebound or are held."""
    missing_homes: list[str]
    """The first 20. `outcomes.find(only="missing")` has all."""
    pool: Pool | None
    """None also where the homes' times differ, for which that rule has no meaning."""
    control: Energy
    """The control group did nothing, so its reduction is the baselines' error."""
    control_pool: Pool | None
    preheat_w: list[int] = field(default_factory=list)
    """Actual less baseline by slot up to the event's start, of the homes with a pre-heat."""
    before: preheating.Evidence = field(default_factory=preheating.Evidence)
    """Of pre-heating, in the homes that do not measure it."""
    methods: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def add_up(event: StoredEvent, homes: Iterable[tuple[HomeResult, Report | None]]) -> EventTotal:
    counts: Counter[str] = Counter()
    counted, controls, missing = [], [], []
    for outcome, report in homes:
        if outcome.role != "participant":
            counts[outcome.role] += 1
            if report and outcome.is_sound_control:
                controls.append(report)
            continue
        _count(counts, outcome)
        if report is None:
            missing.append(outcome.home)
        elif outcome.counts:
            counted.append(report)
    counts["implausible"] = sum("implausible_factor" in each.quality.flags for each in counted)
    counts["no_rebound"] = sum(each.rebound_wh is None for each in counted)
    counts["rebound_not_found"] = sum(each.rebound.found is False for each in counted)
    counts["no_preheat"] = sum(r.preheat_slots > 0 and r.preheat_wh is None for r in counted)
    before = preheating.evidence_of(map(preheating.window_of, counted))
    energy, methods = energy_of(counted), sorted({each.method for each in counted})
    delivered_w = None
    slots = timeline(event.start_s, event.end_s, counted)
    is_in_step = keep_to(event.start_s, event.end_s, counted)
    if not is_in_step:
        delivered_w = round(
            event.delivered(sum(slots.baseline_w) - sum(slots.actual_w)) / event.slots
        )
    elif energy.reduction_wh is not None:
        delivered_w = round(
            event.delivered(energy.reduction_wh) * 3600 / (event.end_s - event.start_s)
        )
    return EventTotal(
        event=event,
        counts=Counts(**counts),
        energy=energy,
        delivered_w=delivered_w,
        baseline_w=slots.baseline_w,
        actual_w=slots.actual_w,
        rebound_w=slots.after_w,
        missing_homes=missing[:NAMED_MISSING],
        pool=pool_of(counted) if is_in_step else None,
        control=energy_of(controls),
        control_pool=pool_of(controls) if keep_to(event.start_s, event.end_s, controls) else None,
        preheat_w=slots.before_w,
        before=before,
        methods=methods,
        warnings=day_count_notices(methods) + preheating.warnings([before]),
    )


def energy_of(reports: Sequence[Report]) -> Energy:
    methods = {report.method for report in reports}
    return combine(reports, max(map(spread.between_homes, methods), default=0))


def over_days(days: Iterable[Sequence[Energy]]) -> Energy:
    """One day's events share its weather and their baseline's days, so their ranges just add up."""
    return combine([combine(day, 1.0) for day in days], spread.BETWEEN_DAYS)


def combine(parts: Sequence[Report | HomeResult | Energy], correlation: float) -> Energy:
    """The sum of homes, events or days whose errors have that correlation."""
    parts = [part for part in parts if part.reduction_wh is not None]
    if not parts:
        return Energy()
    baseline_wh = sum(part.baseline_wh or 0 for part in parts)
    reduction_wh = sum(part.reduction_wh or 0 for part in parts)
    below_wh, above_wh = [], []
    for part in parts:
        if part.low_wh is not None and part.high_wh is not None:
            below_wh.append((part.reduction_wh or 0) - part.low_wh)
            above_wh.append(part.high_wh - (part.reduction_wh or 0))
    down_wh, up_wh = (
        spread.margin_of_sum(side, len(parts), correlation) for side in (below_wh, above_wh)
    )
    low_wh = None if down_wh is None else reduction_wh - down_wh
    high_wh = None if up_wh is None else reduction_wh + up_wh
    rebound_wh = _sum_known(part.rebound_wh for part in parts)
    preheat_wh = _sum_known(part.preheat_wh for part in parts)
    return Energy(
        baseline_wh=baseline_wh,
        actual_wh=baseline_wh - reduction_wh,
        reduction_wh=reduction_wh,
        low_wh=low_wh,
        high_wh=high_wh,
        rebound_wh=rebound_wh,
        net_wh=None if rebound_wh is None else reduction_wh - rebound_wh - (preheat_wh or 0),
        preheat_wh=preheat_wh,
    )


def _sum_known(energies_wh: Iterable[int | None]) -> int | None:
    known_wh = [each for each in energies_wh if each is not None]
    return sum(known_wh) if known_wh else None


def _count(counts: Counter[str], outcome: HomeResult) -> None:
    counts["homes"] += 1
    counts["held" if outcome.is_withheld else _STATES.get(outcome.status, "no_baseline")] += 1
    counts["received"] += outcome.receipt in RECEIVED
    counts["metered"] += outcome.source == "meter"
    if outcome.stage:
        counts["provisional"] += outcome.stage != FINAL
        counts["late"] += bool(outcome.late)
        counts["revised"] += bool(outcome.revised)
        counts["conflict"] += bool(outcome.conflicts)


_STATES = {"ok": "counted", "missing": "missing", "incomplete": "incomplete"}
