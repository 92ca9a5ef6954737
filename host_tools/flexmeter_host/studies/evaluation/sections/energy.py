"""What is left of the reduction once pre-heating and rebound are taken off."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from flexmeter.units import HOUR_SLOTS
from flexmeter_host.arrays import W_PER_KWH, Floats
from flexmeter_host.output import plots
from flexmeter_host.output.document import Rows
from flexmeter_host.output.formats import fixed
from flexmeter_host.studies.evaluation.means import Mean, mean_by_day
from flexmeter_host.studies.evaluation.season import EventResult, Season
from flexmeter_host.studies.evaluation.sections import (
    ASKED,
    NO_RESULT,
    Section,
    cells,
    columns,
    legend,
    number,
    with_interval,
)
from flexmeter_host.studies.evaluation.trials import Trials

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PARTS = ("Reduction", "Pre-heat", "Rebound", "Net")
_REPORTED, _WINDOW = "As reported", "All hours around"
Balance = tuple[Mean, int]
"""kWh a home and event for each of `_PARTS`, and how many results it rests on."""


def section(season: Season, trials: Trials | None) -> Section:
    found = Section("Net energy", [] if season.by_direction else [NO_RESULT])
    balances: dict[str, dict[str, Balance]] = {}
    for way, results in season.by_direction.items():
        both = {_REPORTED: _as_reported(season, results)}
        if trials:
            both[_WINDOW] = _in_window(season, results, trials)
        if known := {name: balance for name, balance in both.items() if balance[1]}:
            balances[way] = known
            found.findings.append(_finding(way, known))
        else:
            found.findings.append(
                f"The net energy of the events to {ASKED[way]} cannot be given, because no home "
                "was measured until its rebound had ended."
            )
    if balances:
        found.plot("Reduction, pre-heat, rebound and net energy", partial(_draw, balances), 2.9)
        rows = [
            [ASKED[way], name, part, count, *cells((value, low, high)), fixed(value * count, 1)]
            for way, known in balances.items()
            for name, (mean, count) in known.items()
            for part, value, low, high in zip(_PARTS, *mean, strict=True)
            if not np.isnan(value)
        ]
        header = "Asked to", "Counted", "Part", "Results", *columns("kWh a home and event")
        nets = frozenset(index for index, row in enumerate(rows) if row[2] == "Net")
        found.table("Net energy", Rows((*header, "In all, kWh"), rows, marked=nets))
        found.blocks.append(_definitions(season, trials))
    return found


def _balance(season: Season, results: list[EventResult], kwh: Floats, homes: Floats) -> Balance:
    """`kwh` is `[event, reduction, pre-heat or rebound]`, summed over `homes`."""
    parts_kwh = np.column_stack([kwh, kwh @ [1, -1, -1]])
    return mean_by_day(parts_kwh, homes[:, None], season.days(results)), round(homes.sum())


def _as_reported(season: Season, results: list[EventResult]) -> Balance:
    kwh = np.array([each.net_parts_wh for each in results]) / 1000
    mean, count = _balance(season, results, kwh, np.array([each.net_homes for each in results]))
    if not any(len(each.before_w) for each in results):
        for values in mean:
            values[1] = np.nan  # not measured, which is not zero
    return mean, count


def _in_window(season: Season, results: list[EventResult], trials: Trials) -> Balance:
    before, after = trials.plan.before, trials.plan.after
    homes, baseline_w, actual_w = trials.profile[:, [season.events.index(e) for e in results]]
    excess_kwh = (actual_w - baseline_w) / W_PER_KWH
    parts = -excess_kwh[:, before:-after], excess_kwh[:, :before], excess_kwh[:, -after:]
    kwh = np.column_stack([part.sum(axis=1) for part in parts])
    return _balance(season, results, kwh, homes[:, before])


def _finding(way: str, known: dict[str, Balance]) -> str:
    nets = {name: Mean(*(each[-1] for each in mean)) for name, (mean, _) in known.items()}
    name = _WINDOW if _WINDOW in nets else _REPORTED
    net = nets[name]
    basis = "all the hours around it" if name == _WINDOW else "the reported rebound"
    size = with_interval(net.times(-1 if net.value < 0 else 1), " kWh")
    text = f"Over an event to {ASKED[way]} and {basis}, a home uses {size} {_way_of(net)} in all."
    if not (net.low > 0 or net.high < 0):
        text += " So it cannot be shown that such events save or cost energy."
    if len(nets) > 1:
        reported = nets[_REPORTED]
        text += f" As reported, it is {number(abs(reported.value))} kWh {_way_of(reported)}."
    return text


def _way_of(net: Mean) -> str:
    return "more" if net.value < 0 else "less"


def _definitions(season: Season, trials: Trials | None) -> str:
    whole = sum(each.net_homes for each in season.events)
    none_found = sum(each.marks["no_rebound_found"] for each in season.events)
    unknown = sum(len(each.homes) for each in season.events) - whole
    rebound = (
        "the first unbroken stretch in which a home makes up for the event. That takes some "
        "chance for rebound, and misses what comes back later"
    )
    if not season.settings.rebound_start_slots:
        hours = season.settings.rebound_max_slots / HOUR_SLOTS
        rebound = f"load less baseline in the {hours:g} h after the event, or up to the next one"
    text = (
        "Net energy is reduction less pre-heat less rebound, and is positive where energy was "
        f"saved. As reported, a rebound is {rebound}."
    )
    if none_found:
        text += f" In {none_found:,} of {whole:,} results none was found, which is counted as 0."
    if unknown:
        text += f" In {unknown:,} more, the rebound or pre-heat is unknown; those are left out."
    if not season.settings.preheat_slots:
        text += " The reports have no pre-heat, because preheat_slots is not set."
    if trials:
        text += (
            f" “{_WINDOW}” takes every quarter of an hour, above the baseline or below it, from "
            f"{trials.plan.before / HOUR_SLOTS:g} h before an event to "
            f"{trials.plan.after / HOUR_SLOTS:g} h after it, or to the next event."
        )
    return text


def _draw(balances: dict[str, dict[str, Balance]], figure: "Figure") -> None:
    panels = figure.subplots(1, len(balances), squeeze=False, sharey=True)[0]
    colours = {_REPORTED: plots.SKY, _WINDOW: plots.GREEN}
    for axes, (way, known) in zip(panels, balances.items(), strict=True):
        width = 0.7 / len(known)
        for index, (name, ((value, low, high), _)) in enumerate(known.items()):
            places = np.arange(len(_PARTS)) + width * (index + 0.5) - 0.35
            axes.bar(places, value, width, color=colours[name], label=name)
            if not np.isnan(low).all():
                axes.vlines(places, low, high, color=plots.INK, label="90% interval")
        axes.axhline(0, color=plots.GREY, linewidth=0.8)
        axes.set_xticks(range(len(_PARTS)), _PARTS)
        axes.grid(axis="x", visible=False)
        axes.set_title(f"Asked to {ASKED[way]}")
    panels[0].set_ylabel("kWh a home and event")
    legend(figure)
