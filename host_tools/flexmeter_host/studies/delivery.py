"""Scheduled against delivered response, over many events."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from flexmeter.assess import OK
from flexmeter.events import DECREASE, Event
from flexmeter.units import HOUR_SLOTS
from flexmeter_host.errors import InputError
from flexmeter_host.files import ReadOptions
from flexmeter_host.files.targets import read_targets_kw
from flexmeter_host.output import plots
from flexmeter_host.output.formats import fixed
from flexmeter_host.studies.baseline_report import findings
from flexmeter_host.studies.baselines import FleetBaseline
from flexmeter_host.studies.fleet import Fleet
from flexmeter_host.studies.outcome import ABSENT, FleetResult
from flexmeter_host.studies.report import Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure

EVENTS_NEEDED = 3
_COLUMNS = ("event", "direction", "status", "homes")
_COLUMNS_KW = ("scheduled_kw", "delivered_kw", "low_kw", "high_kw")


@dataclass(frozen=True)
class Delivered:
    """Mean powers over the event, in its direction. NaN unless the status is `ok`."""

    outcome: FleetResult
    scheduled_kw: float
    delivered_kw: float
    low_kw: float
    high_kw: float


@dataclass(frozen=True)
class Delivery:
    baseline: FleetBaseline
    events: list[Delivered]
    """Those with a target."""
    ratio: float
    """Delivered over scheduled energy."""
    slope: float
    """Of delivered on scheduled power. NaN, like the next three, if all targets are equal."""
    slope_margin: float
    """Half of the slope's 90% confidence interval."""
    intercept_kw: float
    r_squared: float

    @property
    def counted(self) -> list[Delivered]:
        return [each for each in self.events if each.outcome.row.status == OK]


def read_targets(
    path: Path, events: list[Event], options: ReadOptions | None = None
) -> dict[str, float]:
    """W by event id, from the column `target_kw`. An empty cell is no target."""
    targets_kw = read_targets_kw(path, options)
    return {event.id: targets_kw[event.id] * 1000 for event in events if event.id in targets_kw}


def check_targets(events: list[Event], targets_w: Mapping[str, float]) -> None:
    if (found := sum(event.id in targets_w for event in events)) < EVENTS_NEEDED:
        raise InputError(
            f"a comparison needs {EVENTS_NEEDED} events with a target, and there are {found}; "
            "fill the events' target_kw"
        )


def delivery(baseline: FleetBaseline, targets_w: Mapping[str, float] | None = None) -> Delivery:
    """By default against the fleet's own targets.

    An event's target is scaled to the share of its homes that is in the sum.
    """
    targets_w = baseline.fleet.targets_w if targets_w is None else targets_w
    check_targets(baseline.fleet.events, targets_w)
    events = [
        _delivered(baseline.fleet, outcome, targets_w[outcome.event.id])
        for outcome in baseline.outcomes
        if outcome.event.id in targets_w
    ]
    counted = [each for each in events if each.outcome.row.status == OK]
    if len(counted) < EVENTS_NEEDED:
        raise InputError(
            f"a comparison needs {EVENTS_NEEDED} events with a target and a whole result, and "
            f"there are {len(counted)}; `flexmeter fleet baseline` shows what the others lack"
        )
    columns = [(each.scheduled_kw, each.delivered_kw, each.outcome.event.slots) for each in counted]
    scheduled_kw, delivered_kw, slots = np.array(columns).T
    ratio = float(delivered_kw @ slots / (scheduled_kw @ slots))
    if len({targets_w[each.outcome.event.id] for each in counted}) == 1 or not np.ptp(scheduled_kw):
        return Delivery(baseline, events, ratio, *[math.nan] * 4)
    line = stats.linregress(scheduled_kw, delivered_kw)
    margin = stats.t.ppf(0.95, len(counted) - 2) * line.stderr
    return Delivery(baseline, events, ratio, line.slope, margin, line.intercept, line.rvalue**2)


def delivery_report(found: Delivery) -> Report:
    rows = [
        [each.outcome.event.id, each.outcome.event.direction, each.outcome.row.status]
        + [each.outcome.homes, *(fixed(getattr(each, column)) for column in _COLUMNS_KW)]
        for each in found.events
    ]
    counted = found.counted
    wrong = sum(each.delivered_kw < 0 for each in counted)
    short = sum(each.high_kw < each.scheduled_kw for each in counted)
    said = [
        f"{len(counted)} events delivered {found.ratio:.0%} of the scheduled energy. {wrong} went "
        f"the wrong way, and {short} fell short by more than their 90% range.",
        "All targets are equal, so no line is fitted."
        if math.isnan(found.slope)
        else f"Delivered = {found.slope:.2f} (± {found.slope_margin:.2f}) × scheduled "
        f"{found.intercept_kw:+.1f} kW, with R² {found.r_squared:.2f}.",
    ]
    title = f"Scheduled against delivered, by {found.baseline.settings.name}"
    said = findings(found.baseline) + said
    return Report(title, _COLUMNS + _COLUMNS_KW, rows, said, partial(_draw, title, found), 5)


def _delivered(fleet: Fleet, outcome: FleetResult, target_w: float) -> Delivered:
    row, event = outcome.row, outcome.event
    if row.status != OK:
        return Delivered(outcome, *[math.nan] * 4)
    per_wh = (1 if event.direction == DECREASE else -1) * HOUR_SLOTS / event.slots / 1000
    mean_kw, *range_kw = np.array([row.reduction_wh, row.low_wh, row.high_wh], float) * per_wh
    # A file does not say who was asked, so there a home with no data yet, or any more, was not.
    named = event.id in fleet.audiences
    lacking = sum(named or why != ABSENT for why in outcome.left_out.values())
    share = outcome.homes / (outcome.homes + lacking)
    return Delivered(outcome, target_w * share / 1000, mean_kw, *sorted(range_kw))


def _draw(title: str, found: Delivery, figure: "Figure") -> None:
    axes = figure.subplots()
    values_kw = [[getattr(each, column) for each in found.counted] for column in _COLUMNS_KW]
    scheduled_kw, delivered_kw, low_kw, high_kw = values_kw
    axes.vlines(scheduled_kw, low_kw, high_kw, color=plots.SKY, alpha=0.6, label="90% range")
    axes.plot(scheduled_kw, delivered_kw, "o", color=plots.BLUE, ms=4, label="Event")
    axes.axline((0, 0), slope=1, color=plots.GREY, label="As scheduled")
    if not math.isnan(found.slope):
        label = f"Fit: slope {found.slope:.2f}, R² {found.r_squared:.2f}"
        axes.axline((0, found.intercept_kw), slope=found.slope, color=plots.RED, label=label)
    axes.set(title=title, xlabel="Scheduled, kW", ylabel="Delivered, kW")
    figure.legend(loc="outside lower center", ncols=4)
