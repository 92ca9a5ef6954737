"""A wrong bus, device or profile is refused, naming the key."""

import json

from flexmeter.checks import Invalid
from flexmeter_gateway.devices import open_devices
from flexmeter_gateway.devices.config import check_devices
from flexmeter_gateway.devices.profile_config import load_profile
from support.device_rig import TCP, one_device, open_one
from support.fake_modbus import FakeDevice, FakePort
from support.portable import MICROPYTHON, Random, raises, scratch_dir

PUMP = {"role": "heat_pump", "profile": "nibe-s"}
METER = {"role": "house_meter", "profile": "eastron-sdm120", "unit": 2}
LINE = {"type": "rtu", "serial": "/dev/ttyUSB0"}
POWER = {"function": 3, "address": "0x10", "type": "int16", "unit": "0.01 kW"}
OWN = {"v": 1, "kind": "meter", "registers": {"power_w": POWER}}


def checked(bus, *devices, **top):
    config = dict({"buses": {"b": bus}, "devices": list(devices)}, **top)
    check_devices(config, board=False)
    return config


def test_defaults_come_from_the_profile():
    config = checked(LINE, {"role": "house_meter", "profile": "Schneider-iEM3000"})
    bus, device = config["buses"]["b"], config["devices"][0]
    assert (bus["baud"], bus["parity"], bus["stop_bits"]) == (19200, "even", 1)
    assert (device["name"], device["bus"], device["unit"]) == ("house_meter", "b", 1)


def test_a_board_needs_no_serial_port():
    config = {"buses": {"b": {"type": "rtu", "de_pin": 2}}, "devices": [METER]}
    check_devices(config, board=True)
    assert config["buses"]["b"]["baud"] == 2400


def test_wrong_buses_and_devices():
    for bus, devices, text in (
        ({"type": "can"}, [PUMP], "buses.b.type: must be one of"),
        ({"type": "tcp"}, [PUMP], "buses.b.host: is missing"),
        (dict(TCP, host="pump:502"), [PUMP], "buses.b.host"),
        (dict(TCP, baud=9600), [PUMP], "buses.b.baud: unknown key"),
        (dict(TCP, timeout_ms=3000), [PUMP, METER], "buses.b.timeout_ms"),
        ({"type": "rtu"}, [METER], "buses.b.serial: is missing"),
        (dict(LINE, tx_pin=4), [METER], "both tx_pin and rx_pin"),
        (dict(LINE, tx_pin=4, rx_pin=5, de_pin=4), [METER], "must differ"),
        (LINE, [METER, dict(PUMP, profile="lg-therma-v")], "buses.b.baud: its devices differ"),
        (LINE, [dict(METER, unit=0)], "devices[0].unit"),
        (TCP, [], "devices: must be a list"),
        (TCP, ["nibe-s"], "devices[0]: must be an object"),
        (TCP, [dict(PUMP, profile="nibe")], "unknown profile; use a path to a .json file, or abb"),
        (TCP, [dict(PUMP, role="house_meter")], "devices[0].role: does not fit"),
        (TCP, [dict(PUMP, bus="c")], "devices[0].bus: must be one of b"),
        (TCP, [dict(PUMP, options={"power": "x"})], "devices[0].options.power: must be one of"),
        (TCP, [dict(PUMP, options={"speed": "x"})], "devices[0].options.speed: unknown key"),
        (TCP, [dict(PUMP, skip=["volts"])], "devices[0].skip"),
        (TCP, [PUMP, dict(PUMP, unit=2)], "devices[1].role"),
        (TCP, [PUMP, dict(METER, unit=1)], "devices[1].unit: heat_pump has it"),
    ):
        with raises(Invalid, text):
            checked(bus, *devices)


def test_one_line_cannot_be_two_buses():
    devices = [dict(PUMP, bus="a"), dict(METER, bus="b")]
    with raises(Invalid, "is the same line as"):
        check_devices({"buses": {"a": LINE, "b": LINE}, "devices": devices})


def test_the_settled_channel_needs_a_power():
    for device, channel in (
        (PUMP, "house"),
        (METER, "heat_pump"),
        (dict(PUMP, profile="stiebel-eltron-lwz"), "heat_pump"),
        (dict(PUMP, skip=["power_w"]), "heat_pump"),
    ):
        with raises(Invalid, "channel: no device gives the power"):
            checked(TCP, device, channel=channel)


def test_a_sub_meter_replaces_the_pumps_own_power():
    config = checked(TCP, PUMP, dict(METER, role="heat_pump_meter"), channel="heat_pump")
    pump, meter = open_devices(config, FakePort({1: FakeDevice(fill=0), 2: FakeDevice(fill=0)}))
    assert sorted(pump.poll(0)) == ["indoor_cc", "outdoor_cc", "running"]
    assert "power_w" in meter.poll(0) and pump.health(0)["ok"]


def write(folder, text):
    with open(folder + "/my-meter.json", "w") as file:
        file.write(text)
    return folder + "/my-meter.json"


def test_a_users_profile_works_as_a_file_by_a_relative_path_and_inline():
    folder = scratch_dir()
    for profile in (write(folder, json.dumps(OWN)), OWN):
        assert open_one(profile, FakeDevice({(3, 16): [-150]}))[0].poll(0) == {"power_w": -1500}
    config = {"buses": {"b": TCP}, "devices": [dict(METER, profile="my-meter.json")]}
    check_devices(config, folder)
    assert config["devices"][0]["profile"]["name"] == "my-meter"


def test_wrong_profile_files():
    folder = scratch_dir()
    with raises(Invalid, "devices[0].profile: cannot read " + folder):
        checked(TCP, dict(METER, profile=folder + "/none.json"))
    for text, error in (
        ("{", "my-meter.json is not valid JSON"),
        ("[" * 8000, "my-meter.json"),
        ("[]", "must hold an object"),
        (" " * 9000, "is over 8192 bytes"),
        ('{"v": 2}', "my-meter.json).v: must be one of 1"),
    ):
        with raises(Invalid, error):
            checked(TCP, dict(METER, profile=write(folder, text)))
    if not MICROPYTHON:  # a board gets its profiles from a host that has read them
        for data, error in (
            (b'{"registers": {"power_w": {}, "power_w": {}}}', "'power_w': is given twice"),
            (b'{\n"title": "Z\xe4hler"}', "my-meter.json: line 2: is not UTF-8"),
        ):
            with open(folder + "/my-meter.json", "wb") as file:
                file.write(data)
            with raises(Invalid, error):
                checked(TCP, dict(METER, profile=folder + "/my-meter.json"))


def test_wrong_registers():
    for change, text in (
        ({"unit": "kWh"}, "power_w.unit: must be W or kW"),
        ({"unit": "0 W"}, "power_w.unit"),
        ({"unit": None}, "power_w.unit"),
        ({"type": "double"}, "power_w.type: must be one of"),
        ({"address": "ten"}, "power_w.address"),
        ({"address": 65535, "type": "int32"}, "must fit one read"),
        ({"plus": [{"address": 200}]}, "must fit one read"),
        ({"function": 2}, "only for `running`"),
        ({"missing": [-32768]}, "power_w.missing: must be the 16 raw bits"),
        ({"range": [5, 1]}, "power_w.range"),
    ):
        with raises(Invalid, text):
            one_device(dict(OWN, registers={"power_w": dict(POWER, **change)}))
    with raises(Invalid, "registers.volts: unknown key"):
        one_device(dict(OWN, registers={"volts": POWER}))


def test_a_request_that_nothing_undoes_is_refused():
    normal, block = [{"address": 5, "value": 0}], [{"address": 5, "value": 1}]
    for control, text in (
        ({"decrease": block}, "decrease[0]: nothing undoes it"),
        ({"normal": normal, "decrease": [{"address": 6, "value": 1}]}, "nothing undoes it"),
        ({"normal": normal, "decrease": [dict(block[0], address=6, stays=True)]}, "decrease: "),
        ({"normal": normal, "decrease": block, "refresh_s": 30}, "needs volatile"),
        ({"normal": normal, "decrease": [{"address": 5}]}, "needs either value or setting"),
        ({"normal": normal, "decrease": [dict(block[0], value=-1)]}, "must fit the type"),
        ({"normal": normal}, "needs decrease or increase"),
    ):
        with raises(Invalid, text):
            one_device(dict(OWN, kind="heat_pump", control=dict(control, function=6)))


def mutate(value, random):
    junk = (None, True, -1, 0, 70000, 1.5, "", "0x", "a b c", [], [[]], [1, "x"], {}, {"a": []})
    if not value or not isinstance(value, (dict, list)) or random.below(7) == 0:
        return junk[random.below(len(junk))]
    keys = sorted(value) if isinstance(value, dict) else range(len(value))
    key = keys[random.below(len(keys))]
    value = value.copy()
    value[key] = mutate(value[key], random)
    return value


def test_any_damage_to_a_configuration_gives_a_working_device_or_a_named_error():
    random, refused = Random(1), 0
    for name in ("stiebel-eltron-wpm", "acond-pro", "luxtronik-shi"):
        profile = load_profile(name)
        for turn in range(400):
            whole = {"buses": {"b": TCP}, "devices": [dict(PUMP, profile=profile)]}
            if turn % 4:
                whole["devices"][0]["profile"] = mutate(profile, random)
            else:
                key = ("buses", "devices")[random.below(2)]
                whole[key] = mutate(whole[key], random)
            try:
                check_devices(whole)
            except Invalid:
                refused += 1
                continue
            device = open_devices(whole, FakePort({1: FakeDevice(fill=1)}))[0]
            assert all(type(value) is int for value in device.poll(0).values())
    assert 600 < refused < 1200
