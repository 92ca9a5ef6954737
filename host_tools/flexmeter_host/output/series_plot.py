"""Draws series on the 15-minute grid, with events as bands, so that a misreading shows."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from flexmeter.events import DECREASE, Event
from flexmeter.units import SLOT_S
from flexmeter_host.arrays import Floats, Ints
from flexmeter_host.output import plots

_MOST_LINES = 6


def plot_series(
    path: Path,
    title: str,
    axis: str,
    series: tuple[Ints, list[str], Floats] | None,
    events: Sequence[Event],
    tz: str | None,
) -> None:
    """`series` is the starts, the names and `values[slot, name]`. Many are drawn as their mean."""
    with plots.figure() as figure:
        axes = figure.subplots()
        if series:
            starts_s, names, values = series
            if len(names) > _MOST_LINES:
                counts = np.count_nonzero(~np.isnan(values), axis=1)
                values = (np.nansum(values, axis=1) / np.where(counts, counts, np.nan))[:, None]
                names = [f"Mean of {len(names)}"]
            times = np.append(starts_s, starts_s[-1] + SLOT_S).astype("datetime64[s]")
            lines = axes.step(times, np.vstack([values, values[-1]]), where="post", linewidth=0.9)
            figure.legend(lines, [name[:40] for name in names], loc="outside lower left", ncols=3)
        else:
            axes.set_yticks([])
        for event in events:
            start, end = np.array([event.start, event.end], "datetime64[s]")
            colour = plots.ORANGE if event.direction == DECREASE else plots.GREEN
            axes.axvspan(start, end, color=colour, alpha=0.3)
        locator = AutoDateLocator(tz)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, tz))  # type: ignore[no-untyped-call]
        axes.set(title=title, ylabel=axis, xlabel=tz or "UTC")
    plots.save(figure, path)
