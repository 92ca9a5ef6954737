"""Prints the measured tables of docs/economics.md, through the code that `flexmeter fleet` runs.

The folder is that of bench_studies.py, with hamelin-households too. The last line is the rank
correlation of the methods' bias with what naive Swiss households are paid.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

from bench.bench_accuracy import heading, row
from bench.bench_studies import TZ, with_placebos
from flexmeter_host import files
from flexmeter_host.studies import read_fleet
from flexmeter_host.studies.clusters import cluster_study
from flexmeter_host.studies.economics import Behaviour, Rebate, rebate_study, sharing_study
from flexmeter_host.studies.economics.customers import CUSTOMERS, play
from flexmeter_host.studies.economics.proxies import PROXIES
from flexmeter_host.studies.economics.sharing import COST, PERFECT
from support import placebo
from support.paths import SHARED

SHARE, IMPACT, REBATE = 0.1, 0.2, Rebate.flat(0.25)
SHARES = [step / 100 for step in range(1, 101)]
SEEDS = DRAWS = 5
SETS = {
    "Households": ("swiss-households", None),
    "Hamelin households": ("hamelin-households", "hamelin-temperature"),
    "Hamelin": ("hamelin-heat-pumps", "hamelin-temperature"),
}


def spread(values):
    low, high = f"{min(values):+.2f}", f"{max(values):+.2f}"
    return low if low == high else f"{low} to {high}"


def correlations(study, customers):
    runs = [study.runs[customers][method] for method in study.methods]
    paid, profit = [run.paid.sum() for run in runs], [run.profit(SHARE) for run in runs]
    return *study.follows(paid), *study.follows(profit)


def bias_or_accuracy(studies):
    columns = "Paid: bias", "Paid: error", "Profit: bias", "Profit: error"
    heading("Rank correlation over methods", "Homes", "Methods", "Customers", *columns)
    for name, draws in studies.items():
        for customers in CUSTOMERS:
            found = zip(*(correlations(study, customers) for study in draws), strict=True)
            row(name, str(len(draws[0].methods)), customers, *map(spread, found))


def methods(name, study):
    columns = "Bias", "Error", "Paid", "Deserved", "Rational take part", "Adaptive shed"
    title = f"{name}, {len(study.energies.load_kwh)} events"
    heading(title, "Method", *columns, *(f"Profit: {kind}" for kind in CUSTOMERS))
    scores = {method: study.energies.scores(method) for method in study.methods}
    perfect = study.runs["naive"][PERFECT].paid.sum()
    for method in (*sorted(scores, key=lambda each: scores[each].bias), PERFECT):
        naive, rational, adaptive = runs = [study.runs[kind][method] for kind in CUSTOMERS]
        score = scores.get(method)
        row(
            f"`{method}`",
            *((f"{score.mpe_pct:+.1f}%", f"{score.nmae_pct:.1f}%") if score else ("", "")),
            *(f"{money.sum() / perfect:.2f}" for money in (naive.paid, naive.deserved)),
            f"{rational.taking_part.mean():.0%}",
            f"{adaptive.shed_kwh.sum() / adaptive.true_kwh.sum():.0%}",
            *(f"{run.profit(SHARE) / run.cost.sum():.1%}" for run in runs),
        )


def best_by_share(studies):
    heading("Most profit, from which share on, in the first draw", "Homes", *CUSTOMERS)
    for name, (study, *_) in studies.items():
        cells = []
        for customers in CUSTOMERS:
            firsts = {}
            for share in SHARES:
                firsts.setdefault(study.best(customers, share), share)
            cells.append(", ".join(f"`{method}` {share:g}" for method, share in firsts.items()))
        row(name, *cells)


def one_at_a_time(studies):
    """From `mid4of6` less its bias, each is raised by 10% of the load while the other is held."""
    heading("Change in what is paid", "Homes", "Customers", "Bias +10 points", "Error +10 points")
    for name, (study, *_) in studies.items():
        true_kwh = study.energies.load_kwh
        misses_kwh = study.energies.baselines_kwh["mid4of6"] - true_kwh
        error = np.nansum(abs(misses_kwh)) / np.nansum(true_kwh)
        wanted = (0, error), (0.1, error), (0, error + 0.1)
        made_kwh = [made_baseline(true_kwh, misses_kwh, *each) for each in wanted]
        for customers in CUSTOMERS:
            paid = [
                play(customers, kwh, true_kwh, COST, Behaviour()).paid.sum() for kwh in made_kwh
            ]
            row(name, customers, *(f"{each / paid[0] - 1:+.0%}" for each in paid[1:]))


def made_baseline(true_kwh, misses_kwh, bias, error):
    """The misses, centred and then stretched until the baseline has that bias and error."""
    total_kwh = np.nansum(true_kwh)
    centred_kwh = misses_kwh - true_kwh * np.nansum(misses_kwh) / total_kwh

    def excess(stretch):
        return np.nansum(abs(bias * true_kwh + stretch * centred_kwh)) / total_kwh - error

    return (1 + bias) * true_kwh + brentq(excess, 0, 10) * centred_kwh


def bill_cells(bill):
    errors = f"{bill.payment_error / bill.ideal:+.0%}", f"{bill.misplaced / bill.ideal:.0%}"
    return *errors, f"{bill.cost_per_kw:.2f}", f"{bill.cost_per_true_kw:.2f}"


def rebates(fleets):
    columns = "Payment error", "Misplaced", "Per shown kW", "Per true kW"
    heading("Rebates", "Homes", "Method", "Bias", "Error", *columns)
    for name, fleet in fleets.items():
        study = rebate_study(fleet, REBATE, impact=IMPACT)
        for method in ("low5of10", "mid4of6", "high5of10", "thermal"):
            if method in study.bills:
                score = study.proxy.scores(method)
                errors = f"{score.mpe_pct:+.1f}%", f"{score.nmae_pct:.1f}%"
                row(name, f"`{method}`", *errors, *bill_cells(study.total(method)))


def proxies(fleet):
    """A known impact is taken off one evening a week, and has to be found again."""
    columns = "Impact found", "Its 10th to 90th percentile", "Bias of mid4of6 on the proxies"
    heading("Hamelin, true impact 20%", "Paid on", "Proxy", "Events", *columns)
    fleet = with_placebos(fleet, range(17, fleet.grid.days, 7), hours=(17,))
    values = fleet.load.values.copy()
    for event in fleet.events:
        values[fleet.index(event.start) : fleet.index(event.end)] *= 1 - IMPACT
    fleet = replace(fleet, inputs=replace(fleet.inputs, load=replace(fleet.load, values=values)))
    for paid_on, proxy in (*(("mid4of6", each) for each in PROXIES), ("thermal", PROXIES[0])):
        study = rebate_study(fleet, REBATE, ["mid4of6", "thermal"], paid_on=paid_on, proxy=proxy)
        low, high = np.quantile(study.impacts, (0.1, 0.9))
        found = f"{study.shown_impact(paid_on):.0%}", f"{low:+.0%} to {high:+.0%}"
        bias = f"{study.proxy.scores('mid4of6').mpe_pct:+.1f}%"
        row(f"`{paid_on}`", proxy, str(len(study.events)), *found, bias)


def pooled_bill(fleet, labels):
    """Each group of homes is measured and paid as one."""
    load, groups = fleet.load, np.unique(labels)
    sums = np.column_stack([load.values[:, labels == label].sum(axis=1) for label in groups])
    table = files.Table(load.start_s, list(map(str, groups)), sums)
    pools = replace(fleet, inputs=replace(fleet.inputs, load=table))
    return rebate_study(pools, REBATE, ["mid4of6"], impact=IMPACT).total("mid4of6")


def pools(fleet):
    heading("Households paid in groups, by mid4of6", "Groups", "Payment error", "Misplaced")
    study, random = cluster_study(fleet, clusters=8, draws=1), np.random.default_rng(0)
    alone = rebate_study(study.fleet, REBATE, ["mid4of6"], impact=IMPACT).total("mid4of6")
    row("Single homes", *bill_cells(alone)[:2])
    for each in study.clusterings:
        row(f"8 `{each.feature}` clusters", *bill_cells(pooled_bill(study.fleet, each.labels))[:2])
        bills = [pooled_bill(study.fleet, random.permutation(each.labels)) for _ in range(DRAWS)]
        row("Random, of those sizes", *bill_cells(alone.total(bills))[:2])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=SHARED)
    folder = parser.parse_args().folder
    stems = {stem for pair in SETS.values() for stem in pair if stem}
    paths = {stem: next(folder.glob(f"{stem}.csv*"), None) for stem in stems}
    if lacking := sorted(stem for stem in stems if paths[stem] is None):
        print(f"{folder} has no {lacking[0]}.csv; set FLEXMETER_DATA or name a folder")
        print("economics skipped")
        return
    fleets = {
        name: read_fleet(paths[load], TZ, None, paths.get(outdoor), options=placebo.quietly(TZ))
        for name, (load, outdoor) in SETS.items()
    }
    studies = {
        # The households have under 52 days, so every seed takes them all.
        name: [sharing_study(fleet, seed=s) for s in range(1 if name == "Households" else SEEDS)]
        for name, fleet in fleets.items()
    }
    methods("Households", studies["Households"][0])
    bias_or_accuracy(studies)
    one_at_a_time(studies)
    best_by_share(studies)
    rebates(fleets)
    proxies(fleets["Hamelin"])
    pools(fleets["Households"])
    print(f"\neconomics {correlations(studies['Households'][0], 'naive')[0]:.2f}")


if __name__ == "__main__":
    main()
