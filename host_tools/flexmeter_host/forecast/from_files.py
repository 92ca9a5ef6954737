"""The forecast of the events that come after a load file's end."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from flexmeter.assess import OK
from flexmeter.calendar import Calendar
from flexmeter.events import DECREASE, Spans
from flexmeter.settings import Settings
from flexmeter.units import DAY_SLOTS, SLOT_S
from flexmeter_host.baseline.results import assess_homes
from flexmeter_host.engine.thermal_twin import DAYS_AHEAD
from flexmeter_host.errors import InputError
from flexmeter_host.files import Inputs
from flexmeter_host.files.audience import is_for
from flexmeter_host.forecast.homes import Forecaster, Series
from flexmeter_host.forecast.outlook import Outlook, outlook_of
from flexmeter_host.forecast.response import LATEST_EVENTS, Shed, responses_of
from flexmeter_host.forecast.table import FLEET
from flexmeter_host.output.formats import iso_stamp

AHEAD_SLOTS = (DAYS_AHEAD + 1) * DAY_SLOTS + 4
"""By how much to read the inputs past the load's end."""
_WORTH_PROCESSES = 200


@dataclass(frozen=True, kw_only=True)
class Assumptions:
    """What files do not say."""

    shed_pct: float | None = None
    block_minutes: int = 120


def forecast_inputs(
    inputs: Inputs,
    calendar: Calendar,
    settings: Settings,
    assumed: Assumptions,
    say: Callable[[str], None],
    jobs: int | None = 1,
) -> list[Outlook]:
    load = inputs.load
    measured = np.flatnonzero(~np.isnan(load.values).all(axis=1))
    made_s = load.start_s + (int(measured[-1]) + 1 if len(measured) else 0) * SLOT_S
    coming = [event for event in inputs.events if event.start >= made_s]
    if not coming:
        raise InputError(
            f"no event starts after the load's end at {iso_stamp(made_s)}; add the coming window "
            "to --events, or see past events with `flexmeter baseline`"
        )
    if inputs.temperature is None:
        raise InputError("give --temperature: as measured, and then as forecast up to the events")
    if FLEET in load.names:
        raise InputError(f"a home is called {FLEET!r}, like the sum's row; rename its column")
    for event in inputs.events:
        if event.start < made_s < event.end:
            say(f"event {event.id!r} had begun at the load's end, so it is not forecast")

    share = None if assumed.shed_pct is None else assumed.shed_pct / 100
    responses = responses_of(_earlier(inputs, calendar, settings, made_s, jobs), share)
    forecaster = Forecaster(
        load.start_s, load.slots, calendar, settings, made_s=made_s, windows=coming
    )
    series = (
        Series(
            name,
            load.column(name),
            inputs.temperature_of(name),
            tuple((event.start, event.end) for event in inputs.events_of(name)),
        )
        for name in load.names
    )
    found = list(forecaster.forecast(series, jobs if len(load.names) > _WORTH_PROCESSES else 1))
    outlooks, limit = [], assumed.block_minutes * 60 // SLOT_S
    blocks = {
        name: Spans((e.start, e.end) for e in inputs.events_of(name) if e.direction == DECREASE)
        for name in load.names
    }
    for index, (event, offsets) in enumerate(zip(coming, forecaster.offsets, strict=True)):
        homes = {
            n: each[index] for n, each in zip(load.names, found, strict=True) if is_for(event, n)
        }
        outlook = outlook_of(event, offsets, homes, responses)
        limited = []
        for home in outlook.homes:
            # Events that touch are one block, so the earlier ones use up its limit.
            used = (event.start - blocks[home.home].run_start(event.start)) // SLOT_S
            limited.append(replace(home, block_slots=max(0, limit - used)))
        outlooks.append(replace(outlook, homes=limited))
    return outlooks


def _earlier(
    inputs: Inputs, calendar: Calendar, settings: Settings, made_s: int, jobs: int | None
) -> Iterator[Shed]:
    past = [each for each in inputs.events if each.end <= made_s and each.direction == DECREASE]
    if past:
        rows = assess_homes(inputs, calendar, settings, events=past[-LATEST_EVENTS:], jobs=jobs)
        for row in rows:
            if row.status == OK:
                baseline_wh, reduction_wh = row.baseline_wh or 0, row.reduction_wh or 0
                yield Shed(row.event, row.home, baseline_wh, reduction_wh, row.rebound_wh)
