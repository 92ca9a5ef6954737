"""What a home delivers, against the outdoor temperature and against the hour of the day."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from flexmeter.units import HOUR_SLOTS
from flexmeter_host.arrays import Floats, Ints
from flexmeter_host.output import plots
from flexmeter_host.output.document import Rows
from flexmeter_host.output.formats import counted
from flexmeter_host.studies.evaluation.means import Mean, mean_by_day, slope_by_day
from flexmeter_host.studies.evaluation.season import EventResult, Season
from flexmeter_host.studies.evaluation.sections import (
    ASKED,
    COLOUR,
    NO_RESULT,
    Section,
    cells,
    columns,
    legend,
    number,
    with_interval,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BAND_C = 5
_LINE_DAYS, _LINE_SPREAD_C = 5, 3
Line = tuple[float, float] | None
Points = dict[str, tuple[Floats, Floats, Line]]
"""By direction: temperatures, `[kW a home, low or high, event]`, and any slope and value at 0."""


def by_temperature(season: Season) -> Section:
    found = Section("Delivery against the temperature", [] if season.by_direction else [NO_RESULT])
    points: Points = {}
    rows = []
    for way, every in season.by_direction.items():
        results = [each for each in every if not np.isnan(season.outdoor_c(each.event))]
        if not results:
            continue
        outdoor_c = np.array([season.outdoor_c(each.event) for each in results])
        weights, days = (
            np.array([each.home_hours for each in results]),
            season.days(results),
        )
        powers_kw = np.array([each.delivered_kwh for each in results]).T / weights
        line, finding = _line(way, outdoor_c, powers_kw[0], weights, days)
        points[way] = outdoor_c, powers_kw, line
        found.findings.append(finding)
        bands = np.floor(outdoor_c / _BAND_C) * _BAND_C
        for band in np.unique(bands).tolist():
            own = bands == band
            mean = mean_by_day((powers_kw[0] * weights)[own], weights[own], days[own])
            span = f"{number(band, 0)} to {number(band + _BAND_C, 0)}"
            rows.append([ASKED[way], span, int(own.sum()), *cells(mean)])
    if points:
        found.plot(
            "Delivery per home against outdoor temperature", partial(_draw_points, points), 3.2
        )
        header = "Asked to", "Outdoor, °C", "Events", *columns("Delivered, kW a home")
        found.table("By temperature", Rows(header, rows))
    elif not found.findings:
        found.findings.append(
            "Delivery cannot be set against the weather, because no event has an outdoor "
            "temperature. Give one with --temperature."
        )
    return found


def _line(way: str, outdoor_c: Floats, kw: Floats, weights: Floats, days: Ints) -> tuple[Line, str]:
    span = f"from {number(outdoor_c.min(), 1)} to {number(outdoor_c.max(), 1)} °C"
    if len(np.unique(days)) < _LINE_DAYS or np.ptp(outdoor_c) < _LINE_SPREAD_C:
        return None, (
            f"For the events to {ASKED[way]}, no trend with temperature is fitted. That needs "
            f"{_LINE_DAYS} days and {_LINE_SPREAD_C} °C of spread, and the events cover "
            f"{counted(len(np.unique(days)), 'day')}, {span}."
        )
    slope, at_zero = slope_by_day(outdoor_c, kw, weights, days)
    colder = slope.times(-1)
    is_clear = colder.low > 0 or colder.high < 0
    verdict = f"{'more' if colder.value > 0 else 'less'} in the cold" if is_clear else None
    lead = f"homes deliver {verdict}" if verdict else "delivery has no clear trend with temperature"
    change = with_interval(colder, " kW a home", 3, "no interval, since one day sets the trend")
    return (slope.value, at_zero), (
        f"Asked to {ASKED[way]}, {lead}: each degree colder adds {change}, in events {span}."
    )


def by_hour(season: Season) -> Section:
    found = Section("Delivery against the hour", [] if season.by_direction else [NO_RESULT])
    means, rows = {}, []
    for way, results in season.by_direction.items():
        sums_kw, weights = np.array([_hours_of(season, each) for each in results]).swapaxes(0, 1)
        mean = means[way] = mean_by_day(sums_kw, weights, season.days(results))
        hours = np.flatnonzero(weights.any(axis=0)).tolist()
        figures = {hour: Mean(*(each[hour] for each in mean)) for hour in hours}
        rows += [
            [ASKED[way], f"{hour:02}:00", int((weights[:, hour] > 0).sum()), *cells(figures[hour])]
            for hour in hours
        ]
        found.findings.append(_best_and_worst(way, figures))
    if means:
        found.plot("Delivery per home by the hour of the day", partial(_draw_hours, means), 2.8)
        header = "Asked to", "Hour from", "Events", *columns("Delivered, kW a home")
        found.table("By hour", Rows(header, rows))
        found.blocks.append(
            "Hours are local. They also differ in their weather, and in how far into an event they "
            "lie, so a difference need not come from the hour itself."
        )
    return found


def _hours_of(season: Season, result: EventResult) -> Floats:
    """`[kW or homes, hour]`, summed over the event's slots."""
    hours = np.array(season.calendar.slots(result.event.start, result.event.end)) // HOUR_SLOTS
    delivered_kw = result.sign * (result.baseline_w - result.actual_w) / 1000
    homes = np.bincount(hours, minlength=24) * len(result.homes)
    return np.array([np.bincount(hours, delivered_kw, 24), homes])


def _best_and_worst(way: str, figures: dict[int, Mean]) -> str:
    """Hours that have an interval come first: one lucky event is no best hour."""
    figures = {hour: each for hour, each in figures.items() if not np.isnan(each.low)} or figures
    worst, best = (pick(figures, key=lambda hour: figures[hour].value) for pick in (min, max))
    most, least = (with_interval(figures[hour], " kW a home") for hour in (best, worst))
    if best == worst:
        return (
            f"Asked to {ASKED[way]}, homes deliver {most} in the hour from {best:02}:00. No other "
            "hour has the events to compare it with."
        )
    are_apart = figures[best].low > figures[worst].high
    return (
        f"Asked to {ASKED[way]}, homes deliver most in the hour from {best:02}:00, {most}, and "
        f"least from {worst:02}:00, {least}.{'' if are_apart else ' The difference may be chance.'}"
    )


def _draw_points(points: Points, figure: "Figure") -> None:
    axes = figure.subplots()
    for way, (outdoor_c, (value, low, high), line) in points.items():
        axes.vlines(outdoor_c, low, high, color=COLOUR[way], alpha=0.25)
        marker, name = "os"[way != "decrease"], f"Event to {ASKED[way]}, with its 90% range"
        axes.plot(outdoor_c, value, marker, color=COLOUR[way], ms=4, label=name)
        if line:
            ends_c = np.array([outdoor_c.min(), outdoor_c.max()])
            axes.plot(ends_c, line[0] * ends_c + line[1], color=COLOUR[way])
    axes.axhline(0, color=plots.GREY, linewidth=0.8)
    axes.set(xlabel="Outdoor temperature during the event, °C", ylabel="Delivered, kW a home")
    legend(figure)


def _draw_hours(means: dict[str, Mean], figure: "Figure") -> None:
    axes, width = figure.subplots(), 0.9 / len(means)
    for index, (way, (value, low, high)) in enumerate(means.items()):
        known = ~np.isnan(value)
        middles = np.arange(24) + 0.05 + width * (index + 0.5)
        axes.bar(
            middles[known], value[known], width, color=COLOUR[way], label=f"Asked to {ASKED[way]}"
        )
        if not np.isnan(low).all():
            axes.vlines(middles, low, high, color=plots.INK, label="90% interval")
    axes.axhline(0, color=plots.GREY, linewidth=0.8)
    axes.set(
        xlabel="Hour of the day",
        ylabel="Delivered, kW a home",
        xlim=(0, 24),
        xticks=range(0, 25, 3),
    )
    legend(figure)
