"""A season of a real programme on measured homes, with a made response whose size is known."""

from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta

import numpy as np

from flexmeter.events import Event
from flexmeter.settings import Settings
from flexmeter.units import HOUR_SLOTS, SLOT_S
from flexmeter_host import files
from flexmeter_host.baseline.results import assess_homes
from flexmeter_host.calendars import make_calendar
from flexmeter_host.files.audience import EventForHomes

SHED, TAKEN_BACK = 0.6, 0.8
SLOTS = 2 * HOUR_SLOTS  # of an event, and of the times before and after it that take energy back


@dataclass(frozen=True)
class Programme:
    hours: tuple
    days: str  # third, workdays or all
    preheat: float = 0.0  # the share of the shed energy that is used before the event

    def runs_on(self, day, first):
        return {"third": (day - first).days % 3 == 0, "workdays": day.weekday() < 5}.get(
            self.days, True
        )


@dataclass(frozen=True)
class Season:
    inputs: files.Inputs
    """The load as the meters would show it, and each home's events."""
    true_wh: dict
    """By home and event id, where the event's load was measured."""
    forgone_wh: float
    """What the resting homes would have shed."""
    tz: str


def make_season(inputs, tz, programme, first, last, lot=None):
    """Homes take their seats in the lot in the order of the file."""
    load, zone = inputs.load, files.zone(tz)
    values, events, true_wh, forgone_wh = load.values.copy(), [], {}, 0.0
    for day in (first + timedelta(days) for days in range((last - first).days + 1)):
        for hour in programme.hours if programme.runs_on(day, first) else ():
            start_s = int(datetime.combine(day, time(hour), zone).timestamp())
            at = (start_s - load.start_s) // SLOT_S
            if not SLOTS <= at <= load.slots - 2 * SLOTS:
                continue
            event = Event(f"{day}-{hour}", start_s, start_s + SLOTS * SLOT_S, "decrease")
            asked = np.array([not (lot and lot.rests(n, day)) for n in range(len(load.names))])
            shed_w = SHED * load.values[at : at + SLOTS]
            whole_wh = shed_w.sum(axis=0) / HOUR_SLOTS
            forgone_wh += np.nansum(whole_wh[~asked])
            shed_w = np.nan_to_num(shed_w) * asked
            mean_w = shed_w.mean(axis=0)
            values[at - SLOTS : at] += programme.preheat * mean_w
            values[at : at + SLOTS] -= shed_w
            values[at + SLOTS : at + 2 * SLOTS] += (TAKEN_BACK - programme.preheat) * mean_w
            homes = [load.names[index] for index in np.flatnonzero(asked)]
            events.append(EventForHomes(event, homes) if lot else event)
            for index in np.flatnonzero(asked & ~np.isnan(whole_wh)):
                true_wh[load.names[index], event.id] = whole_wh[index]
    made = replace(inputs, load=files.Table(load.start_s, load.names, values), events=events)
    return Season(made, true_wh, forgone_wh, tz)


def measure(season, jobs=None, **settings):
    """The result of each home and event whose true reduction is known."""
    rows = assess_homes(season.inputs, make_calendar(season.tz), Settings(settings), jobs=jobs)
    return [row for row in rows if (row.home, row.event) in season.true_wh]


def home_sums_wh(season, rows):
    """`[home, (measured, true)]`. A result that is not `ok` is not paid, so it measures nothing."""
    sums = {name: np.zeros(2) for name in season.inputs.load.names}
    for row in rows:
        measured_wh = row.reduction_wh if row.status == "ok" else 0
        sums[row.home] += measured_wh, season.true_wh[row.home, row.event]
    return np.array(list(sums.values()))


def rebound_share(season, step_slots, jobs=None, **settings):
    """`thermal`'s rebounds over the true ones, from meters with that many slots to a reading."""
    load = season.inputs.load
    load = load.window(load.start_s - load.start_s % 3600, load.slots - load.slots % HOUR_SLOTS)
    readings_w = load.values.reshape(-1, step_slots, len(load.names)).mean(axis=1)
    coarse = replace(load, values=readings_w.repeat(step_slots, axis=0))
    read = replace(season, inputs=replace(season.inputs, load=coarse))
    rows = measure(read, jobs, method="thermal", **settings)
    rows = [row for row in rows if row.rebound_wh is not None]
    true_wh = TAKEN_BACK * sum(season.true_wh[row.home, row.event] for row in rows)
    return sum(row.rebound_wh for row in rows) / true_wh


def season_error(sums_wh):
    return abs(sums_wh[:, 0] - sums_wh[:, 1]).sum() / sums_wh[:, 1].sum()


def heating_season(inputs, tz):
    """From the data's first 1 October to its end, or to the end of April."""
    start = datetime.fromtimestamp(inputs.load.start_s, files.zone(tz)).date()
    year = start.year + (start > date(start.year, 10, 1))
    return date(year, 10, 1), date(year + 1, 4, 30)
