"""What the fleet delivered, against what was asked of it."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from flexmeter_host.arrays import Floats
from flexmeter_host.calendars import wall_time
from flexmeter_host.output import plots
from flexmeter_host.output.document import Rows
from flexmeter_host.output.formats import counted, fixed
from flexmeter_host.studies.evaluation.season import EventResult, Season, delivered_kwh
from flexmeter_host.studies.evaluation.sections import (
    ASKED,
    FEW_RANGES,
    Section,
    cells,
    columns,
    legend,
    local,
    with_interval,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def section(season: Season) -> Section:
    found = Section("Delivery against target", [])
    with_target = [each for each in season.events if each.target_w]
    results = [each for each in with_target if each.homes]
    if not results:
        cause = "no event with a target has a whole result."
        cause = cause if with_target else f"no event has one. {season.no_targets}"
        found.findings.append(f"Delivery cannot be set against a target, because {cause}")
        return found
    rows = []
    for way, every in season.by_direction.items():
        if not (own := [each for each in every if each.target_w]):
            continue
        asked_kwh = float(_targets_kw(own) @ [each.hours for each in own])
        total_kwh = np.array(delivered_kwh(season.total(own), own[0].sign))
        value, low, high = total_kwh - _beyond_kwh(own).sum()
        share = 100 * value / asked_kwh, 100 * low / asked_kwh, 100 * high / asked_kwh
        delivered_kw, _, high_kw = _delivered_kw(own)
        met, short = (
            int((delivered_kw >= _targets_kw(own)).sum()),
            int((high_kw < _targets_kw(own)).sum()),
        )
        found.findings.append(
            f"In {counted(len(own), 'event')} to {ASKED[way]}, the fleet delivered "
            f"{with_interval(share, '%', 0, FEW_RANGES)} of the energy that was asked for. It "
            f"reached the target in {met or 'none'} of them, and missed it by more than the 90% "
            f"range in {short or 'none'}."
        )
        rows.append(
            [ASKED[way], len(own), fixed(asked_kwh, 1), fixed(value, 1), *cells(share, 0), met]
        )
    found.plot("Each event's delivery and target", partial(_draw, season, results), 3.0)
    header = (
        "Asked to",
        "Events",
        "Target, kWh",
        "Delivered, kWh",
        *columns("Delivered, %"),
        "Reached",
    )
    found.table("Against target", Rows(header, rows))
    remark = "Homes that are left out add nothing, and targets are not lowered for them."
    if others := len(season.events) - len(results):
        remark += (
            f" Not shown, for want of a target or of any whole result: {counted(others, 'event')}."
        )
    found.blocks.append(remark)
    return found


def every_event(season: Season) -> Section:
    found = Section("Every event", [])
    has_targets = any(each.target_w for each in season.events)
    header = ["Event", "Start", "Hours", "Asked to", "Homes", "Left out", "°C"]
    header += [*columns("Delivered, kW"), *["Target, kW"] * has_targets]
    more = ["Baseline, kWh", "Measured, kWh", *columns("Reduction, kWh")]
    more += ["Homes with a net", "Their reduction, kWh", "Pre-heat, kWh", "Rebound, kWh"]
    rows, details = [], []
    for each, power_kw in zip(season.events, _delivered_kw(season.events).T, strict=True):
        event, energy = each.event, each.energy
        row: list[object] = [event.id, local(season, event.start), fixed(each.hours, 2)]
        row.append(ASKED[event.direction])
        row += [len(each.homes), each.left_out.total(), fixed(season.outdoor_c(event), 1)]
        rows.append([*row, *cells(power_kw, 1), *[_kilo(each.target_w, 1)] * has_targets])
        reduction_wh, preheat_wh, rebound_wh = each.net_parts_wh if each.net_homes else [None] * 3
        sums_wh = (
            energy.baseline_wh,
            energy.actual_wh,
            energy.reduction_wh,
            energy.low_wh,
            energy.high_wh,
        )
        net_wh = reduction_wh, preheat_wh if season.settings.preheat_slots else None, rebound_wh
        details.append([*rows[-1], *map(_kilo, sums_wh), each.net_homes, *map(_kilo, net_wh)])
    found.blocks.append(Rows(header, rows))
    found.table("Events", Rows(header + more, details), on_page=False)
    return found


def _kilo(value: float | None, decimals: int = 3) -> object:
    return None if value is None else fixed(value / 1000, decimals)


def _targets_kw(results: list[EventResult]) -> Floats:
    return np.array([(each.target_w or np.nan) / 1000 for each in results])


def _delivered_kw(results: list[EventResult]) -> Floats:
    """`[value, low or high, event]`"""
    energies_kwh: Floats = np.array([each.delivered_kwh for each in results]).T
    return np.asarray((energies_kwh - _beyond_kwh(results)) / [each.hours for each in results])


def _beyond_kwh(results: list[EventResult]) -> Floats:
    return np.array([each.sign * each.beyond_wh / 1000 for each in results])


def _draw(season: Season, results: list[EventResult], figure: "Figure") -> None:
    axes, places = figure.subplots(), np.arange(len(results))
    value, low, high = _delivered_kw(results)
    axes.vlines(places, low, high, color=plots.SKY, label="90% range")
    axes.plot(places, value, "o", color=plots.BLUE, ms=4, label="Delivered")
    axes.hlines(_targets_kw(results), places - 0.45, places + 0.45, color=plots.RED, label="Target")
    axes.axhline(0, color=plots.GREY, linewidth=0.8)
    shown = places[:: -(-len(places) // 8)]
    starts = (wall_time(season.calendar.zone, results[at].event.start) for at in shown)
    axes.set_xticks(shown, [f"{start.day} {start:%b}" for start in starts])
    axes.set(xlabel="Events, in order of time", ylabel="Fleet, kW")
    legend(figure)
