"""Tables, findings and the plot of a shared-savings study."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from flexmeter_host.output import plots
from flexmeter_host.output.formats import fixed, iso_stamp
from flexmeter_host.studies.economics.customers import Run
from flexmeter_host.studies.economics.sharing import METHODS_TO_RANK, PERFECT, SharingStudy
from flexmeter_host.studies.economics.wording import left_out, percent
from flexmeter_host.studies.report import Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLUMNS = (
    *("customers", "method", "share", "bias_pct", "error_pct", "participation_pct", "shed_pct"),
    *("paid", "deserved", "overpaid", "saving", "perceived_saving", "profit", "profit_pct"),
    "break_even_share",
)
EVENT_COLUMNS = (
    *("customers", "method", "share", "start", "participation_pct", "shed_pct"),
    *("paid", "deserved", "saving"),
)
_CLEAR_LEAD = 0.2  # of one rank correlation's size over the other's


def sharing_report(study: SharingStudy) -> Report:
    found = study.energies
    said = [
        f"{found.homes} homes, in {len(found.load_kwh)} made-up events on days without real ones. "
        "Their load is measured; their response is modelled.",
        *left_out(found),
    ]
    if study.days > len(found.load_kwh):
        said.append(f"The days are drawn from {study.days}; try another --seed before choosing.")
    if len(study.methods) < METHODS_TO_RANK:
        said.append(f"Weighing bias against accuracy needs {METHODS_TO_RANK} methods.")
    for customers in study.runs:
        if verdicts := " ".join(_verdicts(study, customers)):
            said.append(f"{customers}: {verdicts}")
    title, height_in = "Shared savings by baseline method", 0.8 + 2.7 * len(study.runs)
    return Report(title, COLUMNS, list(_rows(study)), said, partial(_draw, study), height_in)


def event_rows(study: SharingStudy) -> Iterator[list[object]]:
    """Under `EVENT_COLUMNS`."""
    stamps = [iso_stamp(start_s) for start_s in study.energies.windows.starts_s.tolist()]
    for customers, method, run, share in _cases(study):
        decimals = _decimals(run) + 1
        for at, stamp in enumerate(stamps):
            money = share * run.paid[at], share * run.deserved[at], run.saving[at]
            yield [
                *(customers, method, fixed(share), stamp, percent(run.taking_part[at], 1)),
                percent(run.shed_kwh[at], run.true_kwh[at]),
                *(fixed(amount, decimals) for amount in money),
            ]


def _cases(study: SharingStudy) -> Iterator[tuple[str, str, Run, float]]:
    for customers, runs in study.runs.items():
        for share in study.shares:
            for method, run in runs.items():
                yield customers, method, run, share


def _rows(study: SharingStudy) -> Iterator[list[object]]:
    scores = {method: study.energies.scores(method) for method in study.methods}
    errors = {method: (each.mpe_pct, each.nmae_pct) for method, each in scores.items()}
    for customers, method, run, share in _cases(study):
        paid, deserved, profit = (
            share * run.paid.sum(),
            share * run.deserved.sum(),
            run.profit(share),
        )
        money = (
            paid,
            deserved,
            paid - deserved,
            run.saving.sum(),
            run.perceived_saving.sum(),
            profit,
        )
        yield [
            *(customers, method, fixed(share), *(fixed(e, 1) for e in errors.get(method, (0, 0)))),
            *(percent(run.taking_part.mean(), 1), percent(run.shed_kwh.sum(), run.true_kwh.sum())),
            *(fixed(amount, _decimals(run)) for amount in money),
            *(percent(profit, run.cost.sum()), fixed(run.break_even_share)),
        ]


def _decimals(run: Run) -> int:
    """The cost has no currency and grows with the square of the fleet, so keep six digits of it."""
    return min(max(2, 5 - math.floor(math.log10(run.cost.sum() or 1))), 12)


def _verdicts(study: SharingStudy, customers: str) -> Iterator[str]:
    runs = [study.runs[customers][method] for method in study.methods]
    middle = study.shares[len(study.shares) // 2]
    for what, values in (
        ("Payments follow", [float(run.paid.sum()) for run in runs]),
        (f"At a share of {middle:g}, profit follows", [run.profit(middle) for run in runs]),
    ):
        bias, error = study.follows(values)
        if not math.isnan(bias + error):
            yield f"{what} {leader(bias, error)} (rank correlation {bias:+.2f} with bias,"
            yield f"{error:+.2f} with error)."
    if len(runs) > 1:
        best = groupby(study.shares, partial(study.best, customers))
        spans = [f"{method} at {_span(list(shares))}" for method, shares in best]
        yield f"Most profit, by share: {'; '.join(spans)}."


def leader(bias: float, error: float) -> str:
    """Which of two rank correlations is clearly the stronger."""
    if abs(abs(bias) - abs(error)) < _CLEAR_LEAD or max(abs(bias), abs(error)) < 0.5:
        return "neither more clearly"
    return "bias" if abs(bias) > abs(error) else "accuracy"


def _span(shares: list[float]) -> str:
    return f"{shares[0]:g}" + (f" to {shares[-1]:g}" if len(shares) > 1 else "")


def _draw(study: SharingStudy, figure: "Figure") -> None:
    from matplotlib.ticker import MaxNLocator

    grid = figure.subplots(len(study.runs), 3, squeeze=False)
    bias_pct = {method: study.energies.scores(method).mpe_pct for method in study.methods}
    for (customers, runs), (pay, profit, shed) in zip(study.runs.items(), grid, strict=True):
        perfect = runs[PERFECT].paid.sum() or np.nan
        for index, (method, run) in enumerate(runs.items()):
            turn, place = divmod(index, len(plots.COLOURS))
            colour, marker = (
                (plots.INK, "*") if method == PERFECT else (plots.COLOURS[place], "os^vD<>P"[turn])
            )
            line = ":" if method == PERFECT else "-"
            style = {"color": colour, "marker": marker, "ms": 4, "lw": 1, "ls": line}
            pay.plot(bias_pct.get(method, 0), run.paid.sum() / perfect, **style | {"ms": 6})
            profits = [100 * run.profit(share) / run.cost.sum() for share in study.shares]
            profit.plot(study.shares, profits, label=method, **style)
            shed_pct = 100 * run.shed_kwh / np.where(run.true_kwh > 0, run.true_kwh, np.nan)
            shed.plot(1 + np.arange(len(shed_pct)), shed_pct.round(6), markevery=0.3, **style)
        pay.set(xlabel="Bias, % of load", ylabel="Paid, over a perfect baseline's")
        pay.set_title(f"{customers.title()} customers")
        profit.set(xlabel="Share", ylabel="Profit, % of the cost")
        shed.set(xlabel="Event", ylabel="Load shed, %", ylim=(0, 100))
        shed.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    figure.legend(*grid[0, 1].get_legend_handles_labels(), loc="outside lower center", ncols=5)
