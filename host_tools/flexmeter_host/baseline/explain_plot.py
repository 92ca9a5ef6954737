"""Draws one home's event, and writes its explanation to hand over."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from flexmeter.events import DECREASE
from flexmeter.units import HOUR_SLOTS, SLOT_S
from flexmeter_host.baseline.case import EVENT, OTHER_EVENT, PREHEAT, REBOUND, WINDOW, Case
from flexmeter_host.baseline.explain import explain, title
from flexmeter_host.output import plots
from flexmeter_host.output.document import Plot


def write_explanation(case: Case, path: Path) -> None:
    """The whole explanation as an HTML page, or the plot alone as an image."""
    description = "Baseline, its range, actual load and rebound"
    plots.write(draw(case), path, lambda svg: explain(case, Plot(svg, description)))


def draw(case: Case) -> Figure:
    with plots.figure(9.5, 4.4) as figure:
        power, energy = figure.subplots(1, 2, width_ratios=(3.6, 1))
        _draw_power(power, case)
        _draw_energy(energy, case)
        figure.legend(loc="outside lower center", ncols=4)
    return figure


def _draw_power(axes: Axes, case: Case) -> None:
    actual_kw = np.array([slot.actual_w for slot in case.slots], float) / 1000
    baseline_kw = np.array([slot.baseline_w for slot in case.slots], float) / 1000
    roles = np.array([slot.role for slot in case.slots])
    edges = np.arange(len(roles) + 1)
    axes.stairs(actual_kw, edges, baseline=None, color=plots.INK, lw=1.8, label="Actual", zorder=4)
    if np.isfinite(baseline_kw).any():
        axes.stairs(
            baseline_kw,
            edges,
            baseline=None,
            color=plots.BLUE,
            lw=1.8,
            ls="--",
            label="Baseline",
            zorder=3,
        )
    gap_kw = baseline_kw - actual_kw
    for label, colour, chosen in (
        ("Less than the baseline", plots.GREEN, (roles == EVENT) & (gap_kw > 0)),
        ("More than the baseline", plots.RED, (roles == EVENT) & (gap_kw < 0)),
        ("Rebound", plots.PURPLE, roles == REBOUND),
        ("Pre-heating", plots.GREY, roles == PREHEAT),
        ("Adjustment window", plots.SKY, roles == WINDOW),
    ):
        if chosen.any():
            at, kw, from_kw = edges[:-1][chosen], gap_kw[chosen], actual_kw[chosen]
            axes.bar(at, kw, 1, from_kw, align="edge", color=colour, alpha=0.45, lw=0, label=label)
    first = int(np.argmax(roles == EVENT))
    span = (first, first + case.event.slots)
    axes.axvspan(*span, color=plots.GREY, alpha=0.14, lw=0, label="Event", zorder=0)
    for index in np.flatnonzero(roles == OTHER_EVENT).tolist():
        axes.axvspan(index, index + 1, fc="none", ec="#d5d9dd", hatch="//", lw=0, zorder=0)
    _label_times(axes, case)
    axes.use_sticky_edges = False
    axes.update_datalim([(0, 0)])
    axes.autoscale_view()
    axes.set(xlim=(0, edges[-1]), ylabel="Power, kW", title=title(case)[:80])


def _label_times(axes: Axes, case: Case) -> None:
    times = [case.local(case.slots[0].start_s + i * SLOT_S) for i in range(len(case.slots) + 1)]
    every_h = 1 + len(times) // (12 * HOUR_SLOTS)
    ticks = [i for i, time in enumerate(times) if not time.minute and not time.hour % every_h]
    axes.set_xticks(ticks, [f"{times[index]:%H:%M}" for index in ticks])
    axes.set_xlabel(f"Local time, {case.local(case.event.start):%Y-%m-%d}")


def _draw_energy(axes: Axes, case: Case) -> None:
    """The range is one of the event's energy, not of any single slot, so it is drawn here."""
    figures = case.figures
    if figures.baseline_wh is None or figures.actual_wh is None:
        axes.set_axis_off()
        axes.set_title(f"No result:\n{figures.status.replace('_', ' ')}")
        return
    baseline_kwh, actual_kwh = figures.baseline_wh / 1000, figures.actual_wh / 1000
    names = [f"Baseline\n{baseline_kwh:.3f}", f"Actual\n{actual_kwh:.3f}"]
    axes.bar(names, [baseline_kwh, actual_kwh], 0.6, color=[plots.SKY, plots.INK])
    if figures.low_wh is not None and figures.high_wh is not None:
        low_kwh, high_kwh = (actual_kwh + wh / 1000 for wh in (figures.low_wh, figures.high_wh))
        middle, half = (high_kwh + low_kwh) / 2, (high_kwh - low_kwh) / 2
        axes.errorbar(0, middle, half, fmt="none", color=plots.BLUE, capsize=7, label="90% range")
    axes.grid(False, axis="x")
    name, sign = ("Reduction", 1) if case.event.direction == DECREASE else ("Increase", -1)
    change = f"{name} {sign * (baseline_kwh - actual_kwh):z.3f} kWh"
    axes.set(ylabel="Energy in the event, kWh", title=change)
