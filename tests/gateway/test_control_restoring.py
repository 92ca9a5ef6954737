"""Whatever goes wrong, the pump gets its normal operation back."""

from flexmeter_gateway.control import STATE_FILE
from flexmeter_gateway.store.records import pack
from support.device_rig import Home, Nibe
from support.portable import raises


def blocked_home(**settings):
    home = Home(**settings)
    home.event(0, 60)
    home.run_to(20)
    assert home.fake.blocked
    return home


def test_at_start_up_without_a_clock_or_any_record():
    pump = Nibe()
    pump.set(3, 6008, 0)
    assert Home(pump).state == "normal" and pump.writes == [(6, 6008, [1])]


def test_on_a_clean_stop():
    home = blocked_home()
    home.control.stop()
    assert not home.fake.blocked
    home.start()
    assert home.outcome(home.events[0]) == ("decrease", 1200, "stopped")


def test_when_the_clock_is_no_longer_trusted():
    home = blocked_home(poll_s=60)
    home.trusted = False
    home.run_to(21)
    assert not home.fake.blocked and home.outcome(home.events[0])[2] == "clock_untrusted"


def test_when_the_wall_clock_stands_still():
    home = blocked_home()
    for _ in range(400):
        home.now_s -= 20
        home.run_to(20)
    assert not home.fake.blocked and home.longest_block_s <= 7200


def test_after_a_power_cut_and_then_the_event_goes_on():
    home = blocked_home()
    home.start()
    assert not home.fake.blocked
    assert home.outcome(home.events[0]) == ("decrease", 1080, "restart")  # as last saved
    home.run_to(29)
    assert not home.fake.blocked  # the compressor gets its run
    home.run_to(35)
    assert home.fake.blocked


def test_when_control_has_since_been_turned_off():
    for change in ({"control": None}, {"control_group": True}):
        home = blocked_home()
        home.config.update(change)
        home.fake.dead = True
        home.start()
        assert home.control.health()["state"] == "restoring"
        home.fake.dead = False
        home.run_to(25)
        assert not home.fake.blocked and home.control.health() == {"enabled": False, "state": None}
        home.fake.set(3, 6008, 0)  # someone else's doing, from now on
        home.start()
        assert home.fake.blocked


def test_a_restoration_that_cannot_be_made_stays_owed_and_shows():
    home = blocked_home()
    profile = home.config["devices"][0]["profile"]
    control, profile["control"], home.config["control"] = profile["control"], None, None
    home.start()
    assert "no heat pump with control" in home.control.health()["error"]
    profile["control"] = control
    home.start()
    assert not home.fake.blocked


def test_retried_until_an_unreachable_pump_is_back():
    home = blocked_home()
    home.fake.dead = True
    home.run_to(600)
    assert home.control.health() == {"enabled": True, "state": "restoring", "error": "timeout"}
    assert home.outcome(home.events[0]) == ("decrease", 1200, "restoring")
    home.fake.dead = False
    home.run_to(601)
    assert not home.fake.blocked and home.state == "normal"


def test_retried_past_the_budget_until_read_back_but_ever_more_rarely():
    home = blocked_home(max_writes_per_day=3)
    home.fake.ignores_writes = True
    home.run_to(660)
    assert home.state == "restoring" and 40 <= len(home.fake.writes) <= 55
    home.fake.ignores_writes = False
    home.run_to(676)
    assert not home.fake.blocked and home.state == "normal"


def test_not_done_while_the_state_register_still_shows_the_request():
    home = blocked_home()
    home.fake.stuck = 20
    home.run_to(61)
    assert home.state == "restoring" and len(home.fake.writes) == 2
    home.run_to(63)
    assert len(home.fake.writes) == 3
    home.fake.stuck = None
    home.run_to(64)
    assert home.state == "normal"


def test_a_block_by_the_utility_is_not_fought():
    pump = Nibe()
    pump.stuck = 20
    home = Home(pump)
    home.run_to(60)
    assert pump.writes == [] and home.state == "normal"


def test_a_register_that_cannot_be_read_is_judged_by_the_state():
    class WriteOnly(Nibe):
        def answer(self, pdu):
            return b"\x83\x02" if pdu[0] == 3 else super().answer(pdu)

    home = blocked_home(fake=WriteOnly())
    home.run_to(60)
    assert not home.fake.blocked and home.outcome(home.events[0]) == ("decrease", 3600, None)
    writes = len(home.fake.writes)
    home.start()
    assert len(home.fake.writes) == writes


def test_a_write_whose_answer_was_lost_and_that_lands_late_is_undone():
    class Slow(Nibe):
        def answer(self, pdu):
            return None if pdu == b"\x06\x17\x78\x00\x00" else super().answer(pdu)

    home = Home(Slow(), poll_s=60)
    home.event(0, 60)
    home.run_to(0)
    home.events = []
    home.run_to(1)
    home.fake.set(3, 6008, 0)
    home.run_to(2)
    assert not home.fake.blocked


def test_a_failing_disk_stops_asking_but_not_restoring():
    home = blocked_home()
    later = home.event(180, 240)
    home.disk.failing = True
    home.run_to(240)
    assert home.blocked_s == 3600 and home.outcome(later) == (None, 0, "storage_failed")


def test_a_damaged_or_newer_record_counts_as_a_request():
    for data in (b"junk", pack(b"{}", 99)):
        for control in (True, False):
            home = blocked_home()
            home.disk.replace(STATE_FILE, data)
            home.config["control"] = home.config["control"] if control else None
            home.start()
            home.run_to(60)
            assert home.blocked_s == 1200
            assert (home.disk.read(STATE_FILE) == data) == (data != b"junk")


def test_an_error_in_the_controller_ends_the_request():
    home = blocked_home()
    with raises(TypeError):
        home.control.step(home.now_s, home.uptime_ms, home.events[0], {"indoor_cc": "warm"})
    assert not home.fake.blocked and home.outcome(home.events[0])[2] == "fault"


def test_the_record_is_on_flash_before_the_first_write():
    class Watching(Nibe):
        def answer(self, pdu):
            if pdu[0] == 6:
                seen.append(b'"asked": "decrease"' in home.disk.read(STATE_FILE))
            return super().answer(pdu)

    seen = []
    home = Home(Watching())
    home.event(0, 60)
    home.run_to(60)
    assert seen == [True, True]


def test_a_restart_loop_defeats_neither_the_longest_block_nor_the_budget():
    for minutes_up in (2, 25):
        home = Home(poll_s=60, min_run_s=0, min_rest_s=0, recovery_s=86400)
        home.event(0, 600)
        for minutes in range(0, 600, minutes_up):
            home.run_to(minutes)
            home.start()
        assert 0 < home.blocked_s <= 7200 and len(home.fake.writes) <= 48
        assert home.disk.saves <= 100


def test_a_restart_loop_between_events_writes_nothing():
    home = Home()
    for _ in range(50):
        home.start()
    assert home.fake.writes == [] and home.disk.saves == 0
