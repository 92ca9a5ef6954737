"""Few requests, faults that stay with their device, and counters that are checked."""

import struct

from flexmeter_gateway.devices import open_devices
from flexmeter_gateway.devices.config import check_devices
from flexmeter_gateway.devices.counters import CounterCheck
from flexmeter_gateway.devices.profile_config import profile_names
from support.device_rig import RTU, TCP, Sleeps, open_one
from support.fake_modbus import FakeDevice, FakePort
from support.portable import Random


def float_words(value):
    return struct.unpack(">HH", struct.pack(">f", value))


def test_power_is_one_request_a_poll_and_the_rest_is_merged_once_a_minute():
    fake = FakeDevice(fill=0)
    device, _ = open_one("eastron-sdm630", fake)
    polls = [device.poll(ms) for ms in range(0, 120000, 5000)]
    assert fake.reads.count((4, 0x34, 2)) == 24 and fake.reads.count((4, 0x48, 4)) == 2
    assert len(fake.reads) == 26 and polls[1] == {"power_w": 0}


def test_a_slow_poll_merges_everything_within_the_read_limit():
    for options, reads in (({}, [(4, 40, 14), (4, 78, 2)]), ({"read_limit": "50"}, [(4, 40, 40)])):
        fake = FakeDevice(fill=0)
        open_one("carlo-gavazzi-em340", fake, poll_s=60, options=options)[0].poll(0)
        assert fake.reads == reads


def test_a_dead_device_gives_nothing_backs_off_and_comes_back():
    fake = FakeDevice({(4, 2166): [1500, 0]}, 0)
    device, stream = open_one("nibe-s", fake)
    assert not device.health(0)["ok"] and device.poll(0)["power_w"] == 1500
    fake.dead = True
    assert not any(device.poll(ms) for ms in range(5000, 3600001, 5000))
    health = device.health(3600000)
    assert (health["ok"], health["age_s"]) == (False, 3600) and "timeout" in health["error"]
    assert 60 <= health["errors"] <= 70 and stream.waited_ms <= 70000
    fake.dead = False
    polls = [device.poll(ms) for ms in range(3605000, 3665001, 5000)]
    assert polls[-1]["power_w"] == 1500 and device.health(3665000)["ok"]


def test_a_lost_frame_costs_one_poll_and_a_missing_value_no_more_than_itself():
    fake = FakeDevice(fill=0)
    device, _ = open_one("nibe-s", fake)
    fake.dead = True
    assert device.poll(0) == {}
    fake.dead = False
    assert len(device.poll(5000)) == 5
    fake.set(4, 2166, 0, 0x8000)
    assert not any("power_w" in device.poll(ms) for ms in range(10000, 100000, 5000))
    assert device.health(100000)["error"] == "power_w: not_available"
    assert not device.health(100000)["ok"]
    fake.set(4, 2166, 7, 0)
    assert device.poll(100000)["power_w"] == 7 and device.health(100000)["ok"]


def three_devices(bus, units, poll_s=5):
    roles = ("heat_pump", "heat_pump_meter", "house_meter")
    profiles = ("lg-therma-v", "eastron-sdm120", "eastron-sdm630")
    devices = [{"role": r, "profile": p, "unit": u} for r, p, u in zip(roles, profiles, (1, 2, 3))]
    config = {"poll_s": poll_s, "buses": {"b": bus}, "devices": devices}
    check_devices(config)
    port = FakePort(units)
    return open_devices(config, port), port


def test_a_dead_device_does_not_stop_the_others_on_its_bus():
    for bus in (TCP, RTU):
        meters = {2: FakeDevice({(4, 0x0C): float_words(900)}, 0), 3: FakeDevice(fill=0)}
        (pump, sub_meter, house), port = three_devices(bus, meters)
        with Sleeps():
            for ms in range(0, 300000, 5000):
                assert pump.poll(ms) == {} and sub_meter.poll(ms)["power_w"] == 900
                assert house.poll(ms)["power_w"] == 0
        assert len(port.streams) == 1 and sub_meter.health(ms)["errors"] == 0


def test_a_round_with_every_device_dead_is_short_and_feeds_the_watchdog():
    for bus in (TCP, dict(RTU, baud=2400), dict(TCP, type="rtu_over_tcp")):
        for poll_s in (1, 5, 900):
            devices, port = three_devices(bus, {}, poll_s)
            for turn in range(3):
                port.streams[0].waited_ms = port.feeds = 0
                with Sleeps() as sleeps:
                    assert not any(device.poll(turn * 1000) for device in devices)
                assert sleeps.ms + port.streams[0].waited_ms < min(1800 * poll_s, 6500)
                assert port.feeds >= 6


def test_an_unsupported_register_is_split_from_its_block_and_asked_rarely():
    fake = FakeDevice({(3, 0x5B14): [0, 100], (3, 0x5000): [0, 0, 0, 5]})
    device, _ = open_one("abb-b23", fake)
    assert device.poll(0) == {"power_w": 1, "import_wh": 50}
    polls = [device.poll(ms) for ms in range(5000, 7200000, 30000)]
    assert all("power_w" in poll for poll in polls) and sum(len(p) == 2 for p in polls) >= 119
    assert fake.reads.count((3, 0x5004, 4)) < 20
    health = device.health(7200000)
    assert health["ok"] and health["error"] == "export_wh: exception 2"


def test_a_block_that_gets_no_answer_does_not_hide_the_others():
    class Mute(FakeDevice):
        def answer(self, pdu):
            return None if pdu[1] << 8 | pdu[2] == mute else super().answer(pdu)

    for mute, name in ((1, "outdoor_cc"), (2166, "power_w")):
        for poll_s in (5, 900):
            device, _ = open_one("nibe-s", Mute(fill=0), poll_s=poll_s)
            polls = [device.poll(turn * poll_s * 1000) for turn in range(60)]
            seen = {key for poll in polls[30:] for key in poll}
            assert len(seen) == 4 and name not in seen
            assert mute == 2166 or all("power_w" in poll for poll in polls[1:])


def test_any_words_give_plausible_integers_or_nothing():
    class Noise(FakeDevice):
        def answer(self, pdu):
            answer = super().answer(pdu)
            return answer[:2] + random.bytes(len(answer) - 2)

    random, values = Random(2), 0
    for name in profile_names():
        device, _ = open_one(name, Noise(fill=0), poll_s=60)
        for turn in range(40):
            for key, value in device.poll(turn * 60000).items():
                values += 1
                limit = {"w": 200000, "wh": 10**10, "cc": 6000, "running": 1}[key.split("_")[-1]]
                assert type(value) is int and abs(value) <= limit
    assert values > 300


def minutes(check, counts_wh, power_w=3000, first=0, step_ms=60000):
    """The counter values that were let through."""
    passed = []
    for index, count_wh in enumerate(counts_wh):
        readings = {"power_w": power_w, "import_wh": count_wh}
        check.add(readings, (first + index) * step_ms)
        passed.append(readings.get("import_wh"))
    return passed


def test_counter_glitches_make_no_phantom_energy_and_no_mismatch():
    steady = [5000000 + 50 * minute for minute in range(300)]
    for glitch, withheld in (
        (steady[:30] + [0, 0] + steady[32:], 2),  # a reboot
        (steady[:30] + [0] * 10 + steady[40:], 4),  # a slow one
        (steady[:30] + [steady[29] - 10] + steady[31:], 1),  # a tiny step back
        (steady[:30] + [9000000] + steady[31:], 1),  # a spike
        (steady[:30] + [count - steady[30] for count in steady[30:]], 2),  # a real reset
    ):
        check = CounterCheck(10, 60000)
        passed = []
        for minute, count_wh in enumerate(glitch):
            passed += minutes(check, [count_wh], first=minute)
            assert not check.mismatch
        assert passed.count(None) == withheld and passed[30] is None and passed[-1] == glitch[-1]


def test_a_mismatch_is_found_and_clears_when_the_two_agree():
    for per_minute_wh in (0, 5, 40, 65, 500, 50000):
        check = CounterCheck(10, 60000)
        minutes(check, [per_minute_wh * minute for minute in range(70)])
        assert check.mismatch, per_minute_wh
        minutes(check, [per_minute_wh * 69 + 50 * minute for minute in range(150)], first=70)
        assert not check.mismatch


def test_a_gap_a_coarse_counter_and_a_slow_poll_are_no_mismatch():
    check = CounterCheck(10, 60000)
    minutes(check, [50 * minute for minute in range(30)])
    minutes(check, [20000 + 50 * minute for minute in range(40)], first=90)
    assert not check.mismatch
    coarse, slow, total_wh, random = (
        CounterCheck(1000, 60000),
        CounterCheck(10, 900000),
        0,
        Random(3),
    )
    power_w = 0
    for minute in range(5000):
        power_w = 2400 - power_w if random.below(20) == 0 else power_w
        coarse.add({"power_w": power_w, "import_wh": total_wh // 1000 * 1000}, minute * 60000)
        if minute % 15 == 0:
            slow.add({"power_w": power_w, "import_wh": total_wh}, minute * 60000)
        total_wh += power_w // 60
        assert not coarse.mismatch and not slow.mismatch, minute


def test_counters_that_are_not_netted_across_phases_agree_net():
    check = CounterCheck(10, 60000)
    for minute in range(300):
        readings = {"power_w": 1200, "import_wh": 60 * minute, "export_wh": 40 * minute}
        check.add(readings, minute * 60000)
        assert not check.mismatch


def test_a_wrong_word_order_shows_in_health():
    for order, mismatch in (("low_first", False), ("high_first", True)):
        fake = FakeDevice({(3, 103): [3000]}, 0)
        device, _ = open_one("lambda-eureka", fake, options={"word_order": order})
        for minute in range(90):
            fake.set(3, 1020, 1000 + 50 * minute, 2)
            device.poll(minute * 60000)
        assert device.health(0)["counter_mismatch"] is mismatch


def test_a_pump_without_power_is_healthy_only_while_it_gives_some_value():
    fake = FakeDevice(fill=0)
    device, _ = open_one("stiebel-eltron-lwz", fake)
    assert device.poll(0) and device.poll(5000) == {} and device.health(5000)["ok"]
    fake.fill = 0x8000
    assert not any(device.poll(ms) for ms in range(60000, 300000, 5000))
    assert not device.health(300000)["ok"]
