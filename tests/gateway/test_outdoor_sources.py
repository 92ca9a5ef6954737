"""Where the outdoor temperature comes from: any device, or else the aggregator."""

from flexmeter.checks import Invalid
from support.fake_modbus import FakeDevice, FakeStream
from support.fakes import FakeClock
from support.portable import raises, utc
from support.sourced import SourcedRig

T0 = utc("2022-03-07")
POWER = {"power_w": {"function": 4, "address": 0, "unit": "W"}}
SENSOR = {"function": 4, "address": 1, "type": "int16", "unit": "0.1 C", "missing": ["0x8000"]}
PUMP = {"role": "heat_pump", "profile": "nibe-s", "unit": 1}


def meter(role="heat_pump_meter", **sensors):
    profile = {"v": 1, "kind": "meter", "registers": dict(POWER, **sensors)}
    return {"role": role, "profile": profile, "unit": 2}


def rig_with(*devices, **more):
    units = {1: FakeDevice({(4, 1): [50], (4, 116): [210]}, 0), 2: FakeDevice({(4, 0): [900, -35]})}
    rig = SourcedRig(lambda *_: FakeStream(units), FakeClock, devices=list(devices), **more)
    rig.units = units
    return rig


def stored(rig, count):
    return rig.gateway.intervals.outdoor_cc(T0, count)


def test_a_meters_temperature_is_kept():
    rig = rig_with(meter(outdoor_cc=SENSOR))
    rig.run_for(1801)
    assert stored(rig, 2) == [-350, -350] and rig.link.of_kind("health")[-1]["outdoor_cc"] == -350


def test_two_sensors_are_never_mixed_and_the_second_stands_in_for_a_lost_one():
    rig = rig_with(meter("house_meter", outdoor_cc=SENSOR), PUMP)
    for word, seconds in ((50, 900), (0x8000, 900), (50, 900), (0x8000, 3600), (50, 1801)):
        rig.units[1].set(4, 1, word)
        rig.run_for(seconds)
    assert stored(rig, 9) == [500] * 5 + [-350] * 2 + [500] * 2


def test_a_thermometer_takes_the_place_of_the_pumps_sensors():
    rig = rig_with(
        PUMP, meter("thermometer", outdoor_cc=SENSOR, indoor_cc=dict(SENSOR, unit="-0.5 C"))
    )
    rig.run_for(901)
    assert stored(rig, 1) == [-350] and rig.gateway.sampler.pump_readings["indoor_cc"] == 1750
    assert rig.gateway.intervals.power_w("heat_pump", T0, 1) == [0]
    with raises(Invalid, "gives no temperature"):
        rig_with(PUMP, meter("thermometer"))


def test_a_home_without_a_sensor_takes_the_aggregators_and_never_passes_it_for_its_own():
    rig = rig_with(meter())
    rig.link.deliver("outdoor", {"outdoor_cc": -725})
    rig.send_event(T0 + 7 * 3600, 2)
    rig.run_for(8 * 3600)
    assert rig.link.of_kind("report")[0]["quality"]["flags"] == []
    assert stored(rig, 31) == [-725] * 25 + [None] * 6
    healths = rig.link.of_kind("health")
    assert not any(h["temperature_stale"] or h["outdoor_cc"] is not None for h in healths)
    rig.link.deliver("outdoor", {"outdoor_cc": 9000})
    rig.run_for(600)
    assert rig.gateway.uplink.dropped["malformed"] == 1


def test_the_aggregators_counts_only_while_the_homes_own_sensor_is_lost():
    rig = rig_with(PUMP)
    for slot in range(7):
        rig.units[1].set(4, 1, 50 if slot < 2 else 0x8000)
        rig.link.deliver("outdoor", {"outdoor_cc": -725})
        rig.run_for(900)
    assert stored(rig, 6)[:4] == [500] * 4 and stored(rig, 6)[5] == -725
    assert rig.link.of_kind("health")[-1]["outdoor_cc"] is None


def test_the_indoor_floor_holds_whichever_device_has_the_sensor():
    for role in ("heat_pump_meter", "house_meter"):
        cold = meter(role, indoor_cc=dict(SENSOR, unit="-0.5 C"))
        settings = {"enabled": True, "min_run_s": 0, "min_rest_s": 0}
        rig = rig_with(dict(PUMP, skip=["indoor_cc"]), cold, control=settings)
        rig.units[1].set(3, 6008, 1)
        rig.send_event(T0 + 900, 1)
        rig.run_for(2400)
        assert rig.link.of_kind("report")[0]["control"]["reason"] == "indoor_floor"
        rig = rig_with(PUMP, cold)
        rig.run_for(900)
        assert rig.gateway.sampler.pump_readings["indoor_cc"] == 2100, "the pump's comes first"
