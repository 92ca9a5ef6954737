"""A whole simulated home: building, heat pump and household, under some weather."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from flexmeter.calendar import Calendar
from flexmeter.events import Event
from flexmeter.units import DAY_S, SLOT_S
from flexmeter_host.arrays import Floats
from flexmeter_host.engine.building import Building, Temperatures
from flexmeter_host.engine.heat_pump import Controller, HeatPump
from flexmeter_host.sim.household import Household
from flexmeter_host.sim.weather import Weather

STEPS_S = (60, 180, 300)
"""Whole minutes that divide a slot, and are shorter than a compressor's run."""
_BODY_HEAT_W = 60


@dataclass(frozen=True)
class Design:
    """All that is fixed about a home. Equal designs behave alike until one gets a request."""

    building: Building = field(default_factory=Building)
    pump: HeatPump = field(default_factory=HeatPump)
    household: Household = field(default_factory=Household)
    weather: Weather = field(default_factory=Weather)
    sun_m2: float = 4
    """The area over which all sunshine becomes heat indoors."""


def varied_design(seed: int, weather: Weather | None = None) -> Design:
    """One of many plausible detached houses, with a heat pump sized for about −15 °C."""
    random = np.random.default_rng(seed)
    between = random.uniform
    size, leakiness = between(0.75, 1.3), between(0.7, 1.25)
    building = Building(
        air_wh_per_k=size * between(1_800, 3_200),
        mass_wh_per_k=size * between(10_000, 24_000),
        vent_w_per_k=size * leakiness * between(70, 110),
        surface_w_per_k=size * between(1_000, 1_600),
        fabric_w_per_k=size * leakiness * between(100, 140),
    )
    pump = HeatPump(
        heat_w=building.loss_w_per_k * between(35, 42),
        standby_w=between(15, 45),
        carnot_share=between(0.43, 0.52),
        curve_k_per_k=between(0.35, 0.85),
        hysteresis_k=between(0.4, 0.9),
    )
    household = Household(
        seed=seed,
        people=int(random.integers(1, 6)),
        wake_h=between(5.5, 7.5),
        standby_w=between(80, 200),
        comfort_c=between(20.5, 22.5),
        night_setback_k=float(random.choice([0, 0, 1, 1.5])),
    )
    return Design(building, pump, household, weather or Weather(), size * between(2, 6))


@dataclass(frozen=True, eq=False)
class Record:
    """Means over each 15 minutes from `start_s`."""

    start_s: int
    heat_pump_w: Floats
    household_w: Floats
    outdoor_c: Floats
    indoor_c: Floats

    def heat_pump_wh(self, start_s: int, end_s: int) -> float:
        first, last = ((time_s - self.start_s) // SLOT_S for time_s in (start_s, end_s))
        if not 0 <= first <= last <= len(self.heat_pump_w):
            raise ValueError("that time was not simulated")
        return float(self.heat_pump_w[first:last].sum() * SLOT_S / 3600)


class House:
    """A running home. Its readings are those of the step that began at `time_s`.

    `request` and `setpoint_shift_k` may be set at any time, and count from the next step.
    """

    def __init__(self, design: Design, calendar: Calendar, start_s: int, step_s: int = 300) -> None:
        if step_s not in STEPS_S or start_s % SLOT_S:
            raise ValueError(f"start on a quarter of an hour, with a step_s among {STEPS_S}")
        self.design = design
        self.time_s = self._start_s = start_s
        self.request: str | None = None
        self.setpoint_shift_k = 0.0
        self.heat_pump_wh = self.household_wh = 0.0
        self._calendar = calendar
        self._step_s = step_s
        self._controller = Controller(design.pump, step_s)
        self._inputs = self._day_inputs()
        outdoor_c, *_, setpoint_c = self._inputs[start_s % DAY_S // step_s]
        self._temperatures = Temperatures(design.building, step_s, setpoint_c, outdoor_c)
        self._steps: list[tuple[float, float, float, float]] = []
        self._begin_step()

    @property
    def running(self) -> bool:
        return self._controller.running

    def advance_to(self, time_s: int) -> None:
        while self.time_s + self._step_s <= time_s:
            self._steps.append((self.heat_pump_w, self.household_w, self.outdoor_c, self.indoor_c))
            self.heat_pump_wh += self.heat_pump_w * self._step_s / 3600
            self.household_wh += self.household_w * self._step_s / 3600
            self._temperatures.step(self.outdoor_c, self._heat_w)
            self.time_s += self._step_s
            if self.time_s % DAY_S == 0:
                self._inputs = self._day_inputs()
            self._begin_step()

    def record(self) -> Record:
        """The whole slots that have passed."""
        per_slot = SLOT_S // self._step_s
        whole = self._steps[: len(self._steps) // per_slot * per_slot]
        return Record(self._start_s, *np.reshape(whole, (-1, per_slot, 4)).mean(axis=1).T)

    def _begin_step(self) -> None:
        inputs = self._inputs[self.time_s % DAY_S // self._step_s]
        self.outdoor_c, self.household_w, gains_w, drawn_w, setpoint_c = inputs
        self.indoor_c = self._temperatures.air_c
        too_cold_k = setpoint_c + self.setpoint_shift_k - self.indoor_c
        self.heat_pump_w, rooms_w = self._controller.step(
            self.request, too_cold_k, self.outdoor_c, drawn_w
        )
        self._heat_w = rooms_w + gains_w

    def _day_inputs(self) -> list[list[float]]:
        design, day = self.design, self.time_s // DAY_S
        appliances_w, drawn_w, setpoint_c = (
            by_minute.reshape(-1, self._step_s // 60).mean(axis=1)
            for by_minute in design.household.day(day, self._calendar)
        )
        outdoor_c, sun_w_per_m2 = _day_weather(design.weather, day, self._step_s)
        gains_w = appliances_w + design.sun_m2 * sun_w_per_m2
        gains_w += _BODY_HEAT_W * design.household.people
        columns = [outdoor_c, appliances_w, gains_w, drawn_w, setpoint_c]
        return list(np.column_stack(columns).tolist())


@lru_cache(maxsize=512)
def _day_weather(weather: Weather, utc_day: int, step_s: int) -> tuple[Floats, Floats]:
    times_s = np.arange(utc_day * DAY_S, (utc_day + 1) * DAY_S, step_s, dtype=np.int64)
    return weather.outdoor_c(times_s), weather.sun_w_per_m2(times_s)


def simulate(
    design: Design,
    calendar: Calendar,
    start_s: int,
    end_s: int,
    events: Iterable[Event] = (),
    setpoint_shift_k: Callable[[int], float] | None = None,
    step_s: int = 300,
) -> Record:
    """Runs a home with no gateway, and a pump that follows `events` to the letter.

    Without events the result is the home's true baseline. `setpoint_shift_k` gives the change to
    the thermostat for the slot that starts at a time, as when a household pre-heats.
    """
    requests = {
        slot_s: event.direction
        for event in events
        for slot_s in range(event.start, event.end, SLOT_S)
    }
    house = House(design, calendar, start_s, step_s)
    for slot_s in range(start_s, end_s, SLOT_S):
        house.request = requests.get(slot_s)
        house.setpoint_shift_k = setpoint_shift_k(slot_s) if setpoint_shift_k else 0
        house.advance_to(slot_s + SLOT_S - step_s)
    house.advance_to(end_s)
    return house.record()
