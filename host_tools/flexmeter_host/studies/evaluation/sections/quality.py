"""How much of the programme was measured, and what was left out."""

from collections import Counter
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from flexmeter.units import DAY_S, SLOT_S
from flexmeter_host.aggregator.results import preheating
from flexmeter_host.calendars import wall_time
from flexmeter_host.output import plots
from flexmeter_host.output.document import Rows
from flexmeter_host.output.formats import counted, fixed
from flexmeter_host.output.reasons import STATUSES
from flexmeter_host.studies.evaluation.season import Season
from flexmeter_host.studies.evaluation.sections import Section, legend, number
from flexmeter_host.studies.fleet import Fleet
from flexmeter_host.studies.outcome import step_slots

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WHY = {
    **{name: reason.sentence for name, reason in STATUSES.items()},
    "missing": "No report or reading has come.",
    "held": "The report failed a check, and has not been released.",
    "impossible": "A figure is beyond what a home can use.",
}
_MARKS = {
    "implausible": "were adjusted by a factor outside 0.5 to 2. They are in these figures, as in "
    "the programme's totals, but are unreliable and are never paid",
    "split_reading": "are of an event that starts or ends inside one of the meter's readings, so "
    "their response comes out too small",
    "provisional": "are provisional: their rebound was still open",
}
_WELL_COVERED = 0.95


def section(season: Season) -> Section:
    whole = sum(len(each.homes) for each in season.events)
    left_out = sum((each.left_out for each in season.events), Counter[str]())
    asked = whole + left_out.total()
    finding = f"All {asked:,} results, one for each home in each event, are whole and count."
    if asked == 1:
        finding = "The one result is whole and counts."
    if left_out:
        finding = (
            f"{whole:,} of {asked:,} results, one for each home in each event, are whole and count "
            f"({whole / asked:.1%}). The others are left out, and are not taken as zero."
        )
    found = Section("Data quality", [finding])
    rows: list[list[object]] = [["Counted", whole, fixed(100 * whole / asked, 1)]]
    for name, count in left_out.most_common():
        why = _WHY.get(name, name).rstrip(".")
        rows.append([f"Left out: {why[0].lower()}{why[1:]}", count, fixed(100 * count / asked, 1)])
    found.table("Results counted", Rows(("Result", "Count", "Share, %"), rows), bool(left_out))
    if left_out and whole:
        found.blocks.append(
            f"If the homes that are left out did as the others, the true totals are "
            f"{left_out.total() / whole:.1%} larger than those given here."
        )
        found.plot("Homes counted and left out in each event", partial(_draw, season), 2.4)
    marks = sum((each.marks for each in season.events), Counter[str]())
    found.blocks += [
        f"{marks[key]:,} results {words}." for key, words in _MARKS.items() if marks[key]
    ]
    methods = sum((each.methods for each in season.events), Counter[str]())
    if len(methods) > 1:
        used = ", ".join(f"{name} {count:,}" for name, count in methods.most_common())
        found.blocks.append(f"The results were made by different methods: {used}.")
    warnings = preheating.warnings(each.unmeasured_preheat for each in season.events)
    found.findings += [f"Warning: {text}. For files, give --preheat-slots." for text in warnings]
    found.blocks += season.notes
    if season.fleet is None:
        found.blocks.append(
            f"The time between events cannot be checked, because {season.no_intervals}."
        )
    else:
        found.table("Intervals", _intervals(season, season.fleet))
    return found


def _intervals(season: Season, fleet: Fleet) -> Rows:
    """Each home from its first reading to its last, so that joining late is no gap."""
    load = fleet.load
    known = ~np.isnan(load.values)
    has_any = known.any(axis=0)
    spans = (load.slots - known[::-1].argmax(axis=0) - known.argmax(axis=0)) * has_any
    shares = known.sum(axis=0) / np.maximum(spans, 1)
    lowest_w, highest_w = np.fmin.reduce(load.values), np.fmax.reduce(load.values)
    first_s = load.start_s + SLOT_S * int(known.any(axis=1).argmax())
    with_temperature = sum(not np.isnan(season.outdoor_c(each.event)) for each in season.events)
    rows: list[tuple[str, object]] = [
        ("Homes whose intervals were examined, with any control group", len(load.names)),
        (
            "Days of load before the first event",
            max(0, season.events[0].event.start - first_s) // DAY_S,
        ),
        ("Longest step of the readings, minutes", 15 * step_slots(fleet, season.events[-1].event)),
        ("Quarters of an hour measured, %", fixed(100 * known.sum() / max(spans.sum(), 1), 1)),
        (f"Homes with under {_WELL_COVERED:.0%} measured", int((shares < _WELL_COVERED).sum())),
        ("Homes whose reading never changes", int((lowest_w == highest_w).sum())),
        ("Homes that feed power in", int((lowest_w < 0).sum())),
        ("Highest quarter of an hour, kW", fixed(np.fmax.reduce(highest_w) / 1000, 1)),
        (
            f"Events with an outdoor temperature, of {number(len(season.events), 0)}",
            with_temperature,
        ),
    ]
    return Rows(("Measurements", "Value"), rows, "lr")


def _draw(season: Season, figure: "Figure") -> None:
    from matplotlib.ticker import MaxNLocator

    axes, places = figure.subplots(), np.arange(len(season.events))
    whole = [len(each.homes) for each in season.events]
    others = [each.left_out.total() for each in season.events]
    axes.bar(places, whole, 0.85, color=plots.SKY, label="Counted")
    axes.bar(places, others, 0.85, bottom=whole, color=plots.RED, label="Left out")
    shown = places[:: -(-len(places) // 8)]
    starts = (wall_time(season.calendar.zone, season.events[at].event.start) for at in shown)
    axes.set_xticks(shown, [f"{start.day} {start:%b}" for start in starts])
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(axis="x", visible=False)
    axes.set(title=f"Homes in each of the {counted(len(places), 'event')}", ylabel="Homes")
    legend(figure)
