"""The mean event of one home, from pre-heating to rebound."""

from collections import Counter
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from flexmeter.events import DECREASE
from flexmeter.units import HOUR_SLOTS
from flexmeter_host.arrays import Floats
from flexmeter_host.output import plots
from flexmeter_host.output.document import Rows
from flexmeter_host.output.formats import counted, fixed
from flexmeter_host.studies.evaluation.means import Mean, mean_by_day
from flexmeter_host.studies.evaluation.season import EventResult, Season
from flexmeter_host.studies.evaluation.sections import (
    ASKED,
    COLOUR,
    NO_RESULT,
    Section,
    cells,
    columns,
    legend,
    less_or_more,
    number,
    with_interval,
)
from flexmeter_host.studies.evaluation.trials import Trials

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLAIN_PREHEAT = 0.15
"""Of the power that is shed. A smaller rise before events may be the method's own bias."""


@dataclass(frozen=True, eq=False)
class _Shape:
    """In kW a home, by slot."""

    way: str
    before: int
    during: int
    baseline: Floats
    actual: Floats
    change: Mean
    """Actual less baseline."""
    parts: list[Mean]
    """The mean change before, during and after."""
    results: int

    @property
    def edges_h(self) -> Floats:
        return (np.arange(len(self.actual) + 1.0) - self.before) / HOUR_SLOTS


def section(season: Season, trials: Trials | None) -> Section:
    found = Section("The mean event", [] if season.by_direction else [NO_RESULT])
    rows = []
    for way, results in season.by_direction.items():
        whole = sum(len(each.homes) for each in results)
        shape = _from_intervals(season, results, trials) if trials else None
        if shape is None or (2 * shape.results < whole and shape.results < 100 * len(results)):
            shape = _from_reports(season, results)
            basis = (
                "It rests on the reports, since too few homes have whole intervals around their "
                "events. A report has only the pre-heating that the programme has set, and only "
                "the rebound by its rule, so outside the event the load itself is not known."
            )
        else:
            basis = f"It rests on {shape.results:,} of the {whole:,} results, from intervals."
            if shape.results == whole:
                basis = f"It rests on all {whole:,} results."
        if len({each.event.slots for each in results}) > 1:
            basis += f" Events of other lengths are stretched to the usual {shape.during / 4:g} h."
        found.findings.append(_finding(shape, season))
        found.plot(f"The mean event to {ASKED[way]}", partial(_draw, shape, len(results)), 3.3)
        found.blocks.append(basis)
        series = shape.edges_h, shape.baseline, shape.actual, *shape.change
        rows += [
            [
                ASKED[way],
                fixed(hour, 2),
                *cells((baseline, actual, change), 3),
                fixed(low),
                fixed(high),
            ]
            for hour, baseline, actual, change, low, high in zip(*series, strict=False)
        ]
    header = "Asked to", "Hours from the start", "Baseline, kW a home", "Measured, kW a home"
    if rows:
        found.table("Mean event", Rows((*header, *columns("Measured less baseline")), rows), False)
    return found


def _from_intervals(season: Season, results: list[EventResult], trials: Trials) -> _Shape | None:
    plan, layers = trials.plan, []
    for each in results:
        homes, baseline_w, actual_w = trials.profile[:, season.events.index(each)]
        slots = np.r_[: plan.before + each.event.slots, -plan.after : 0]
        layers.append(np.array([homes, baseline_w, actual_w, actual_w - baseline_w])[:, slots])
    shape = _shape(season, results, layers, plan.before, plan.after)
    return shape if shape.results else None


def _from_reports(season: Season, results: list[EventResult]) -> _Shape:
    before = max(len(each.before_w) for each in results)
    after, layers = season.settings.rebound_max_slots, []
    after = max(after, *(len(each.after_w) for each in results))
    for each in results:
        layer = np.full((4, before + each.event.slots + after), np.nan)
        layer[0], layer[3], end = each.net_homes, 0, before + each.event.slots
        layer[3, before - len(each.before_w) : before] = each.before_w
        layer[3, end : end + len(each.after_w)] = each.after_w
        during = len(each.homes), each.baseline_w, each.actual_w, each.actual_w - each.baseline_w
        layer[:, before:end] = np.broadcast_arrays(*during)
        layers.append(layer)
    return _shape(season, results, layers, before, after)


def _shape(
    season: Season, results: list[EventResult], layers: list[Floats], before: int, after: int
) -> _Shape:
    """Each layer is one event's `[homes, baseline, load or change, slot]`, summed over homes."""
    during = Counter(each.event.slots for each in results).most_common(1)[0][0]
    stretched = [
        np.hstack([each[:, :before], _stretched(each[:, before:-after], during), each[:, -after:]])
        for each in layers
    ]
    homes, baseline_w, actual_w, change_w = np.array(stretched).swapaxes(0, 1)
    days = season.days(results)
    # An event weighs by its length, as it does in every other figure.
    lengths = np.array([[each.event.slots] for each in results])
    weights = np.ones(homes.shape)
    weights[:, before:-after] = lengths
    homes, baseline_w, actual_w, change_w = (
        w * weights for w in (homes, baseline_w, actual_w, change_w)
    )
    parts = slice(0, before), slice(before, before + during), slice(before + during, None)
    return _Shape(
        way=results[0].event.direction,
        before=before,
        during=during,
        baseline=mean_by_day(baseline_w / 1000, homes, days).value,
        actual=mean_by_day(actual_w / 1000, homes, days).value,
        change=mean_by_day(change_w / 1000, homes, days),
        parts=[
            mean_by_day(change_w[:, part].sum(axis=1) / 1000, homes[:, part].sum(axis=1), days)
            for part in parts
        ],
        results=round(sum(each[0, before] for each in layers)),
    )


def _stretched(values: Floats, count: int) -> Floats:
    """`[series, slot]` on another number of slots, with the same mean."""
    fine = np.repeat(values, count, axis=1)
    return np.asarray(fine.reshape(len(values), count, -1).mean(axis=2))


def _finding(shape: _Shape, season: Season) -> str:
    before, during, after = shape.parts
    delivered = during.times(-1 if shape.way == DECREASE else 1)
    usual_kw = float(np.mean(shape.baseline[shape.before : shape.before + shape.during]))
    text = (
        f"Asked to {ASKED[shape.way]}, a home used {less_or_more(delivered, shape.way, ' kW')} "
        f"than its baseline of {number(usual_kw)} kW."
    )
    hours_after = (len(shape.actual) - shape.before - shape.during) / HOUR_SLOTS
    for part, when in (
        (before, f"{shape.before / 4:g} h before"),
        (after, f"{hours_after:g} h after"),
    ):
        if not np.isnan(part.value):
            side = "below" if part.value < 0 else "above"
            size = with_interval(part.times(-1 if part.value < 0 else 1), " kW")
            text += f" In the {when}, it was {size} {side}."
    preheats = before.low > 0 and before.value > _PLAIN_PREHEAT * abs(delivered.value)
    if shape.way == DECREASE and preheats and not season.settings.preheat_slots:
        text += (
            " The homes seem to pre-heat, and preheat_slots is not set, so a baseline that follows "
            "the hours before an event overstates the reduction."
        )
    return text


def _draw(shape: _Shape, events: int, figure: "Figure") -> None:
    left, right = figure.subplots(1, 2, sharex=True)
    edges_h, colour = shape.edges_h, COLOUR[shape.way]
    left.stairs(shape.baseline, edges_h, baseline=None, color=plots.INK, ls="--", label="Baseline")
    left.stairs(shape.actual, edges_h, baseline=None, color=colour, lw=1.8, label="Measured")
    value, low, high = shape.change
    if not np.isnan(low).all():
        ends = (np.append(each, each[-1]) for each in (low, high))
        right.fill_between(
            edges_h, *ends, step="post", color=colour, alpha=0.25, lw=0, label="90% interval"
        )
    right.stairs(value, edges_h, baseline=None, color=colour, lw=1.8)
    for axes in (left, right):
        axes.axvspan(
            0, shape.during / HOUR_SLOTS, color=plots.GREY, alpha=0.15, lw=0, label="Event"
        )
        axes.axhline(0, color=plots.GREY, linewidth=0.8)
        axes.set(xlabel="Hours from the event's start", xlim=edges_h[[0, -1]])
    left.set(title=f"Mean of {counted(events, 'event')} to {ASKED[shape.way]}", ylabel="kW a home")
    right.set_title("Measured less baseline")
    legend(figure)
