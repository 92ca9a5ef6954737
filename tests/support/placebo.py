"""Scores baselines on placebo events, where nothing happened and measured load is the truth."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from flexmeter.assess import assess
from flexmeter.baselines import make_method
from flexmeter.events import Event
from flexmeter.home import History, Home
from flexmeter.settings import Settings
from flexmeter.units import DAY_S, SLOT_S
from flexmeter_host import files
from flexmeter_host.baseline.results import assess_homes
from flexmeter_host.calendars import make_calendar
from flexmeter_host.engine.homes import make_home
from flexmeter_host.sim.schedule import pilot_week

HOUR_S = 3600


@dataclass(frozen=True)
class Trial:
    """`inputs.events` are all that the homes were sent; `scored` are those that count."""

    inputs: files.Inputs
    scored: list
    tz: str

    def with_events(self, events):
        """Another schedule, scored on the days of the placebo events."""
        calendar = make_calendar(self.tz)
        days = {calendar.day(event.start) for event in self.scored}
        scored = [event for event in events if calendar.day(event.start) in days]
        return Trial(replace(self.inputs, events=events), scored, self.tz)

    def with_load(self, load):
        return replace(self, inputs=replace(self.inputs, load=load))


@dataclass(frozen=True)
class Score:
    count: int
    mae_kwh: float
    error: float  # over that of the reference, on the same home-events
    bias: float
    fleet_error: float
    ranged: float  # the share of home-events that have a range
    held: float  # the share of those ranges that hold the truth
    width_kwh: float


def quietly(tz):
    return files.ReadOptions(tz=tz, note=lambda text: None)


def read_trial(folder, name, tz="Europe/Berlin"):
    load, events, outdoor = (
        next(folder.glob(f"{name}-{part}.csv*"))
        for part in ("heat-pumps", "placebo-events", "temperature")
    )
    inputs = files.read_inputs(load, events, outdoor, quietly(tz))
    return Trial(inputs, inputs.events, tz)


def pilot_schedule(trial):
    """The Czech pilot's 20 events a week, from the first day of the data to the last."""
    zone, load = files.zone(trial.tz), trial.inputs.load
    first = datetime.fromtimestamp(load.start_s, zone).date()
    weeks = range(load.slots * SLOT_S // (7 * DAY_S) + 2)
    mondays = [first + timedelta(7 * week - first.weekday()) for week in weeks]
    return trial.with_events([event for monday in mondays for event in pilot_week(monday, zone)])


def other_hours(trial):
    """The placebo events moved all round the clock, and from 30 minutes to 4 hours long."""
    events = []
    for index, event in enumerate(trial.scored):
        start_s = event.start + (index * 37 % 96 - 48) * SLOT_S
        slots = (2, 4, 8, 12, 16)[index % 5]
        events.append(Event(event.id, start_s, start_s + slots * SLOT_S, event.direction))
    return Trial(replace(trial.inputs, events=events), events, trial.tz)


def run(trial, jobs=None, **settings):
    """`[home, event, (baseline, actual, low, high)]` in kWh; NaN unless the status is `ok`."""
    calendar = make_calendar(trial.tz)
    rows = assess_homes(trial.inputs, calendar, Settings(settings), events=trial.scored, jobs=jobs)
    figures = [
        [row.baseline_wh, row.actual_wh, row.low_wh, row.high_wh]
        if row.status == "ok"
        else [None] * 4
        for row in rows
    ]
    return np.array(figures, float).reshape(-1, len(trial.scored), 4) / 1000


def score(figures, reference):
    """Over the home-events for which both results of `run` have a baseline."""
    both = ~np.isnan(figures[..., 0] + reference[..., 0])
    baseline, actual, low, high = figures[both].T
    misses = np.where(both, figures[..., 0] - figures[..., 1], 0)
    ranged = ~np.isnan(low)
    held = (low <= 0) & (high >= 0)
    return Score(
        count=len(actual),
        mae_kwh=abs(baseline - actual).mean(),
        error=abs(baseline - actual).sum() / abs(reference[both][:, 0] - actual).sum(),
        bias=misses.sum() / actual.sum(),
        fleet_error=abs(misses.sum(axis=0)).sum() / actual.sum(),
        ranged=ranged.mean(),
        held=held[ranged].mean() if ranged.any() else np.nan,
        width_kwh=(high - low)[ranged].mean() if ranged.any() else np.nan,
    )


class _DoubledHour(History):
    def __init__(self, history, end_s):
        self._history, self._hour = history, range(end_s - HOUR_S, end_s)

    def power_w(self, start_s, count):
        values = self._history.power_w(start_s, count)
        times = range(start_s, start_s + count * SLOT_S, SLOT_S)
        return [w and 2 * w if at in self._hour else w for at, w in zip(times, values)]

    def outdoor_cc(self, start_s, count):
        return self._history.outdoor_cc(start_s, count)


def gaming_gain_kwh(trial, **settings):
    """The mean baseline that a home gains by doubling its load in the hour before one event."""
    inputs, calendar = trial.inputs, make_calendar(trial.tz)
    method, gains_wh = make_method(Settings(settings)), []
    for name in inputs.load.names:
        series = inputs.load.column(name), inputs.temperature_of(name)
        home = make_home(inputs.load.start_s, *series, calendar, inputs.events)
        for event in trial.scored:
            honest = assess(home, method, event, with_range=False)
            cheat = Home(_DoubledHour(home.history, event.start), home.calendar, home.events)
            if calendar.day(event.start - HOUR_S) == calendar.day(event.start):
                cheat.cache = home.cache  # which holds only earlier days
            if honest.status == "ok":
                gamed = assess(cheat, method, event, with_range=False)
                gains_wh.append(gamed.baseline_wh - honest.baseline_wh)
    return np.mean(gains_wh) / 1000
