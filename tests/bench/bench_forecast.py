"""The fleet's error at noon on the day before, in percent, and how often firm figures are met."""

import sys
from dataclasses import replace

import numpy as np

from flexmeter.settings import Settings
from flexmeter.units import DAY_S, SLOT_S
from flexmeter_host.backtest.day_ahead import score_day_ahead
from flexmeter_host.backtest.windows import DEFAULT_HOURS, daily_spans, undisturbed
from flexmeter_host.calendars import make_calendar
from flexmeter_host.engine.grid import Grid
from flexmeter_host.files import ReadOptions, Table, read_events, read_inputs
from flexmeter_host.forecast.from_files import Assumptions, forecast_inputs
from support.paths import SHARED

THERMAL = Settings({"method": "thermal"})
SETS = {
    "hamelin-heat-pumps": "Europe/Berlin",
    "swiss-heat-pumps": "Europe/Zurich",
    "hamelin-households": "Europe/Berlin",
}


def read(name):
    site, options = name.split("-")[0], ReadOptions(tz=SETS[name], note=lambda _: None)
    inputs = read_inputs(
        SHARED / f"{name}.csv.gz", None, SHARED / f"{site}-temperature.csv.gz", options
    )
    placebos = read_events(SHARED / f"{site}-placebo-events.csv", options)
    return inputs, make_calendar(SETS[name], None), placebos


def score_load(name):
    inputs, calendar, placebos = read(name)
    grid = Grid(inputs.load.start_s, inputs.load.slots, calendar)
    every_day = daily_spans(grid, DEFAULT_HOURS)
    kinds = {
        "placebo events": [(event.start, event.end) for event in placebos],
        "October to April": [s for s in every_day if not 120 <= s[0] // DAY_S % 365.25 < 273],
        "all days": every_day,
    }
    kinds |= {f"private, {kind}": spans for kind, spans in kinds.items()}
    scores = {}
    for kind, spans in kinds.items():
        windows = undisturbed(spans, grid, [], 0)
        found = score_day_ahead(inputs, calendar, THERMAL, windows, kind.startswith("private"))
        scores[kind] = found.error_pct
        print(
            f"{name:20}{kind:27}{len(found.starts_s):4} windows: error {found.error_pct:4.1f}%, "
            f"firm {found.firm_pct:2.0f}% of the load and met {found.met_pct:2.0f}%"
        )
    return scores


def score_shedding(name):
    """In each placebo event a home sheds its own 30% to 90%, or one time in ten nothing."""
    inputs, calendar, events = read(name)
    load, chance = inputs.load, np.random.default_rng(1)
    values, shares = load.values.copy(), chance.uniform(0.3, 0.9, len(load.names))
    rows = []
    for event in events:
        first = (event.start - load.start_s) // SLOT_S
        made = (calendar.day_start(calendar.day(event.start) - 1) - load.start_s) // SLOT_S + 48
        slots = slice(first, first + event.slots)
        shed_w = values[slots] * shares * (chance.random(len(shares)) > 0.1)
        known = Table(load.start_s, load.names, values[:made]).window(load.start_s, load.slots)
        given = replace(inputs, load=known, events=[e for e in events if e.start <= event.start])
        (outlook,) = forecast_inputs(given, calendar, THERMAL, Assumptions(), lambda _: None)
        is_scored = ~np.isnan(shed_w.sum(axis=0)) & [each.status == "ok" for each in outlook.homes]
        total = outlook.total(np.array(outlook.homes)[is_scored])
        if total and total.shed_wh is not None:
            rows.append((total.shed_wh, total.firm_shed_wh, shed_w[:, is_scored].sum() / 4))
        values[slots] -= shed_w
    expected, firm, shed = np.array(rows).T
    print(
        f"{name:20}{'shed':27}{len(rows):4} events:  error "
        f"{100 * abs(expected - shed).sum() / shed.sum():4.1f}%, firm "
        f"{100 * firm.sum() / shed.sum():2.0f}% of the shed and met "
        f"{100 * (shed >= firm).mean():2.0f}%"
    )


def main():
    if not SHARED.exists():
        sys.exit("this needs the measured data")
    scores = {name: score_load(name) for name in SETS}
    for name in list(SETS)[:2] if "--load" not in sys.argv else ():
        score_shedding(name)
    print(f"forecast {scores['hamelin-heat-pumps']['placebo events']:.1f}")


if __name__ == "__main__":
    main()
