"""The baseline methods side by side: their errors where nothing happened, and their results."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from flexmeter.events import DECREASE
from flexmeter.settings import Settings
from flexmeter_host.output import plots
from flexmeter_host.output.document import Rows
from flexmeter_host.output.formats import counted, fixed
from flexmeter_host.studies.evaluation.means import Mean, mean_by_day
from flexmeter_host.studies.evaluation.season import Season, delivered_kwh
from flexmeter_host.studies.evaluation.sections import (
    ASKED,
    FEW_RANGES,
    Section,
    cells,
    columns,
    number,
    with_interval,
)
from flexmeter_host.studies.evaluation.trials import Trials

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PLACEBO_DAYS_NEEDED = 5
# The method and its adjustment, and what it is in a few words.
COMPARED = {
    ("thermal", None): "the home's usual day, moved by the weather and by its last 24 hours",
    ("mid4of6", None): "the middle 4 of the last 6 days of the same kind",
    ("mid4of6", "additive"): "mid4of6, shifted to meet the load shortly before the event",
    ("high5of10", None): "the highest 5 of the last 10 days",
    ("low5of10", None): "the lowest 5 of the last 10 days",
    ("ema", None): "a moving average of past days",
    ("linear", None): "a regression on the outdoor temperature",
    ("p376", None): "the British market's rule BL01",
}


@dataclass(frozen=True)
class _Score:
    """In kW a home."""

    name: str
    is_own: bool
    home_error: float
    fleet_error: Mean
    bias: Mean


def label(settings: Settings) -> str:
    is_usual = settings.adjust == Settings({"method": settings.name}).adjust
    return settings.name if is_usual else f"{settings.name}, {settings.adjust}"


def section(season: Season, trials: Trials | None) -> Section:
    found = Section("The methods side by side", [])
    found.blocks.append(
        "A baseline is what a home would have used without the event. This report's method is "
        f"{label(season.settings)}. {' '.join(_key([season.settings]))}".rstrip()
    )
    if trials is None:
        found.findings.append(
            f"Placebo errors cannot be given, because {season.no_intervals}: they need the load "
            "of days without events."
        )
        _as_reported(found, season)
    else:
        _placebo_errors(found, season, trials)
        _as_measured(found, season, trials)
        found.blocks += _key(trials.plan.methods[1:])
    _control_group(found, season)
    _rested_homes(found, season)
    return found


def _key(methods: list[Settings]) -> list[str]:
    used = {label(each) for each in methods}
    words = {label(Settings({"method": m, "adjust": a})): text for (m, a), text in COMPARED.items()}
    said = [f"“{name}” is {text}." for name, text in words.items() if name in used]
    if any(each.adjust == "multiplicative" for each in methods):
        said.append(
            "A multiplicative adjustment is made for each home here, where a compressor that "
            "starts or stops makes it wild. On a pool's sum it does far better."
        )
    return [" ".join(said)] if said else []


def _placebo_errors(found: Section, season: Season, trials: Trials) -> None:
    plan = trials.plan
    homes, load_w, errors_w, sizes_w = trials.placebo
    days = np.array([season.calendar.day(start_s) for start_s, _ in plan.placebos], np.int64)
    counts = [len(np.unique(days[own > 0])) for own in homes]
    if counts[0] < PLACEBO_DAYS_NEEDED:
        found.findings.append(
            f"Placebo errors cannot be given. They need {PLACEBO_DAYS_NEEDED} days without events "
            f"that have enough history for a baseline, and there are {counts[0]}."
        )
        return
    scores = [
        _Score(
            name=label(settings),
            is_own=index == 0,
            home_error=sizes_w[index].sum() / homes[index].sum() / 1000,
            fleet_error=mean_by_day(abs(errors_w[index]) / 1000, homes[index], days),
            bias=mean_by_day(errors_w[index] / 1000, homes[index], days),
        )
        for index, settings in enumerate(plan.methods)
        if counts[index] >= PLACEBO_DAYS_NEEDED
    ]
    own, usual_kw = scores[0], load_w[0].sum() / homes[0].sum() / 1000
    scores.sort(key=lambda score: score.fleet_error.value)
    found.findings.append(_verdict(own, scores[0]))
    found.blocks.append(
        f"A placebo event is one in which nothing was asked, so the measured load is the true "
        f"baseline. These lie at {', '.join(plan.hours)} on {counted(counts[0], 'day')} without "
        f"events, when a home used {number(usual_kw)} kW on average. A positive bias is a baseline "
        "that is too high, and so overstates a reduction. All figures are in kW a home."
    )
    found.plot(
        "Each method's placebo error and bias", partial(_draw, scores), 1.1 + 0.27 * len(scores)
    )
    header = "Method", "One home's error", *columns("Fleet's error"), *columns("Bias")
    rows = [
        [each.name, fixed(each.home_error), *cells(each.fleet_error, 3), *cells(each.bias, 3)]
        for each in scores
    ]
    found.table(
        "Placebo errors, kW a home", Rows(header, rows, marked=frozenset({scores.index(own)}))
    )
    if lacking := [
        label(each) for each, n in zip(plan.methods, counts, strict=True) if n < PLACEBO_DAYS_NEEDED
    ]:
        cause = "temperature" if season.outdoor is None else "temperature or history"
        found.blocks.append(f"Not compared, for want of {cause}: {'; '.join(lacking)}.")


def _verdict(own: _Score, best: _Score) -> str:
    lean = "Its bias cannot be told from zero"
    if own.bias.low > 0 or own.bias.high < 0:
        lean = f"Its baseline is too {'high' if own.bias.value > 0 else 'low'} on average"
    rival = "No method that was compared misses by less."
    if best is not own:
        rival = f"The smallest miss is {number(best.fleet_error.value, 3)} kW, by {best.name}."
    return (
        f"On days without events, {own.name} misses the fleet's load by "
        f"{with_interval(own.fleet_error, ' kW a home', 3)}. {lean}: "
        f"{with_interval(own.bias, ' kW', 3)}. {rival}"
    )


def _as_measured(found: Section, season: Season, trials: Trials) -> None:
    rows: list[list[object]] = []
    marked: set[int] = set()
    for way, results in season.by_direction.items():
        places = [season.events.index(each) for each in results]
        hours = np.array([each.hours for each in results])
        homes, reductions_w = trials.measured[:, :, places]
        means = {}
        for index, settings in enumerate(trials.plan.methods):
            # A method that can do few of the events is not on equal terms with the others.
            if homes[index].any() and 2 * homes[index].sum() >= homes[0].sum():
                sums_kwh = results[0].sign * reductions_w[index] * hours / 1000
                mean = mean_by_day(sums_kwh, homes[index] * hours, season.days(results))
                means[label(settings)] = mean.value
                marked |= {len(rows)} if index == 0 else set()
                rows.append([label(settings), ASKED[way], int(homes[index].sum()), *cells(mean)])
        if len(means) > 1:
            low, high = (pick(means, key=means.__getitem__) for pick in (min, max))
            found.findings.append(
                f"In the events to {ASKED[way]}, the methods find from {number(means[low])} kW a "
                f"home ({low}) to {number(means[high])} kW ({high})."
            )
    if rows:
        found.blocks.append("Each method, run on the intervals of the real events, finds this:")
        header = "Method", "Asked to", "Results", *columns("Delivered, kW a home")
        found.table("Delivery by method", Rows(header, rows, marked=frozenset(marked)))


def _as_reported(found: Section, season: Season) -> None:
    """Gateways can report other methods beside their own."""
    rows = []
    for way, results in season.by_direction.items():
        hours, days = np.array([each.hours for each in results]), season.days(results)
        for name in sorted({name for each in results for name in each.beside}):
            homes, *sums_wh = np.array([each.beside.get(name, (0, 0, 0)) for each in results]).T
            theirs, own = (
                mean_by_day(results[0].sign * each / 1000, homes * hours, days) for each in sums_wh
            )
            rows.append([name, ASKED[way], int(homes.sum()), *cells(theirs), fixed(own.value, 2)])
    if rows:
        found.blocks.append("The gateways have reported these methods beside their own:")
        header = "Method", "Asked to", "Results", *columns("Delivered, kW a home"), "By their own"
        found.table("Delivery by method", Rows(header, rows))


def _control_group(found: Section, season: Season) -> None:
    if results := [each for each in season.events if each.control_homes]:
        sums_kwh = [(each.control.reduction_wh or 0) / 1000 for each in results]
        weights = [each.control_homes * each.hours for each in results]
        bias = mean_by_day(sums_kwh, weights, season.days(results))
        found.findings.append(
            f"The control group of {counted(max(each.control_homes for each in results), 'home')} "
            f"did nothing in the events, and the baseline credits it with a reduction of "
            f"{with_interval(bias, ' kW a home')}. That is the method's error on the real days."
        )


def _rested_homes(found: Section, season: Season) -> None:
    rows = []
    for each in season.randomised:
        sign = 1 if each.direction == DECREASE else -1
        compared, reported = (
            delivered_kwh(energy, sign) for energy in (each.compared, each.reported)
        )
        too_few = "no interval, since too few homes have rested"
        found.findings.append(
            f"Homes that rested by lot give a check that needs no baseline. Against them, "
            f"{counted(each.events, 'event')} to {ASKED[each.direction]} delivered "
            f"{with_interval(compared, ' kWh', 1, too_few)}; "
            f"by the baselines, {with_interval(reported, ' kWh', 1, FEW_RANGES)}."
        )
        rows.append([ASKED[each.direction], each.events, *cells(compared, 1), *cells(reported, 1)])
    if rows:
        header = (
            "Asked to",
            "Events",
            *columns("Against rested homes, kWh"),
            *columns("By baselines, kWh"),
        )
        found.table("Rested homes", Rows(header, rows))


def _draw(scores: list[_Score], figure: "Figure") -> None:
    left, right = figure.subplots(1, 2, sharey=True)
    places = np.arange(len(scores))
    colours = [plots.BLUE if each.is_own else plots.GREY for each in scores]
    for axes, means in ((left, [s.fleet_error for s in scores]), (right, [s.bias for s in scores])):
        values, lows, highs = np.array(means).T
        axes.hlines(places, lows, highs, colours)
        axes.scatter(values, places, color=colours, zorder=3)
        axes.axvline(0, color=plots.INK, linewidth=0.8)
        axes.set_xlabel("kW a home, with its 90% interval")
    left.set_yticks(places, [each.name for each in scores])
    left.set(title="Error of the fleet's sum", ylim=(len(scores) - 0.5, -0.5))
    right.set_title("Bias")
