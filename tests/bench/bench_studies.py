"""Prints the measured tables of docs/studies.md, through the code that `flexmeter fleet` runs.

The folder is that of bench_accuracy.py, with swiss-households too. The last line is the elastic
net's fleet error on the Hamelin placebo events.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from bench.bench_accuracy import heading, row
from flexmeter.events import Event
from flexmeter.settings import Settings
from flexmeter_host.baseline import assess_homes
from flexmeter_host.calendars import make_calendar
from flexmeter_host.studies import Fleet, read_fleet
from flexmeter_host.studies.baselines import fleet_baseline
from flexmeter_host.studies.clusters import cluster_study
from flexmeter_host.studies.clusters.report import mean_errors
from flexmeter_host.studies.control_group import control_baselines
from flexmeter_host.studies.delivery import delivery
from support import placebo
from support.paths import SHARED

TZ = "Europe/Berlin"
HOUR_S = 3600
ROUND_THE_CLOCK = (1, 6, 10, 14, 18, 21)
COLUMNS = "Events", "Fleet error", "Bias", "90% range held", "95% band held"
SPLITS = 5


def with_placebos(fleet, days, hours=(6, 17)):
    """Two hours from each of those local hours, on those days of the data."""
    starts = [int(fleet.grid.day_starts_s[day]) + h * HOUR_S for day in days for h in hours]
    events = [Event(str(s), s, s + 2 * HOUR_S, "decrease") for s in starts]
    return replace(fleet, inputs=replace(fleet.inputs, events=events))


def scores(rows):
    """Count, error, bias and share of ranges that held, where the true reduction is zero."""
    figures = [(r.reduction_wh, r.actual_wh, r.low_wh, r.high_wh) for r in rows if r.status == "ok"]
    miss, actual, low, high = np.array(figures, float).T
    held = ((low <= 0) & (high >= 0))[~np.isnan(low)].mean()
    return len(miss), abs(miss).sum() / actual.sum(), miss.sum() / actual.sum(), held


def score_row(label, fleets, method):
    outcomes = [each for fleet in fleets for each in fleet_baseline(fleet, method).outcomes]
    count, error, bias, held = scores([each.row for each in outcomes])
    inside = [
        (each.band_w[0] <= each.actual_w) & (each.actual_w <= each.band_w[1])
        for each in outcomes
        if each.row.status == "ok" and each.band_w is not None and np.isfinite(each.band_w).all()
    ]
    band = f"{np.concatenate(inside).mean():.1%}" if inside else ""
    row(*label, str(count), f"{error:.1%}", f"{bias:+.1%}", f"{held:.1%}", band)
    return error


def with_churn(fleet):
    """A third of the homes join late, a third leave early, and all lose one day in twenty."""
    values, random = fleet.load.values.copy(), np.random.default_rng(0)
    for home, load_w in enumerate(values.T):
        cut = random.integers(len(load_w) // 2)
        load_w[[slice(cut), slice(len(load_w) - cut, None), slice(0)][home % 3]] = np.nan
        load_w[(random.random(fleet.grid.days) < 0.05)[fleet.day_rows]] = np.nan
    return replace(fleet, inputs=replace(fleet.inputs, load=replace(fleet.load, values=values)))


def sums(pumps):
    heading("The sum of all homes, on the placebo events", "Homes", "Method", *COLUMNS)
    return {
        (name, method): score_row((name, f"`{method}`"), [fleet], method)
        for name, fleet in pumps.items()
        for method in ("elastic-net", "thermal", "mid4of6", "ceps")
    }


def conditions(pumps, households):
    heading("`elastic-net` in other conditions", "Homes", "Condition", *COLUMNS)

    def every_day_in_turn(fleet):
        days = fleet.grid.days
        return [with_placebos(fleet, range(first, days, 3), ROUND_THE_CLOCK) for first in range(3)]

    for name, fleet in pumps.items():
        days = fleet.grid.days
        month = fleet.between(int(fleet.grid.day_starts_s[days - 30]))
        runs = [with_placebos(fleet, range(end - 42, end)) for end in (days, days - 42, 70)]
        for label, fleets in {
            "All days and hours": every_day_in_turn(fleet),
            "Only 30 days of data": every_day_in_turn(month),
            "Homes join, leave and have gaps": [with_churn(fleet)],
            "One day in eight has no event": [
                with_placebos(fleet, [day for day in range(days) if day % 8])
            ],
            "Events daily for six weeks": runs,
        }.items():
            score_row((name, label), fleets, "elastic-net")
    score_row(("Households", "No temperature"), every_day_in_turn(households), "elastic-net")


def known_response(fleet):
    """Takes a scheduled 1 to 6 kW off the measured load, so that all of it is delivered."""
    values = fleet.load.values.copy()
    targets_w = np.random.default_rng(0).uniform(1000, 6000, len(fleet.events))
    for event, target_w in zip(fleet.events, targets_w, strict=True):
        values[fleet.index(event.start) : fleet.index(event.end)] -= target_w / values.shape[1]
    fleet = replace(fleet, inputs=replace(fleet.inputs, load=replace(fleet.load, values=values)))
    # Homes without data deliver nothing, and are not asked to.
    targets_w *= [np.isfinite(values[fleet.index(e.start)]).mean() for e in fleet.events]
    targets = {event.id: w for event, w in zip(fleet.events, targets_w, strict=True)}
    heading("Hamelin, with exact delivery", "Method", "Delivered", "Slope", "R²")
    for method in ("elastic-net", "mid4of6"):
        found = delivery(fleet_baseline(fleet, method), targets)
        slope = f"{found.slope:.2f} ± {found.slope_margin:.2f}"
        row(f"`{method}`", f"{found.ratio:.0%}", slope, f"{found.r_squared:.2f}")


def clusters(households):
    columns = "Clusters", "Group error", "Random groups", "Draws beaten", "Home error"
    heading("Households: clusters", "Method", "Features", *columns)
    for method, count in (("mid4of6", None), ("mid4of6", 8), ("high5of10", None), ("ema", None)):
        study = cluster_study(households, Settings({"method": method}), clusters=count, draws=100)
        if count is None:
            alone = f"{study.alone.group_mae_kwh:.3f}"
            row(f"`{method}`", "single homes", "", alone, "", "", alone)
        for each in study.clusterings:
            errors = each.errors.group_mae_kwh, mean_errors(each.random).group_mae_kwh
            row(
                *(f"`{method}`", each.feature, f"{each.labels.max() + 1}{' (set)' * bool(count)}"),
                *(f"{kwh:.3f}" for kwh in errors),
                *(f"{each.draws_beaten}%", f"{each.errors.home_mae_kwh:.3f}"),
            )


def control_groups(cases):
    columns = "Home error", "Home range held", "Fleet error", "Fleet range held"
    heading("Control groups", "Homes", "Controls", "Method", *columns)
    for name, fleet, count in cases:
        draws = [
            np.random.default_rng(seed).permutation(fleet.load.names) for seed in range(SPLITS)
        ]
        splits = [fleet.with_controls(names[:count].tolist()) for names in draws]
        own = list(assess_homes(fleet.inputs, fleet.calendar, Settings()))
        for method in ("control-mean", "control-matching", "mid4of6"):
            if method == "mid4of6":
                homes = [r for each in splits for r in own if r.home not in each.inputs.controls]
            else:
                homes = [r for each in splits for r in control_baselines(each, method[8:])]
            totals = [o.row for each in splits for o in fleet_baseline(each, method).outcomes]
            shares = (*scores(homes)[1::2], *scores(totals)[1::2])
            row(name, str(count), f"`{method}`", *(f"{share:.1%}" for share in shares))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=SHARED)
    folder = parser.parse_args().folder
    path = next(folder.glob("swiss-households.csv*"), None)
    if path is None:
        print(f"{folder} has no swiss-households.csv; set FLEXMETER_DATA or name a folder")
        print("studies skipped")
        return
    pumps = {
        name.title(): Fleet(placebo.read_trial(folder, name).inputs, make_calendar(TZ))
        for name in ("hamelin", "swiss")
    }
    households = read_fleet(path, TZ, options=placebo.quietly(TZ))
    errors = sums(pumps)
    conditions(pumps, households)
    known_response(pumps["Hamelin"])
    clusters(households)
    placebos = with_placebos(households, range(21, households.grid.days, 3))
    control_groups(
        [
            ("Hamelin", pumps["Hamelin"], 7),
            ("Households", placebos, 20),
            ("Households", placebos, 134),
        ]
    )
    print(f"\nstudies {errors['Hamelin', 'elastic-net']:.3f}")


if __name__ == "__main__":
    main()
