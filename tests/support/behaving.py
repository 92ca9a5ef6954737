"""Simulated homes that pre-heat, game or do neither, with the load they would else have had."""

from dataclasses import dataclass, field, replace

import numpy as np

from flexmeter.events import Event
from flexmeter.units import DAY_S, SLOT_S
from flexmeter_host import files
from flexmeter_host.calendars import make_calendar
from flexmeter_host.sim.house import Design, simulate, varied_design
from flexmeter_host.sim.household import Household
from flexmeter_host.sim.weather import Weather
from flexmeter_host.studies import Fleet

START_S = 1_701_043_200  # Monday, 27 November 2023, in UTC
HOUR_S = 3600
CALENDAR = make_calendar("UTC")


@dataclass(frozen=True)
class Behaviour:
    """What a home does from `from_h` until `until_h` hours before each event."""

    from_h: int = 2
    until_h: int = 0
    rise_k: float = 0  # of the thermostat
    boost: bool = False  # the pump's own, of rooms and hot water
    heater_w: float = 0  # a plain electric heater in the rooms, on the same meter
    waste_w: float = 0  # a load that warms nothing


BEHAVIOURS = {
    "plain": Behaviour(),
    "preheats": Behaviour(rise_k=2),
    "preheats gently": Behaviour(3, rise_k=1),
    "boosts": Behaviour(boost=True),
    "preheats with a heater": Behaviour(rise_k=2, heater_w=2000),
    "heats early": Behaviour(4, 2, rise_k=3),
    "wastes": Behaviour(waste_w=2000),
    "wastes early": Behaviour(4, 2, waste_w=2000),
    "wastes a little": Behaviour(1, waste_w=1000),
}


@dataclass(frozen=True)
class _WithHeater(Household):
    heater_w: np.ndarray = field(default=None)

    def day(self, utc_day, calendar):
        appliances_w, *rest = super().day(utc_day, calendar)
        first = (utc_day - START_S // DAY_S) * 96
        today_w = self.heater_w[first : first + 96]
        return appliances_w + (np.repeat(today_w, 15) if len(today_w) else 0), *rest


@dataclass(frozen=True)
class Behaving:
    fleet: Fleet
    indoor: files.Table
    design: Design

    def true_w(self):
        """The load without events, and without what was done for them."""
        return simulate(self.design, CALENDAR, START_S, self.fleet.load.end_s).heat_pump_w


def behaving(seed, behaviour, days=70, events=12, whole_home=False):
    """One home, `home`. Its sensor is noisy and reads in tenths of a degree."""
    random, design = np.random.default_rng(seed), varied_design(seed, Weather(seed))
    workdays = [day for day in range(14, days - 1) if day % 7 < 5]
    schedule = []
    for day in sorted(random.choice(workdays, events, replace=False).tolist()):
        start_s = START_S + day * DAY_S + int(random.choice([7, 11, 17])) * HOUR_S
        end_s = start_s + int(random.integers(1, 4)) * HOUR_S
        schedule.append(Event(f"d{day}", start_s, end_s, "decrease"))
    does, acting, requests = BEHAVIOURS[behaviour], np.zeros(days * 96), list(schedule)
    for event in schedule:
        from_s, until_s = (event.start - hours * HOUR_S for hours in (does.from_h, does.until_h))
        acting[(from_s - START_S) // SLOT_S : (until_s - START_S) // SLOT_S] = 1
        requests += [Event("boost", from_s, until_s, "increase")] * does.boost
    shifts_k = (does.rise_k * acting).tolist()
    household = _WithHeater(**vars(design.household), heater_w=does.heater_w * acting)
    record = simulate(
        replace(design, household=household),
        CALENDAR,
        START_S,
        START_S + days * DAY_S,
        requests,
        lambda time_s: shifts_k[(time_s - START_S) // SLOT_S],
    )
    load_w = record.heat_pump_w + does.waste_w * acting
    load_w += record.household_w if whole_home else household.heater_w
    indoor_c = record.indoor_c + random.normal(0, 0.05, len(load_w))
    load, outdoor, indoor = (
        files.Table(START_S, ["home"], values[:, None])
        for values in (load_w.round(), record.outdoor_c.round(1), indoor_c.round(1))
    )
    return Behaving(Fleet(files.Inputs(load, schedule, outdoor), CALENDAR), indoor, design)
