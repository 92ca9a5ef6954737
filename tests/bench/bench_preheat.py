"""Prints what pre-heating before every event gains a home, and how often it is warned of.

The last line is the largest gain per kWh with `preheat_slots` set, which should be zero.
"""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
from bench_accuracy import GAMED, heading, label_of, row

from flexmeter.settings import Settings
from flexmeter_host.aggregator.protocol import Window
from flexmeter_host.aggregator.results import preheating
from flexmeter_host.baseline.preheating import preheating_warnings
from flexmeter_host.calendars import make_calendar
from flexmeter_host.engine.grid import Grid
from flexmeter_host.engine.twin import Twin
from support import placebo
from support.paths import SHARED

SLOTS = 8
ADDED_W = 1000
METHODS = ("thermal", "mid4of6")
SET = {"preheat_slots": SLOTS}


def heated(trial, added_w=ADDED_W, earlier=0):
    """With that much more in the two hours that end `earlier` slots before every event."""
    load = trial.inputs.load
    values = load.values.copy()
    for event in trial.inputs.events:
        end = (event.start - load.start_s) // 900 - earlier
        values[max(end - SLOTS, 0) : max(end, 0)] += added_w
    return trial.with_load(replace(load, values=values))


def baselines_kwh(trial, settings):
    """`[home, event]`"""
    inputs, load = trial.inputs, trial.inputs.load
    grid = Grid(load.start_s, load.slots, make_calendar(trial.tz), inputs.events)
    starts_s, counts = np.array([(event.start, event.slots) for event in trial.scored]).T
    inside = np.arange(counts.max()) < counts[:, None]
    twins = (Twin(grid, load.column(name), inputs.temperature_of(name)) for name in load.names)
    found_w = [twin.baseline_w(Settings(settings), starts_s, counts.max()) for twin in twins]
    return np.where(inside, found_w, 0).sum(axis=2) / 4000


def gain(trial, settings, earlier=0):
    """Baseline gained for each kWh that was added."""
    more_kwh = baselines_kwh(heated(trial, earlier=earlier), settings)
    return np.nanmean(more_kwh - baselines_kwh(trial, settings)) / (ADDED_W * SLOTS / 4000)


def warned(trial):
    """Whether the whole set is warned of; and the shares of its homes and its events, alone."""
    inputs, calendar = trial.inputs, make_calendar(trial.tz)

    def is_warned(**only):
        return bool(preheating_warnings(inputs, calendar, Settings(), **only))

    homes = np.mean([is_warned(homes=[name]) for name in inputs.load.names])
    events = np.mean([is_warned(events=[event]) for event in trial.scored])
    return "yes" if is_warned() else "no", f"{homes:.0%}", f"{events:.0%}"


def warned_by_server(trial, method):
    """Whether all events together are warned of, and the share of them that are alone."""
    inputs, load = trial.inputs, trial.inputs.load
    grid = Grid(load.start_s, load.slots, make_calendar(trial.tz), inputs.events)
    starts_s, settings = [event.start for event in trial.scored], Settings({"method": method})
    twins = (Twin(grid, load.column(name), inputs.temperature_of(name)) for name in load.names)
    sums_wh = np.array([twin.window_sums_w(settings, starts_s) for twin in twins]) / 4
    events = []
    for pairs_wh in sums_wh.transpose(2, 0, 1):
        windows = [Window("none", *map(round, pair)) for pair in pairs_wh if pair[0] == pair[0]]
        alike = {"method": method, "direction": "decrease", "others": {}, "preheat_slots": 0}
        reports = (SimpleNamespace(window=window, **alike) for window in windows)
        events.append(preheating.evidence_of(map(preheating.window_of, reports)))
    share = np.mean([each.is_plain for each in events])
    return "yes" if preheating.warnings(events) else "no", f"{share:.0%}"


def main():
    names = sorted(path.name.partition("-")[0] for path in SHARED.glob("*-placebo-events.csv"))
    if not names:
        print(f"{SHARED} has no NAME-placebo-events.csv; set FLEXMETER_DATA\npreheat skipped")
        return
    largest = 0
    for name in names:
        trial = placebo.read_trial(SHARED, name)
        heading(f"{name}: gain per kWh", "Method", "Not set", "Set", "Set, and heated earlier")
        for method, adjust in [*GAMED, ("p376", "additive")]:
            rule = {"method": method, "adjust": adjust}
            gains = gain(trial, rule), gain(trial, rule | SET), gain(trial, rule | SET, SLOTS)
            row(label_of(method, adjust), *(f"{each:.2f}" for each in gains))
            if method != "p376":  # whose window the operator has fixed
                largest = max(largest, abs(gains[1]))
        on_server = [f"Server, {m}: {of}" for m in METHODS for of in ("all", "single events")]
        heading(f"{name}: warnings", "Added", "All", "Single homes", "Single events", *on_server)
        for added_w in (0, 500, ADDED_W):
            own = heated(trial, added_w)
            served = [cell for method in METHODS for cell in warned_by_server(own, method)]
            row(f"{added_w} W", *warned(own), *served)
    print(f"\npreheat {largest:.3f}")


if __name__ == "__main__":
    main()
