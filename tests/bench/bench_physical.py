"""Prints the measured tables of docs/physical-model.md.

The thresholds were chosen on seeds below 100, which are not scored. The folder is that of
bench_accuracy.py. The last line is the share of honest simulated homes that were accused.
"""

import argparse
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from bench.bench_accuracy import heading, row
from flexmeter.baselines import make_method
from flexmeter.events import Event
from flexmeter.settings import Settings
from flexmeter_host.baseline import make_home
from flexmeter_host.calendars import make_calendar
from flexmeter_host.studies import Fleet
from flexmeter_host.studies.physical import physical_study
from flexmeter_host.studies.physical.adjust import DEFAULTS, adjust
from flexmeter_host.studies.physical.verdict import GAMING, VERDICTS, is_unusual
from flexmeter_host.studies.physical.windows import Windows
from support import placebo
from support.behaving import BEHAVIOURS, HOUR_S, behaving
from support.paths import SHARED

FIRST_SEED = 1000
VERDICT_COLUMNS = [f"`{name}`" for name in VERDICTS]
PARAMETERS = "loss_w_per_k", "air_wh_per_k", "mass_wh_per_k", "surface_w_per_k"


def counts(homes):
    found = Counter(each.verdict.name for each in homes)
    return [str(found[name]) for name in VERDICTS]


def simulated(count):
    """Returns the share of honest homes accused, and the homes that do nothing special."""
    heading("Simulated homes", "Before each event", "Data", *VERDICT_COLUMNS)
    seeds, accused, plain = range(FIRST_SEED, FIRST_SEED + count), [], {}
    for name, behaviour in BEHAVIOURS.items():
        made = [behaving(seed, name) for seed in seeds]
        cases = [("power", made, False), ("sensor", made, True)]
        if name in ("plain", "preheats", "wastes"):
            cases += [("whole home", [behaving(s, name, whole_home=True) for s in seeds], False)]
        for label, homes, sensor in cases:
            found = [physical_study(h.fleet, indoor=h.indoor if sensor else None)[0] for h in homes]
            row(name, label, *counts(found))
            if not behaviour.waste_w and name != "heats early":
                accused += [each.verdict.name == GAMING for each in found]
            if name == "plain":
                plain[label] = list(zip(homes, found, strict=True))
    print(f"\n{sum(accused)} of {len(accused)} verdicts on honest homes accuse")
    return np.mean(accused), plain


def parameters(plain):
    heading("Median error of the fitted building", "Data", *PARAMETERS)
    for label, pairs in plain.items():
        ratios = [
            [
                getattr(found.building, key) / getattr(made.design.building, key)
                for key in PARAMETERS
            ]
            for made, found in pairs
        ]
        row(label, *(f"{error:.0%}" for error in np.median(abs(np.array(ratios) - 1), axis=0)))


def energies(fleet, study, true_w, method):
    """For each event: its own and its recovery's energy, by the truth and four baselines."""
    series = fleet.load.column(study.home), fleet.inputs.temperature_of(study.home)
    home = make_home(fleet.load.start_s, *series, fleet.calendar, fleet.events)
    method = make_method(Settings(DEFAULTS | {"method": method}))
    for each in study.events:
        if each.status != "ok":
            continue
        ours, first, slots = each.adjusted, fleet.index(each.event.start), each.event.slots
        fixed = adjust(home, method, each.event, Windows(8, 8, each.windows.recovery), False)
        truth_w = true_w[first : first + len(ours.actual_w)]
        forward_w = [np.array(a.forward.apply(a.unadjusted_w.tolist())) for a in (fixed, ours)]
        series = truth_w, ours.unadjusted_w, *forward_w, ours.baseline_w
        sums = [(values[:slots].sum(), values[slots:].sum()) for values in series]
        if not np.isnan(sums).any():
            yield sums


def adjustments(label, cases, method):
    sums = np.array(
        [
            found
            for fleet, truths_w in cases
            for study, true_w in zip(
                physical_study(fleet, Settings({"method": method})), truths_w, strict=True
            )
            for found in energies(fleet, study, true_w, method)
        ]
    )
    misses, total = sums[:, 1:] - sums[:, :1], sums[:, 0].sum(axis=0)
    errors, biases = abs(misses).sum(axis=0) / total, misses.sum(axis=0) / total
    for part, name in enumerate(("event", "recovery")):
        cells = [
            f"{e:.1%} ({b:+.0%})" for e, b in zip(errors[:, part], biases[:, part], strict=True)
        ]
        row(label, f"`{method}`", f"{len(sums)} × {name}", *cells[: 3 + part], *[""] * (1 - part))


def with_events(fleet, events):
    return replace(fleet, inputs=replace(fleet.inputs, events=events))


def measured(fleet):
    heading("Hamelin", "Placebo events", *VERDICT_COLUMNS)
    found = physical_study(fleet)
    row("All 50", *counts(found))
    tens = [with_events(fleet, fleet.events[first : first + 10]) for first in range(0, 50, 10)]
    row("In five runs of 10", *counts([home for each in tens for home in physical_study(each)]))
    days = [day for day in range(14, fleet.grid.days - 1) if not fleet.grid.rest[day]]
    total_w = np.nansum(fleet.load.values, axis=1)
    busiest = sorted(sorted(days, key=lambda day: -total_w[fleet.day_rows == day].sum())[:12])
    peaks = []
    for hour in (6, 17):
        starts = [int(fleet.grid.day_starts_s[day]) + hour * HOUR_S for day in busiest]
        events = [Event(str(s), s, s + 2 * HOUR_S, "decrease") for s in starts]
        peaks += physical_study(with_events(fleet, events))
    row("The 12 busiest workdays, at 06:00 and at 17:00", *counts(peaks))
    values = fleet.load.values.copy()
    for event in fleet.events:
        values[fleet.index(event.start) - 8 : fleet.index(event.start)] += 2000
    wasting = replace(fleet, inputs=replace(fleet.inputs, load=replace(fleet.load, values=values)))
    row("All 50, with 2 kW added for 2 hours before", *counts(physical_study(wasting)))
    flags = [is_unusual(e.evidence) for home in found for e in home.events if e.evidence]
    print(f"\n{Counter(home.status for home in found)}")
    print(f"{np.mean(flags):.1%} of {len(flags)} placebo home-events are marked unusual")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=SHARED)
    parser.add_argument("--homes", type=int, default=50)
    arguments = parser.parse_args()
    accused, plain = simulated(arguments.homes)
    parameters(plain)
    cases = {"Simulated": [(made.fleet, [made.true_w()]) for made, _ in plain["power"]]}
    if any(arguments.folder.glob("hamelin-heat-pumps.csv*")):
        inputs = placebo.read_trial(arguments.folder, "hamelin").inputs
        fleet = Fleet(inputs, make_calendar("Europe/Berlin"))
        measured(fleet)
        cases["Hamelin"] = [(fleet, fleet.load.values.T)]
    else:
        print(f"\n{arguments.folder} has no Hamelin data; set FLEXMETER_DATA or name a folder")
    columns = "Unadjusted", "Fixed window", "Model's window", "Backward"
    heading("Error (bias) of the baseline's energy", "Homes", "Method", "Periods", *columns)
    for label, each in cases.items():
        for method in ("high5of10", "mid4of6", "thermal"):
            adjustments(label, each, method)
    print(f"\nphysical {accused:.4f}")


if __name__ == "__main__":
    main()
