"""The error in a home's reduction over a heating season, in four programmes. See docs/accuracy.md.

The folder is that of bench_accuracy. The last line is the worst programme's season error in
percent, over all homes, with the advised settings. A result that is not `ok` measures nothing.
"""

import argparse
from datetime import date
from pathlib import Path

import numpy as np

from flexmeter.units import HOUR_SLOTS, SLOT_S
from flexmeter_host.aggregator.programme.lot import ADVISED_ONE_IN, Lot
from flexmeter_host.aggregator.results.randomised import estimate, is_comparable
from flexmeter_host.files.audience import is_for
from support import placebo
from support.markdown import heading, row
from support.paths import SHARED
from support.season import (
    SLOTS,
    Programme,
    heating_season,
    home_sums_wh,
    make_season,
    measure,
    rebound_share,
    season_error,
)

WORKDAYS, DAILY = Programme((6, 17), "workdays"), Programme((6, 17), "all")
# Each with the one in so many that rest.
PROGRAMMES = {
    "17:00 on every third day": (Programme((17,), "third"), None),
    "The same, with pre-heating": (Programme((17,), "third", 0.5), None),
    "06:00 and 17:00 on workdays": (WORKDAYS, ADVISED_ONE_IN),
    "06:00 and 17:00 every day": (DAILY, ADVISED_ONE_IN),
}
OTHERS = {
    "Every day, with pre-heating": (Programme((6, 17), "all", 0.5), ADVISED_ONE_IN, {}),
    "Every day, one in 7 resting": (DAILY, 7, {}),
    "Every day, one in 10 resting": (DAILY, 10, {}),
    "Every day, `unseen_days` 0": (DAILY, ADVISED_ONE_IN, {"unseen_days": 0}),
    "Every day, no rest, `unseen_days` 0": (DAILY, None, {"unseen_days": 0}),
    "Every day, no rest": (DAILY, None, {}),
    "Workdays, no rest": (WORKDAYS, None, {}),
    "Workdays, `mid4of6`": (WORKDAYS, ADVISED_ONE_IN, {"method": "mid4of6"}),
    "Workdays, no rest, `mid4of6`": (WORKDAYS, None, {"method": "mid4of6"}),
    "The same, `unseen_days` 0": (WORKDAYS, None, {"method": "mid4of6", "unseen_days": 0}),
}
COLUMNS = "Season error", "Tuning homes", "Held-out homes", "Bias", "Not `ok`", "Held", "Forgone"


def score(label, sets, programme, one_in, settings, args):
    """Prints a row over all sets of homes and draws of the lot, and returns its season error."""
    settings = {"method": "thermal", "preheat_slots": SLOTS * bool(programme.preheat), **settings}
    sums, statuses, held, forgone_wh = [], [], [], 0
    for inputs, days in sets:
        for seed in range(args.draws if one_in else 1):
            season = make_season(inputs, args.tz, programme, *days, one_in and Lot(one_in, seed))
            rows = measure(season, args.jobs, **settings)
            sums.append(home_sums_wh(season, rows))
            statuses += [each.status for each in rows]
            held += [
                each.low_wh <= season.true_wh[each.home, each.event] <= each.high_wh
                for each in rows
                if each.low_wh is not None
            ]
            forgone_wh += season.forgone_wh
    parts = [np.vstack([each[part] for each in sums]) for part in np.s_[:, ::2, 1::2]]
    measured_wh, true_wh = parts[0].sum(axis=0)
    row(
        label,
        *(f"{season_error(part):.1%}" if len(part) else "" for part in parts),
        f"{measured_wh / true_wh - 1:+.1%}",
        f"{np.mean(np.array(statuses) != 'ok'):.1%}",
        f"{np.mean(held):.0%}" if held else "",
        f"{forgone_wh / (forgone_wh + true_wh):.0%}",
    )
    return season_error(parts[0])


def compare_with_rested(inputs, days, tz):
    """The randomised estimate over many draws: for the season, a week of it and one event."""
    found = {"Season": [], "Week": [], "Event": []}
    for seed in range(200):
        season = make_season(inputs, tz, DAILY, *days, Lot(ADVISED_ONE_IN, seed))
        load, events = season.inputs.load, season.inputs.events
        firsts = [(event.start - load.start_s) // SLOT_S for event in events]
        actual_wh = np.array([load.values[at : at + SLOTS].sum(0) / HOUR_SLOTS for at in firsts])
        rested = np.array([[not is_for(event, name) for name in load.names] for event in events])
        true_wh = np.array(
            [sum(season.true_wh.get((name, e.id), 0) for name in load.names) for e in events]
        )
        true_wh *= is_comparable(actual_wh, rested)
        first = seed % (len(events) - 14)
        for span, part in zip(found, np.s_[:, first : first + 14, first : first + 1], strict=True):
            if (each := estimate(actual_wh[part], rested[part])) and each.low_wh is not None:
                figures = each.reduction_wh, each.low_wh, each.high_wh
                found[span].append((*figures, true_wh[part].sum()))
    for span, misses in found.items():
        if misses:
            *figures_wh, true_wh = np.array(misses).T
            miss, low, high = (np.array(figures_wh) - true_wh) / true_wh.mean()
            cells = abs(miss).mean(), (high - low).mean() / 2, ((low <= 0) & (high >= 0)).mean()
            row(
                f"{span}, {len(load.names)} homes",
                f"{miss.mean():+.1%}",
                *map("{:.0%}".format, cells),
            )


def compare_rebounds(name, inputs, days, args):
    season = make_season(inputs, args.tz, Programme((17,), "third"), *days)
    for label, settings in (("By default", {}), ("All the time", {"rebound_start_slots": 0})):
        shares = (rebound_share(season, step, args.jobs, **settings) for step in (1, 2, 4))
        row(f"{label}, {name}", *map("{:.0%}".format, shares))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=SHARED)
    parser.add_argument("--tz", default="Europe/Berlin")
    parser.add_argument("--draws", type=int, default=3, help="of the lot")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--all", action="store_true", help="also spring, and other settings")
    args = parser.parse_args()
    paths = args.folder.glob("*-heat-pumps.csv*")
    names = sorted({path.name.partition("-heat-pumps")[0] for path in paths})
    if not names:
        print(f"{args.folder} has no NAME-heat-pumps.csv; set FLEXMETER_DATA or name a folder")
        print("season skipped")
        return
    homes = [placebo.read_trial(args.folder, name, args.tz).inputs for name in names]
    sets = [(inputs, heating_season(inputs, args.tz)) for inputs in homes]
    heading("From 1 October, with the advised settings", "Programme", *COLUMNS)
    errors = [score(label, sets, *each, {}, args) for label, each in PROGRAMMES.items()]
    if args.all:
        for name, own in zip(names, sets, strict=True):
            heading(f"{name} alone", "Programme", *COLUMNS)
            for label, each in PROGRAMMES.items():
                score(label, [own], *each, {}, args)
        heading("Other settings", "Programme", *COLUMNS)
        for label, each in OTHERS.items():
            score(label, sets, *each, args)
        springs = [(inputs, (date(f.year, 3, 1), date(f.year, 4, 30))) for inputs, (f, _) in sets]
        springs = [
            each for each in springs if make_season(each[0], args.tz, DAILY, *each[1]).true_wh
        ]
        heading("March and April before that, where there is data", "Programme", *COLUMNS)
        for label, each in PROGRAMMES.items() if springs else ():
            score(label, springs, *each, {}, args)
        heading("The rebound over the true one", "Rule", "15 minutes", "30 minutes", "60 minutes")
        for name, own in zip(names, sets, strict=True):
            compare_rebounds(name, *own, args)
        heading("The randomised estimate", "Over", "Bias", "Error", "Half width", "Held")
        for inputs, days in sets:
            compare_with_rested(inputs, days, args.tz)
    print(f"\nseason {100 * max(errors):.1f}")


if __name__ == "__main__":
    main()
