"""Tables, findings and plots of fleet baselines."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from flexmeter.units import DAY_SLOTS, HOUR_SLOTS, SLOT_S
from flexmeter_host.baseline.preheating import preheating_warnings
from flexmeter_host.calendars import wall_time
from flexmeter_host.files.table import listed
from flexmeter_host.output import plots
from flexmeter_host.output.formats import iso_stamp, kilo
from flexmeter_host.output.reasons import remarks
from flexmeter_host.output.writers import ResultRow, result_table
from flexmeter_host.studies.baselines import FleetBaseline
from flexmeter_host.studies.outcome import ABSENT, GAP, LEAST_HOMES, NO_HISTORY, FleetResult
from flexmeter_host.studies.report import Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from flexmeter_host.studies.elastic_net import ElasticNet

SLOT_COLUMNS = ("event", "start", "homes", "baseline_kw", "actual_kw", "low_kw", "high_kw")
BAND_COLUMNS = ("time", "low_kw", "high_kw")
LEFT_OUT_COLUMNS = ("event", "home", "reason")

_LEFT_OUT = {
    GAP: "a gap in the event",
    NO_HISTORY: "too little other load (5 days will do; matching needs 3/4 of the same day)",
    ABSENT: "no data yet, or any more",
}


def baseline_report(result: FleetBaseline) -> Report:
    """The table is result CSV."""
    rows = [outcome.row for outcome in result.outcomes]
    table = result_table(rows, preheat=result.settings.preheat_slots > 0)
    title = f"Fleet baseline by {result.settings.name}"
    return Report(title, *table, findings(result), partial(_draw, result), 6.4)


def rows_report(title: str, rows: list[ResultRow], *, preheat: bool = False) -> Report:
    """Result CSV of several homes or groups."""
    table = result_table(rows, preheat=preheat)
    return Report(title, *table, [*remarks(rows)], partial(_draw_rows, rows), 5)


def findings(result: FleetBaseline) -> list[str]:
    counts = [outcome.homes for outcome in result.outcomes if outcome.homes] or [0]
    span = " to ".join(map(str, sorted({min(counts), max(counts)})))
    said = [f"Each event's baseline and actual load are sums over the same {span} homes."]
    for reason, text in _LEFT_OUT.items():
        hit = [[h for h, why in o.left_out.items() if why == reason] for o in result.outcomes]
        if homes := list(dict.fromkeys(home for each in hit for home in each)):
            events = f"{sum(map(bool, hit))} of {len(hit)} events"
            said.append(f"Left out of {events} for {text}: {listed(homes)}.")
    if result.model:
        said += _model_findings(result.model)
    rows = [outcome.row for outcome in result.outcomes]
    if any(row.status == "incomplete" for row in rows):
        said.append(f"A sum that lacks over {1 - LEAST_HOMES:.0%} of its homes is incomplete too.")
    said += preheating_warnings(result.fleet.inputs, result.fleet.calendar, result.settings)
    return [*said, *remarks(rows)]


def slot_rows(outcomes: Iterable[FleetResult]) -> Iterator[list[object]]:
    """Under `SLOT_COLUMNS`. Low and high are the baseline's 95% band, where the method has one."""
    for each in outcomes:
        band_w = np.full((2, each.event.slots), np.nan) if each.band_w is None else each.band_w
        for index, powers_w in enumerate(zip(each.baseline_w, each.actual_w, *band_w, strict=True)):
            start = iso_stamp(each.event.start + index * SLOT_S)
            yield [each.event.id, start, each.homes, *map(kilo, powers_w)]


def band_rows(model: "ElasticNet") -> Iterator[list[object]]:
    """Under `BAND_COLUMNS`: 95% of actual less baseline, by local time of day."""
    for slot, bounds_w in enumerate(model.band_by_time_w().T):
        hour, quarter = divmod(slot, HOUR_SLOTS)
        yield [f"{hour:02}:{15 * quarter:02}", *map(kilo, bounds_w)]


def left_out_rows(outcomes: Iterable[FleetResult]) -> Iterator[list[object]]:
    """Under `LEFT_OUT_COLUMNS`."""
    return ([each.event.id, *pair] for each in outcomes for pair in each.left_out.items())


def _model_findings(model: "ElasticNet") -> Iterator[str]:
    fit = model.fit
    yield (
        f"Trained on {model.days} days without events. Cross-validation chose lambda "
        f"{fit.strength:.2g} and alpha (the ridge's share) {fit.ridge_share}, which keep "
        f"{np.count_nonzero(fit.coefficients)} of {len(fit.coefficients)} terms."
    )
    if model.fleet.inputs.temperature is None:
        yield "With no --temperature the model knows only the calendar, and misses cold spells."
    if model.block_days > 7:
        yield (
            "Events lie far from the days without events, so their misses may all lean one way "
            "and their ranges hold less often; leave a day a week free of events."
        )


def _draw(result: FleetBaseline, figure: "Figure") -> None:
    axes = figure.subplot_mosaic([["all", "all"], ["one", "band" if result.model else "one"]])
    known = [each for each in result.outcomes if each.row.reduction_wh is not None]
    axes["all"].set(title=f"Reduction by {result.settings.name}, with its 90% range", ylabel="kWh")
    if known:
        _draw_reductions(axes["all"], known)
        _draw_event(axes["one"], result, max(known, key=lambda o: abs(o.row.reduction_wh or 0)))
    if result.model:
        low_kw, high_kw = result.model.band_by_time_w() / 1000
        hours = np.arange(DAY_SLOTS + 1) / HOUR_SLOTS
        axes["band"].use_sticky_edges = False
        axes["band"].stairs(high_kw, hours, baseline=low_kw, fill=True, alpha=0.25)
        axes["band"].set(title="95% of actual less baseline, by time of day", ylabel="kW")
        axes["band"].set(xlabel="Local hour", xlim=(0, 24), xticks=range(0, 25, 3))


def _draw_reductions(axes: "Axes", outcomes: list[FleetResult]) -> None:
    from matplotlib import dates

    times = np.array([each.event.start for each in outcomes], "datetime64[s]")
    figures_wh = [(o.row.reduction_wh, o.row.low_wh, o.row.high_wh) for o in outcomes]
    kwh, low_kwh, high_kwh = np.array(figures_wh, float).T / 1000
    axes.axhline(0, color=plots.GREY, lw=1)
    axes.vlines(times, low_kwh, high_kwh, color=plots.SKY)
    whole = np.array([each.row.status == "ok" for each in outcomes])
    axes.plot(times[whole], kwh[whole], "o", color=plots.BLUE, ms=4)
    if not whole.all():
        axes.plot(times[~whole], kwh[~whole], "x", color=plots.RED, label="Incomplete")
        axes.legend()
    formatter = dates.ConciseDateFormatter(axes.xaxis.get_major_locator())  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_formatter(formatter)


def _draw_event(axes: "Axes", result: FleetBaseline, outcome: FleetResult) -> None:
    event, zone = outcome.event, result.fleet.calendar.zone
    edges = np.arange(event.slots + 1)
    if outcome.band_w is not None and np.isfinite(outcome.band_w).all():
        low_kw, high_kw = outcome.band_w / 1000
        axes.stairs(high_kw, edges, baseline=low_kw, fill=True, alpha=0.25, label="95% band")
    for label, colour, power_w in (
        ("Baseline", plots.BLUE, outcome.baseline_w),
        ("Actual", plots.INK, outcome.actual_w),
    ):
        axes.stairs(power_w / 1000, edges, baseline=None, color=colour, lw=1.8, label=label)
    ticks = edges[:: 1 + event.slots // 6]
    times = [wall_time(zone, event.start + tick * SLOT_S) for tick in ticks.tolist()]
    axes.set_xticks(ticks, [f"{time:%H:%M}" for time in times])
    axes.set(title=f"The largest change: {event.id[:30]}, {times[0]:%Y-%m-%d}", ylabel="kW")
    axes.set(xlabel="Local time", xlim=(0, event.slots), ylim=(min(axes.get_ylim()[0], 0), None))
    axes.legend(ncols=3, loc="lower center")


def _draw_rows(rows: Sequence[ResultRow], figure: "Figure") -> None:
    axes = figure.subplots()
    pairs_wh = [(row.baseline_wh, row.actual_wh) for row in rows if row.status == "ok"]
    baseline_kwh, actual_kwh = np.array(pairs_wh, float).reshape(-1, 2).T / 1000
    axes.scatter(baseline_kwh, actual_kwh, 12, alpha=0.5, lw=0, rasterized=len(rows) > 5000)
    axes.axline((0, 0), slope=1, color=plots.GREY, label="No change")
    axes.set(title="Each home and event", xlabel="Baseline, kWh", ylabel="Actual, kWh")
    axes.legend()
