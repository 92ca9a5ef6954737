"""Tables, findings and plots of a rebate fit, and of a rebate study."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from flexmeter_host.files.table import listed
from flexmeter_host.output import plots
from flexmeter_host.output.formats import fixed, iso_stamp
from flexmeter_host.studies.economics.proxies import PROXY_DAYS
from flexmeter_host.studies.economics.rebate_fit import GOOD_FIT, HOMES_NEEDED, Fit, RebateFits
from flexmeter_host.studies.economics.rebates import Bill, RebateStudy
from flexmeter_host.studies.economics.wording import left_out, percent
from flexmeter_host.studies.report import Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIT_COLUMNS = (
    *("event", "payments", "reduced", "per_kwh", "fixed", "others_per_kwh", "others_fixed", "r2"),
)
_BILL = (
    *("paid", "ideal", "payment_error", "payment_error_pct", "misplaced_pct"),
    *("cost_per_kw", "cost_per_true_kw"),
)
COLUMNS = ("method", "bias_pct", "error_pct", "impact_pct", *_BILL)
EVENT_COLUMNS = ("event", "proxy_start", "homes", "applied_pct", "method", "impact_pct", *_BILL)
_MOST_POINTS = 2000


def fit_report(fits: RebateFits) -> Report:
    rows = [_fit_row(*each) for each in (*fits.events.items(), ("(all)", fits.overall))]
    return Report("Rebate fit", FIT_COLUMNS, rows, fit_findings(fits), partial(_draw_fit, fits))


def fit_findings(fits: RebateFits) -> list[str]:
    line, overall = fits.rebate.reduced, fits.overall
    said = [
        f"Over {len(overall.amount)} payments, a home that reduced got {line.per_kwh:z.4f} a kWh "
        f"and a fixed {line.fixed:z.4f}."
    ]
    if fits.skipped:
        said.append(f"{fits.skipped} rows are for an increase, lack figures, or were withheld.")
    if few := [event for event, fit in fits.events.items() if fit.rebate is None]:
        said.append(f"Under {HOMES_NEEDED} different reductions, so no own fit: {listed(few)}.")
    if poor := [event for event, fit in fits.events.items() if fit.r2 < GOOD_FIT]:
        said.append(f"Not a flat rebate (R² under {GOOD_FIT}): {listed(poor)}.")
    elif overall.r2 < GOOD_FIT:
        said.append(f"No one flat rebate explains all payments: R² is {overall.r2:.3f}.")
    if overall.paid_for_nothing:
        said.append(f"{overall.paid_for_nothing} payments went to homes that did not reduce.")
    return said


def _fit_row(event: str, fit: Fit) -> list[object]:
    lines = (fit.rebate.reduced, fit.rebate.others) if fit.rebate else ()
    figures = [value for line in lines for value in (line.per_kwh, line.fixed)] or [np.nan] * 4
    return [event, len(fit.amount), fit.reduced, *(fixed(v, 4) for v in (*figures, fit.r2))]


def _draw_fit(fits: RebateFits, figure: "Figure") -> None:
    axes, reduction_kwh = figure.subplots(), fits.overall.reduction_kwh
    step = -(-len(reduction_kwh) // _MOST_POINTS)
    label = "Payments" if step == 1 else f"One payment in {step}"
    axes.plot(reduction_kwh[::step], fits.overall.amount[::step], ".", alpha=0.5, label=label)
    above, below = np.array([0, reduction_kwh.max()]), np.array([min(reduction_kwh.min(), 0), 0])
    axes.plot(above, fits.rebate.reduced(above), color=plots.RED, label="Homes that reduced")
    axes.plot(below, fits.rebate.others(below), color=plots.ORANGE, label="Other homes")
    axes.set(xlabel="Reduction, kWh", ylabel="Amount")
    axes.legend()


def rebate_report(study: RebateStudy) -> Report:
    rows = []
    for method in study.bills:
        scores, impact = study.proxy.scores(method), percent(study.shown_impact(method), 1)
        errors = fixed(scores.mpe_pct, 1), fixed(scores.nmae_pct, 1)
        rows.append([method, *errors, impact, *_cells(study.total(method))])
    title, height_in = "Rebates by baseline method", 1.8 + 0.3 * len(rows)
    return Report(title, COLUMNS, rows, _findings(study), partial(_draw, study), height_in)


def event_rows(study: RebateStudy) -> Iterator[list[object]]:
    """Under `EVENT_COLUMNS`."""
    starts_s, homes = study.proxy.windows.starts_s.tolist(), study.proxy.counted.sum(axis=1)
    for at, event in enumerate(study.events):
        which = event.id, iso_stamp(starts_s[at]), int(homes[at]), percent(study.impacts[at], 1)
        for method, bills in study.bills.items():
            yield [*which, method, percent(study.shown_impact(method, at), 1), *_cells(bills[at])]


def _cells(bill: Bill) -> list[object]:
    return [
        *(fixed(amount, 2) for amount in (bill.paid, bill.ideal, bill.payment_error)),
        *(percent(bill.payment_error, bill.ideal), percent(bill.misplaced, bill.ideal)),
        *(fixed(bill.cost_per_kw), fixed(bill.cost_per_true_kw)),
    ]


def _findings(study: RebateStudy) -> list[str]:
    count, impacts = len(study.events), np.array(study.impacts)
    if study.real is None:
        said = [f"{count} days without events, with an assumed load impact of {impacts[0]:.1%}."]
    else:
        days = len(set(map(int, study.proxy.windows.starts_s)))
        said = [
            f"{count} events with a mean load impact of {impacts.mean():.1%} (from "
            f"{impacts.min():.1%} to {impacts.max():.1%}), replayed in {days} proxy windows."
        ]
        if wrong := int((impacts <= 0).sum()):
            said.append(
                f"{wrong} events show no reduction by --paid-on, so their ideal rebate is zero. "
                "If that is the baseline's error, choose a better one or assume an --impact."
            )
    if study.skipped:
        why = f"no baseline, or no proxy in the {PROXY_DAYS} days before"
        said.append(f"Events left out for {why}: {listed(study.skipped)}.")
    said += left_out(study.proxy)
    if len(study.bills) > 1:
        totals = {method: study.total(method) for method in study.bills}
        in_sum = min(totals, key=lambda method: abs(totals[method].payment_error))
        by_home = min(totals, key=lambda method: totals[method].misplaced)
        said.append(f"Nearest to the ideal rebates: {in_sum} in sum, and {by_home} home by home.")
    return said


def _draw(study: RebateStudy, figure: "Figure") -> None:
    left, right = figure.subplots(1, 2, sharey=True)
    bills, places = [study.total(method) for method in study.bills], np.arange(len(study.bills))
    for axes, label, bars in (
        (left, "Amount", {"payment_error": "Paid less ideal", "misplaced": "Home by home"}),
        (right, "Cost per kW", {"cost_per_kw": "Shown kW", "cost_per_true_kw": "True kW"}),
    ):
        for shift, (figure_name, legend) in zip((-0.2, 0.2), bars.items(), strict=True):
            values = [getattr(bill, figure_name) for bill in bills]
            axes.barh(places + shift, values, 0.4, label=legend)
        axes.set(xlabel=label)
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    left.set_yticks(places, list(study.bills))
    left.invert_yaxis()
