"""The physical model: its filters, fit, windows, adjustments and verdicts."""

from dataclasses import replace
from decimal import Decimal
from functools import cache

import numpy as np
import pytest

from flexmeter.settings import Settings
from flexmeter_host.engine.building import Building, Temperatures
from flexmeter_host.errors import InputError
from flexmeter_host.settlement.prices import Prices
from flexmeter_host.studies.physical import physical_study
from flexmeter_host.studies.physical.response import air_k, holding_w, warming_w
from flexmeter_host.studies.physical.windows import derive_windows
from support.behaving import behaving
from support.made_fleet import HOUR_S, during, event, made_fleet, with_inputs

home = cache(lambda behaviour, events=12: behaving(4, behaviour, events=events))


def study(made, sensor=False):
    return physical_study(made.fleet, indoor=made.indoor if sensor else None)[0]


def test_the_filters_agree_with_the_simulator():
    building, slots = Building(), np.arange(200)
    heat_w, outdoor_k = 3000 * np.sin(slots / 9) ** 2, 5 * np.sin(slots / 15)
    free, held, rises_k = Temperatures(building, 900, 0, 0), Temperatures(building, 900, 0, 0), [0]
    for heat, outdoor, hold in zip(heat_w, outdoor_k, holding_w(building, outdoor_k), strict=True):
        free.step(0, heat)
        held.step(outdoor, hold)
        rises_k.append(free.air_c)
        assert held.air_c == pytest.approx(0, abs=1e-9)
    assert air_k(building, heat_w) == pytest.approx(rises_k[1:])
    means_k = np.convolve(rises_k, [0.5, 0.5], "valid")
    assert warming_w(building, means_k)[:-1] == pytest.approx(heat_w[:-1], abs=60)


def test_power_shows_the_loss_and_a_sensor_shows_the_air():
    made = home("plain")
    true, blind, seeing = made.design.building, study(made), study(made, sensor=True)
    assert (blind.sensor, seeing.sensor) == (False, True)
    assert blind.building.loss_w_per_k == pytest.approx(true.loss_w_per_k, rel=0.15)
    assert seeing.building.air_wh_per_k == pytest.approx(true.air_wh_per_k, rel=0.3)


def test_a_load_too_flat_for_an_air_source_pump_is_fitted_with_a_steady_cop():
    fleet = made_fleet(homes=1, noise=0.02)
    fleet.load.values[:] += 2000
    (found,) = physical_study(fleet)
    assert found.quality["mean_cop"] == 3.5
    assert found.building.loss_w_per_k == pytest.approx(40 * 3.5, rel=0.15)


def test_windows_follow_the_house_the_weather_and_the_event():
    def windows(usual_w=4000, hours=2, **changes):
        return derive_windows(Building(**changes), 8000, usual_w, event(0, hours=hours))

    assert windows(hours=1).recovery < windows().recovery < windows(hours=4).recovery
    assert windows(2000).recovery < windows().recovery < windows(6000).recovery
    assert windows(2000).buffer < windows().buffer < windows(6000).buffer
    assert windows().width < windows(air_wh_per_k=4000).width
    assert (windows(9000).buffer, windows(9000).recovery) == (12, 24)
    assert derive_windows(Building(), 8000, 4000, event(0, direction="increase")).recovery > 1


@pytest.mark.parametrize("sensor", [False, True])
@pytest.mark.parametrize(
    ("behaviour", "verdict"),
    [
        ("plain", "normal"),
        ("preheats", "preheating"),
        ("heats early", "early_heating"),
        ("wastes", "gaming"),
    ],
)
def test_verdicts(behaviour, verdict, sensor):
    assert study(home(behaviour), sensor).verdict.name == verdict


def test_high_load_all_day_is_not_gaming():
    fleet = made_fleet([event(day) for day in range(15, 70, 7)], days=70, homes=1)
    for each in fleet.events:
        fleet.load.values[fleet.index(each.start) - 48 : fleet.index(each.end) + 48] += 300
    verdict = physical_study(fleet)[0].verdict
    assert (verdict.name, "busy days" in verdict.reason) == ("unclear", True)


def test_few_events_accuse_nobody():
    verdict = study(home("wastes", 4), sensor=True).verdict
    assert verdict.name == "unclear"
    assert "needs 5 decrease events" in verdict.reason


@pytest.mark.parametrize("fault", ["stuck", "noise", "stuck before events", "absent"])
def test_a_faulty_sensor_does_not_accuse(fault):
    made = home("preheats")
    values = made.indoor.values.copy()
    if fault == "stuck before events":
        for each in made.fleet.events:
            first = made.fleet.index(each.start)
            values[first - 32 : first + 1] = values[first - 32]
    else:
        noise = np.random.default_rng(0).normal(21, 0.3, values.shape)
        values[:] = {"stuck": 21, "noise": noise, "absent": np.nan}[fault]
    found = study(replace(made, indoor=replace(made.indoor, values=values)), sensor=True)
    assert found.verdict.name == "preheating"


def test_extra_load_earns_no_forward_adjustment():
    outcomes = [each.adjusted.forward for each in study(home("wastes early")).events]
    assert sum(each.outcome == "withheld" for each in outcomes) >= 10


def shifted(before=1.0, after=1.0, others=()):
    """A known event of 2 hours on a day whose level changes as the event ends."""
    shed = event(30, 10)
    fleet = made_fleet([shed, *others], homes=1, noise=0)
    load_w, end = fleet.load.values, fleet.index(shed.end)
    load_w[end - 48 : end] *= before
    load_w[end : end + 96] *= after

    during(fleet, shed)[:] -= 200
    load_w[end : end + 1] += 1000
    return fleet


def adjusted(fleet, **settings):
    (found,) = physical_study(fleet, Settings({"method": "linear", **settings}))
    return found.events[0].adjusted


def test_the_recovery_takes_its_level_from_after_the_event():
    found = adjusted(shifted(before=0.8, after=1.25))
    assert (found.forward.factor, found.backward.factor) == pytest.approx((0.8, 1.25), abs=0.01)
    assert (found.reduction_wh, found.rebound_wh) == pytest.approx((400, 250), abs=10)
    assert adjusted(shifted(after=3)).backward.factor == pytest.approx(1.4)
    assert adjusted(shifted(after=1.25), adjust="additive").backward.offset_w > 50


def test_savings_and_penalties_take_each_hours_price():
    found = adjusted(shifted())
    start_s = found.event.start
    hourly = {start_s + 900 * slot: Decimal(1 + slot // 4) for slot in range(40)}
    assert found.money(Prices(hourly)) == pytest.approx((0.2 * 1 + 0.2 * 2, 0.25 * 3), abs=0.02)
    del hourly[start_s + 2 * HOUR_S]
    assert found.money(Prices(hourly))[1] is None


def test_gaps_and_neighbouring_events_give_reasons_not_figures():
    fleet = shifted(before=0.8, after=1.25, others=[event(30, 14)])
    (found,) = physical_study(fleet, Settings({"method": "linear"}))
    first, second = (each.adjusted for each in found.events)
    assert first.backward.outcome == second.forward.outcome == "overlaps_event"
    assert first.baseline_w[-1] == pytest.approx(first.unadjusted_w[-1] * first.forward.factor)
    fleet = shifted()
    during(fleet, fleet.events[0])[3] = np.nan
    assert (adjusted(fleet).status, adjusted(fleet).reduction_wh) == ("incomplete", None)


def test_events_at_and_beyond_the_edges_of_the_data():
    events = [event(-2), event(0, 0), event(41, 23), event(50)]
    (found,) = physical_study(made_fleet(events, homes=1))
    statuses = [each.status for each in found.events]
    assert statuses == ["no_model", "not_enough_days", "incomplete", "no_model"]


def test_too_little_data_says_what_is_needed():
    with pytest.raises(InputError, match="needs 14 days of load in weather under 12 °C"):
        physical_study(made_fleet(days=10))
    with pytest.raises(InputError, match="--temperature"):
        physical_study(with_inputs(made_fleet(), temperature=None))
    fleet = made_fleet(homes=4).with_controls(["h3"])
    fleet.load.values[:, 1], fleet.load.values[:, 2] = 0, np.nan
    found = [(each.status, each.verdict.name) for each in physical_study(fleet)]
    assert found == [("ok", "unclear"), ("no_fit", "unclear"), ("not_enough_days", "unclear")]
