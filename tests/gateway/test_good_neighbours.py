"""The gateway shares a pump with other controllers, and writes to no other device."""

from support.device_rig import Home, Nibe
from support.fake_modbus import FakeDevice
from support.witnessed import HOUR, T0, Witnessed

START = T0 + 900


def blocked_home(**config):
    home = Witnessed(0, **config)
    home.event(START)
    home.run_until(START + 600)
    assert home.site.pump.blocked
    return home


def reason(home):
    home.run_until(START + HOUR + 900)
    assert home.gateway.faults == {"last": None}
    return home.report()["control"]["reason"]


def test_a_start_leaves_anothers_setting_and_an_event_waits_for_it():
    for word in (0, 3):
        home = Witnessed(0)
        pump = home.site.pump
        home.run_for(120)
        pump.set(3, 6008, word)
        home.restart()
        home.event(START)
        home.run_until(START + 1800)
        assert pump.writes == [] and home.health()["control"]["gave_way"] == "other_controller"
        pump.set(3, 6008, 1)
        home.run_for(120)
        assert pump.blocked and "gave_way" not in home.health()["control"]
        assert reason(home) == "other_controller"


def test_even_the_first_start_leaves_a_boost_and_health_clears_when_it_ends():
    home = Witnessed(0)
    home.site.pump.set(3, 6008, 3)
    home.restart()
    home.run_for(120)
    assert home.site.pump.writes == [] and home.health()["control"]["gave_way"]
    home.site.pump.set(3, 6008, 1)
    home.run_for(180)
    assert "gave_way" not in home.health()["control"]


def test_a_controller_that_keeps_writing_is_not_fought():
    for word, our_writes in ((3, 1), (1, 2)):
        home = blocked_home()
        while home.clock.time_s < START + HOUR + 300:
            home.site.pump.set(3, 6008, word)
            home.run_for(120)
        assert reason(home) == "overridden" and len(home.site.pump.writes) == our_writes


def test_what_another_set_while_the_gateway_was_off_stays_and_ours_is_undone():
    for word, left in ((3, 3), (0, 1)):
        home = blocked_home()
        home.site.pump.set(3, 6008, word)
        home.restart(off_s=HOUR)
        assert home.site.pump.words[3, 6008] == left


def test_a_block_of_ours_that_the_other_controller_puts_back_is_ended_once():
    home = blocked_home()
    pump = home.site.pump
    pump.set(3, 6008, 3)
    home.run_until(START + 2 * HOUR)
    home.restart()
    for is_ours in (True, False):
        pump.set(3, 6008, 0)
        home.run_for(900)
        home.restart()
        assert pump.blocked != is_ours
    pump.set(3, 6008, 1)
    home.event(START + 4 * HOUR)
    home.run_until(START + 4 * HOUR + 600)
    for word in (3, 0):
        pump.set(3, 6008, word)
        home.run_for(180)
    assert not pump.blocked


def test_a_pump_that_forgets_once_is_asked_again():
    home = blocked_home()
    home.site.pump.set(3, 6008, 1)
    home.run_for(120)
    assert home.site.pump.blocked and reason(home) == "lapsed"


def test_a_volatile_request_is_repeated_whenever_it_lapses_but_yields_to_a_pv_system():
    home = Home(FakeDevice({(3, 74): [0, 0]}), "idm-navigator", {"read_function": "3"})
    event = home.event(0, 120, "increase")
    for minutes in range(15, 120, 15):
        home.run_to(minutes)
        assert home.fake.words[3, 75]
        home.fake.set(3, 74, 0, 0)
    assert home.outcome(event)[2] == "lapsed"

    home = Home(FakeDevice({(3, 102): [0]}), "lambda-eureka")
    event = home.event(0, 60, "increase")
    home.run_to(10)
    writes = len(home.fake.writes)
    assert writes >= 8 and home.control.fail_safe
    home.fake.set(3, 102, 1234)
    home.run_to(70)
    assert len(home.fake.writes) == writes and home.outcome(event)[2] == "overridden"


def test_a_value_that_the_pump_alters_is_still_undone():
    class Clamping(FakeDevice):
        def set(self, function, address, *words):
            super().set(function, address, *[min(word, 2500) for word in words])

    home = Home(Clamping({(3, 102): [0]}), "lambda-eureka")
    home.event(0, 60, "increase")
    home.run_to(10)
    assert home.fake.writes and home.fake.words[3, 102] == 0


def test_a_register_as_delivered_is_nobodys_setting():
    home = Home(FakeDevice({(3, 9): [0]}), "lg-therma-v")
    home.event(0, 60)
    home.run_to(70)
    assert home.fake.writes == [(16, 9, [1]), (16, 9, [2])]


def strangers():
    """Each takes any write. The second and third even show the pump's word for normal."""
    return FakeDevice(fill=0), FakeDevice(fill=1), FakeDevice({(3, 6008): [1], (3, 3032): [0]})


def test_another_device_at_the_address_gets_no_request():
    for stranger in strangers():
        home = Witnessed(0)
        home.event(START)
        home.run_until(START - 60)
        home.site.units[1] = stranger
        assert reason(home) == "other_device" and stranger.writes == []
        assert home.health()["control"]["gave_way"] == "other_device"


def test_nor_is_it_restored_in_the_pumps_place():
    for stranger in strangers():
        home = blocked_home()
        home.site.units[1] = stranger
        home.run_until(START + 2 * HOUR)
        control = home.health()["control"]
        assert control["state"] == "restoring" and "another device" in control["error"]
        home.site.units[1] = home.site.pump
        home.run_for(120)
        assert stranger.writes == [] and not home.site.pump.blocked


def test_a_device_of_zeros_is_not_taken_for_the_pump_at_a_start():
    for profile in ("nibe-s", "daikin-homehub"):
        home = Home(FakeDevice(fill=0), profile)
        event = home.event(0, 60)
        home.run_to(60)
        assert home.fake.writes == [] and home.outcome(event)[2] == "other_device"


def test_a_pump_whose_sensors_have_gone_is_still_restored():
    home = Home(Nibe())
    home.event(0, 60)
    home.run_to(59)
    home.fake.set(4, 116, 0)
    home.run_to(60)
    assert not home.fake.blocked


def test_a_released_bus_is_closed_whenever_the_gateway_sleeps():
    for release in (False, True):
        bus = {"type": "tcp", "host": "127.0.0.1", "release": release}
        home = blocked_home(buses={"lan": bus})
        site, write, close, is_open = home.site, home.site.write, home.site.close, []
        site.write = lambda data, w=write, o=is_open: (o.append(1), w(data))
        site.close = lambda c=close, o=is_open: (o.clear(), c())
        while home.clock.time_s <= START + HOUR:
            home.gateway.step()
            assert bool(is_open) != release
        assert reason(home) is None and home.health()["control"]["fail_safe"] is False
