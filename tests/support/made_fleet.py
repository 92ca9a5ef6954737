"""Made-up fleets whose true load is known, for the tests of studies."""

from dataclasses import replace

import numpy as np

from flexmeter.events import Event
from flexmeter_host import files
from flexmeter_host.calendars import make_calendar
from flexmeter_host.studies import Fleet

START_S = 1_704_672_000  # Monday, 8 January 2024, in UTC
DAY_S, HOUR_S = 86_400, 3600


def event(day, hour=17, hours=2, direction="decrease"):
    start_s = START_S + day * DAY_S + hour * HOUR_S
    return Event(f"d{day}h{hour}", start_s, start_s + hours * HOUR_S, direction)


def made_fleet(events=(), days=42, homes=6, noise=0.1, seed=0, tz="UTC", start_s=START_S):
    """Home `hN` uses N + 1 times a load that follows the cold and the time of day."""
    random, day = np.random.default_rng(seed), np.arange(days * 96) / 96
    outdoor_c = 4 + 5 * np.sin(day / 1.7) - 3 * np.cos(2 * np.pi * day)
    unit_w = 40 * (15 - outdoor_c) + 200 * (1 + np.sin(4 * np.pi * day))
    load_w = np.outer(unit_w, 1 + np.arange(homes))
    load_w = np.round(load_w * (1 + noise * random.standard_normal(load_w.shape)))
    load = files.Table(start_s, [f"h{index}" for index in range(homes)], load_w)
    outdoor = files.Table(start_s, ["temperature_c"], outdoor_c[:, None].round(2))
    return Fleet(files.Inputs(load, list(events), outdoor), make_calendar(tz))


def with_inputs(fleet, **changes):
    return replace(fleet, inputs=replace(fleet.inputs, **changes))


def during(fleet, event, after_slots=0):
    """The load in the event, to be changed in place."""
    return fleet.load.values[fleet.index(event.start) : fleet.index(event.end) + after_slots]


def write(fleet, folder, targets_kw=None):
    """The arguments that give a command this fleet as files."""
    load, outdoor, events = (folder / f"{name}.csv" for name in ("load", "outdoor", "events"))
    files.write_load(fleet.load, load)
    files.write_load(fleet.inputs.temperature, outdoor, 2)
    rows = [
        [e.id, files.iso_stamp(e.start), files.iso_stamp(e.end), e.direction]
        + ([targets_kw.get(e.id)] if targets_kw else [])
        for e in fleet.events
    ]
    header = ["id", "start", "end", "direction"] + ["target_kw"] * bool(targets_kw)
    files.write_rows(events, header, rows)
    return [load, "--events", events, "--temperature", outdoor, "--tz", "UTC"]
