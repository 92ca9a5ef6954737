"""A backtest's report as one HTML page, with plots."""

import numpy as np
from matplotlib.figure import Figure

from flexmeter_host.backtest.results import Results
from flexmeter_host.backtest.tables import homes_table, label, scores_table, summary
from flexmeter_host.output import plots
from flexmeter_host.output.document import Block, Document, Heading, Plot

_MARKS = {
    "none": ("o", plots.BLUE),
    "multiplicative": ("X", plots.RED),
    "additive": ("s", plots.ORANGE),
    "isone": ("^", plots.GREEN),
}
_WORST_RATIO, _WORST_MPE_PCT = 2.0, 50.0


def report_page(results: Results) -> str:
    ranked, best = summary(results), label(results.ranking[0])
    blocks: list[Block] = [
        "Nothing was asked of the homes in these windows, so their measured load is the true "
        f"baseline, and any reduction that a method finds is its error. The best here is {best}.",
        _plot(_draw_ranking(results), "Error and bias of each method and adjustment"),
        Heading("Ranking"),
        *ranked.blocks,
        Heading("The fleet's sum"),
        _plot(_draw_fleet(results), "The fleet's baseline against its load in each window"),
        "Per event:",
        scores_table(results.fleet, "event", with_mape=True),
        "Per slot:",
        scores_table(results.fleet, "slot", with_mape=True),
        Heading("All homes, per slot"),
        scores_table(results.ranking, "slot", with_mape=False),
        Heading("Each home"),
        _plot(_draw_homes(results), "The spread of each method's error over the homes"),
        homes_table(results),
    ]
    return Document(ranked.title, blocks).html()


def _plot(figure: Figure, description: str) -> Plot:
    return Plot(plots.inline_svg(figure), description)


def _methods(results: Results) -> list[str]:
    return list(dict.fromkeys(outcome.method for outcome in results.ranking))


def _draw_ranking(results: Results) -> Figure:
    methods = _methods(results)
    with plots.figure(9, 1.6 + 0.3 * len(methods)) as figure:
        error, bias = figure.subplots(1, 2, sharey=True)
        for index, (adjust, (marker, colour)) in enumerate(_MARKS.items()):
            outcomes = [each for each in results.ranking if each.adjust == adjust]
            if not outcomes:
                continue
            rows = [methods.index(each.method) + 0.12 * (index - 1.5) for each in outcomes]
            ratios = np.minimum([each.error_ratio for each in outcomes], _WORST_RATIO)
            mpe_pct = [each.per_event.mpe_pct for each in outcomes]
            error.scatter(ratios, rows, 26, colour, marker=marker, label=adjust)
            bias.scatter(
                np.clip(mpe_pct, -_WORST_MPE_PCT, _WORST_MPE_PCT), rows, 26, colour, marker=marker
            )
        error.axvline(1, color=plots.GREY, lw=1)
        bias.axvline(0, color=plots.GREY, lw=1)
        error.set_yticks(range(len(methods)), methods)
        error.invert_yaxis()
        error.set(title="Error", xlabel=f"Ratio to {results.reference}; worse than 2 is drawn at 2")
        bias.set(title="Bias", xlabel="MPE, %; beyond 50 is drawn at 50")
        figure.legend(loc="outside lower center", ncols=4, title="Adjustment")
    return figure


def _draw_fleet(results: Results) -> Figure:
    labels = [label(outcome) for outcome in results.ranking]
    ranks = sorted({0, *(rank for rank, name in enumerate(labels) if name == results.reference)})
    with plots.figure(9, 4) as figure:
        panels = figure.subplots(1, len(ranks), sharex=True, sharey=True, squeeze=False)[0]
        for axes, rank in zip(panels, ranks, strict=True):
            baseline_kwh, actual_kwh = results.fleet_kwh(rank)
            axes.scatter(actual_kwh, baseline_kwh, 10, alpha=0.5, lw=0)
            middle_kwh = np.nanmean(actual_kwh)
            axes.axline((middle_kwh, middle_kwh), slope=1, color=plots.GREY, lw=1)
            axes.set(title=labels[rank], xlabel="Measured in a window, kWh")
        panels[0].set_ylabel("Baseline, kWh")
    return figure


def _draw_homes(results: Results) -> Figure:
    ratios: dict[str, list[float]] = {method: [] for method in _methods(results)}
    for _, outcomes in results.by_home():
        for each in outcomes:
            if each.adjust == "none" and np.isfinite(each.error_ratio):
                ratios[each.method].append(min(each.error_ratio, _WORST_RATIO))
    with plots.figure(9, 1.2 + 0.3 * len(ratios)) as figure:
        axes = figure.subplots()
        axes.boxplot(
            list(ratios.values()),
            orientation="horizontal",
            whis=(0, 100),
            tick_labels=list(ratios),
            medianprops={"color": plots.BLUE, "lw": 2},
        )
        axes.axvline(1, color=plots.GREY, lw=1)
        axes.invert_yaxis()
        axes.set_title("Each home's error, unadjusted: best, quartiles and worst")
        axes.set_xlabel(f"Ratio to {results.reference}; worse than 2 is drawn at 2")
    return figure
