"""Prints the tables of docs/accuracy.md, through the code that `flexmeter baseline` runs.

The folder holds, for each set of homes, NAME-heat-pumps, NAME-temperature and NAME-placebo-events
as .csv or .csv.gz, and optionally NAME-households with the other load of the same homes. The last
line is the error of `thermal` over that of `mid4of6`, on the set where that is highest.
"""

import argparse
from pathlib import Path

from flexmeter_host import files
from support import placebo
from support.markdown import heading, row
from support.paths import SHARED

PLAIN = ("mid4of6", "thermal", "high5of10", "low5of10", "ema", "smoothing", "linear", "quadratic")
ADJUSTED = [("mid4of6", adjust) for adjust in ("additive", "multiplicative", "isone")]
METHODS = [(name, "none") for name in (*PLAIN, "lagged")] + ADJUSTED + [("thermal", "additive")]
GAMED = [("thermal", "none"), *ADJUSTED]
COLUMNS = "Home-events", "Error", "kWh", "Bias", "Fleet error", "With range", "Held", "Width, kWh"


def score_row(label, score):
    ranges = (f"{score.held:.1%}", f"{score.width_kwh:.2f}") if score.ranged else ("", "")
    errors = f"{score.error:.2f}", f"{score.mae_kwh:.2f}", f"{score.bias:+.1%}"
    row(
        label, str(score.count), *errors, f"{score.fleet_error:.1%}", f"{score.ranged:.0%}", *ranges
    )


def label_of(method, adjust):
    return f"`{method}`" + ("" if adjust == "none" else f", {adjust}")


def compare_methods(name, trial):
    heading(f"{name}: every method", "Method", *COLUMNS)
    results = {}
    for method, adjust in METHODS:
        results[method, adjust] = placebo.run(trial, method=method, adjust=adjust)
        score_row(
            label_of(method, adjust), placebo.score(results[method, adjust], results[METHODS[0]])
        )
    return results["thermal", "none"], results["mid4of6", "none"]


def whole_houses(folder, name, trial):
    """The heat pumps plus the other load, where that is given for the same homes."""
    pumps = trial.inputs.load
    for path in folder.glob(f"{name}-households.csv*"):
        other = files.read_load(path, placebo.quietly(trial.tz)).window(pumps.start_s, pumps.slots)
        names = [home for home in pumps.names if home in other.names]
        if names:
            values = pumps.select(names).values + other.select(names).values
            yield "Whole house", trial.with_load(files.Table(pumps.start_s, names, values))


def compare_conditions(folder, name, trial, thermal, reference):
    heading(f"{name}: `thermal` in other conditions", "Condition", *COLUMNS)
    score_row("Tuning homes", placebo.score(thermal[::2], reference[::2]))
    if len(thermal) > 1:
        score_row("Held-out homes", placebo.score(thermal[1::2], reference[1::2]))
    pilot = placebo.pilot_schedule(trial)
    conditions = [("Other hours and lengths", placebo.other_hours(trial))]
    conditions += [*whole_houses(folder, name, trial), ("Czech schedule", pilot)]
    for label, each in conditions:
        score_row(label, placebo.score(placebo.run(each, method="thermal"), placebo.run(each)))


def compare_gaming(name, trial):
    heading(f"{name}: doubling the hour before an event", "Method", "Gain, kWh an event")
    for method, adjust in GAMED:
        gain_kwh = placebo.gaming_gain_kwh(trial, method=method, adjust=adjust)
        row(label_of(method, adjust), f"{gain_kwh:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=SHARED)
    parser.add_argument("--tz", default="Europe/Berlin")
    args = parser.parse_args()
    paths = args.folder.glob("*-placebo-events.csv*")
    names = sorted({path.name.partition("-placebo-events")[0] for path in paths})
    if not names:
        print(f"{args.folder} has no NAME-placebo-events.csv; set FLEXMETER_DATA or name a folder")
        print("accuracy skipped")
        return
    errors = []
    for name in names:
        trial = placebo.read_trial(args.folder, name, args.tz)
        thermal, reference = compare_methods(name, trial)
        compare_conditions(args.folder, name, trial, thermal, reference)
        compare_gaming(name, trial)
        errors.append(placebo.score(thermal, reference).error)
    print(f"\naccuracy {max(errors):.3f}")


if __name__ == "__main__":
    main()
