"""The simulated homes obey physics, respond to requests and repeat exactly."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from flexmeter.events import Event
from flexmeter_host.calendars import make_calendar, zone_info
from flexmeter_host.engine.building import Building, Temperatures
from flexmeter_host.engine.heat_pump import HeatPump
from flexmeter_host.sim.house import Design, House, simulate, varied_design
from flexmeter_host.sim.schedule import pilot_week
from flexmeter_host.sim.weather import Weather

CALENDAR = make_calendar("Europe/Prague")
HOUR, DAY = 3600, 86400
START = 19002 * DAY  # Monday, 10 January 2022
EVENING = START + 2 * DAY + 16 * HOUR


def run(design, days=4, **options):
    return simulate(design, CALENDAR, START, START + days * DAY, **options)


def test_a_step_solves_the_heat_balance():
    house = Building()
    state = Temperatures(house, 2 * HOUR, air_c=21, outdoor_c=0)

    def slopes(_, temperatures):
        air, mass = temperatures
        to_mass = house.surface_w_per_k * (air - mass)
        return [
            (3000 - to_mass - house.vent_w_per_k * (air + 5)) / house.air_wh_per_k,
            (to_mass - house.fabric_w_per_k * (mass + 5)) / house.mass_wh_per_k,
        ]

    expected = solve_ivp(slopes, (0, 2), [state.air_c, state.mass_c], rtol=1e-9).y[:, -1]
    state.step(outdoor_c=-5, heat_w=3000)
    assert [state.air_c, state.mass_c] == pytest.approx(expected, abs=1e-4)


def test_heat_that_matches_the_loss_holds_the_temperature():
    assert Building().loss_w_per_k == pytest.approx(200)
    state = Temperatures(Building(), DAY, air_c=21, outdoor_c=1)
    state.step(outdoor_c=1, heat_w=4000)
    assert state.air_c == pytest.approx(21)
    fast_h, slow_h = Building().time_constants_h
    assert 1 < fast_h < 3 and 80 < slow_h < 100


def test_impossible_parameters_are_refused():
    with pytest.raises(ValueError, match="mass_wh_per_k"):
        Building(mass_wh_per_k=0)
    with pytest.raises(ValueError, match="step_s"):
        House(Design(), CALENDAR, START, step_s=7)
    with pytest.raises(ValueError, match="not simulated"):
        run(Design(), days=1).heat_pump_wh(START, START + 2 * DAY)


def test_efficiency_falls_in_the_cold_and_for_hot_water():
    pump = HeatPump()
    assert 2 < pump.cop(-10) < pump.cop(7) < 4.5
    assert pump.cop(7, flow_c=55) < pump.cop(7)


@pytest.mark.parametrize("seed", range(6))
def test_homes_stay_comfortable_with_a_cycling_compressor(seed):
    design = varied_design(seed)
    record = run(design, days=7)
    assert len(record.heat_pump_w) == 7 * 96
    assert abs(record.indoor_c - design.household.comfort_c).max() < 3
    assert 10_000 < record.heat_pump_wh(START, START + 7 * DAY) / 7 < 60_000
    assert 3 < record.household_w.mean() * 24 / 1000 < 16
    off = record.heat_pump_w < 50
    assert (off[1:] & ~off[:-1]).sum() > 3 * 7


def test_colder_weather_takes_more_electricity():
    mild, cold = (run(replace(Design(), weather=Weather(mean_c=c))) for c in (12, 4))
    assert cold.heat_pump_w.mean() > 1.5 * mild.heat_pump_w.mean()


def test_a_seed_decides_everything():
    assert (run(varied_design(1)).heat_pump_w == run(varied_design(1)).heat_pump_w).all()
    assert (run(varied_design(1)).household_w != run(varied_design(2)).household_w).any()
    times_s = START + HOUR * np.arange(48)
    assert (Weather(1).outdoor_c(times_s) != Weather(2).outdoor_c(times_s)).all()
    assert Weather(1).outdoor_c(times_s)[24:] == pytest.approx(Weather(1).outdoor_c(times_s[24:]))


def test_a_block_stops_the_pump_cools_the_house_and_rebounds():
    end = EVENING + 2 * HOUR
    twin, blocked = run(Design()), run(Design(), events=[Event("e", EVENING, end, "decrease")])
    first, last = (EVENING - START) // 900, (end - START) // 900
    assert (blocked.heat_pump_w[:first] == twin.heat_pump_w[:first]).all()
    assert (blocked.household_w == twin.household_w).all()
    assert blocked.heat_pump_wh(EVENING, end) == pytest.approx(2 * HeatPump().standby_w)
    assert blocked.indoor_c[last] < twin.indoor_c[last] - 0.5
    assert blocked.heat_pump_wh(end, end + 3 * HOUR) > twin.heat_pump_wh(end, end + 3 * HOUR)


def test_a_boost_and_pre_heating_both_store_heat():
    end = EVENING + 2 * HOUR
    twin = run(Design())
    boosted = run(Design(), events=[Event("e", EVENING, end, "increase")])
    warmed = run(Design(), setpoint_shift_k=lambda time_s: 2 * (EVENING <= time_s < end))
    for record in (boosted, warmed):
        assert record.heat_pump_wh(EVENING, end) > twin.heat_pump_wh(EVENING, end) + 500


def test_the_pilots_week():
    events = pilot_week(date(2022, 1, 10), zone_info("Europe/Prague"))
    assert len(events) == 20
    assert sum(event.direction == "decrease" for event in events) == 12
    assert (events[0].id, events[0].start, events[0].slots) == ("mon-0100", START, 4)
    assert all(a.end <= b.start for a, b in zip(events, events[1:], strict=False))
