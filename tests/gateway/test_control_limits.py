"""Control follows an event, within the household's limits."""

import sys

from flexmeter.checks import Invalid
from flexmeter_gateway.control.config import check_control
from support.device_rig import T0, Home, Nibe, one_device
from support.portable import Random, raises


def test_a_decrease_is_asked_confirmed_and_ended_with_two_writes():
    home = Home()
    event = home.event(0, 60)
    home.run_to(-1)
    assert (home.fake.writes, home.state) == ([], "normal")
    home.run_to(30)
    assert home.fake.blocked and home.state == "decrease"
    home.run_to(60)
    assert home.fake.writes == [(6, 6008, [0]), (6, 6008, [1])]
    assert home.outcome(event) == ("decrease", 3600, None)
    home.run_to(600)
    assert home.state == "normal" and home.disk.saves <= 6
    home.start()
    assert home.outcome(event) == ("decrease", 3600, None)


def test_a_slow_poll_follows_too_and_never_overshoots_the_longest_block():
    home = Home(poll_s=900, max_block_s=4000)
    event = home.event(0, 240)
    home.run_to(300)
    assert home.longest_block_s == home.blocked_s == 3600
    assert home.outcome(event) == ("decrease", 3600, "longest_block")


def test_control_that_is_off_or_in_the_control_group_never_touches_the_pump():
    for reason in ("disabled", "control_group"):
        home = Home(enabled=False)
        if reason == "control_group":
            home.config.update(control={"enabled": True}, control_group=True)
            check_control(home.config)
        sys.modules.pop("flexmeter_gateway.control.controller", None)
        home.fake.set(3, 6008, 0)
        home.start()
        event = home.event(0, 60, "increase")
        home.run_to(70)
        home.control.stop()
        assert home.fake.writes == [] and home.disk.saves == 0
        assert home.outcome(event) == (None, 0, reason)
        assert home.control.health() == {"enabled": False, "state": None}
        assert "flexmeter_gateway.control.controller" not in sys.modules


def test_the_longest_block_is_two_hours_and_ends_the_event():
    home = Home()
    exact, long = home.event(0, 120), home.event(240, 600)
    home.run_to(610)
    assert (home.longest_block_s, home.blocked_s) == (7200, 14400)
    assert home.outcome(exact) == ("decrease", 7200, None)
    assert home.outcome(long) == ("decrease", 7200, "longest_block")


def test_events_back_to_back_are_one_block():
    home = Home()
    first, second, third = home.event(0, 90), home.event(90, 150), home.event(150, 240)
    home.run_to(170)
    assert len(home.fake.writes) == 2 and home.longest_block_s == 7200
    home.run_to(250)
    assert home.outcome(first) == ("decrease", 5400, None)
    assert home.outcome(second) == ("decrease", 1800, "longest_block")
    assert home.outcome(third) == ("decrease", 3600, "longest_block")  # after an hour's recovery


def test_a_short_break_does_not_start_a_new_block():
    home = Home()
    home.event(0, 90)
    home.event(105, 195)
    home.run_to(200)
    assert home.blocked_s == 7200


def test_a_compressor_that_has_just_started_gets_its_run():
    home = Home()
    home.fake.set(4, 1100, 0)
    event = home.event(0, 60)
    home.run_to(-3)
    home.fake.set(4, 1100, 1)
    home.run_to(7)
    assert not home.fake.blocked
    home.run_to(60)
    assert home.outcome(event) == ("decrease", 3160, "min_run")


def test_a_compressor_that_has_just_stopped_gets_its_rest_known_from_power_alone():
    home = Home()
    home.fake.set(4, 1100, 0x8000)
    home.fake.set(4, 2166, 1500, 0)
    event = home.event(0, 60, "increase")
    home.run_to(-2)
    home.fake.set(4, 2166, 40, 0)
    home.run_to(8)
    assert home.fake.writes == []
    home.run_to(60)
    assert home.outcome(event) == ("increase", 3100, "min_rest")


def test_a_block_too_short_for_a_rest_does_not_begin():
    home = Home(min_rest_s=1200)
    event = home.event(0, 15)
    home.run_to(20)
    assert home.fake.writes == [] and home.outcome(event) == (None, 0, "too_short")


def test_an_increase_straight_after_a_decrease_passes_through_normal():
    home = Home()
    first, second = home.event(0, 60), home.event(60, 120, "increase")
    home.run_to(125)
    assert [words[0] for _, _, words in home.fake.writes] == [0, 1, 3, 1]
    assert home.outcome(first) == ("decrease", 3600, None)
    assert home.outcome(second) == ("increase", 3600, None)


def test_the_indoor_floor_ends_a_block_for_good():
    home = Home()
    event = home.event(0, 120)
    home.run_to(30)
    home.fake.set(4, 116, 179)
    home.run_to(32)
    assert not home.fake.blocked
    home.fake.set(4, 116, 200)
    home.start()
    home.run_to(120)
    assert len(home.fake.writes) == 2 and home.outcome(event)[2] == "indoor_floor"


def test_a_cold_house_is_not_blocked_but_may_be_boosted():
    home = Home(indoor_floor_cc=2200)
    less, more = home.event(0, 60), home.event(60, 120, "increase")
    home.run_to(120)
    assert home.outcome(less) == (None, 0, "indoor_floor") and home.blocked_s == 0
    assert home.outcome(more) == ("increase", 3600, None)


def test_a_sensor_that_fails_ends_a_block_and_one_that_was_never_there_does_not():
    home = Home()
    event = home.event(0, 120)
    home.run_to(10)
    home.fake.set(4, 116, 0x8000)
    home.run_to(21)
    assert not home.fake.blocked and home.outcome(event)[2] == "no_indoor_temperature"
    without = Home(home.fake)
    event = without.event(0, 60)
    without.run_to(60)
    assert without.outcome(event) == ("decrease", 3600, None)


def test_opting_out_or_cancelling_ends_the_request_at_the_next_poll():
    home = Home(poll_s=60)
    event = home.event(0, 60)
    home.run_to(20)
    home.events = []
    home.run_to(21)
    assert not home.fake.blocked and home.outcome(event) == ("decrease", 1260, "withdrawn")


def test_the_write_budget_holds_across_restarts_and_renews_the_next_day():
    home = Home(poll_s=60, max_writes_per_day=6)
    events = [home.event(start, start + 30) for start in (0, 120, 240, 780)]
    for minutes in (60, 180, 300):
        home.run_to(minutes)
        home.start()
    assert len(home.fake.writes) == 4 and home.outcome(events[2]) == (None, 0, "write_budget")
    home.run_to(820)
    assert home.outcome(events[3]) == ("decrease", 1800, None)


def test_a_write_that_is_acknowledged_and_does_nothing_is_given_up():
    home = Home()
    home.fake.ignores_writes = True
    event = home.event(0, 120)
    home.run_to(120)
    assert len(home.fake.writes) == 3 and home.outcome(event) == ("decrease", 0, "not_confirmed")


def test_a_request_that_the_state_register_never_shows_is_not_confirmed():
    home = Home()
    home.fake.stuck = 10
    event = home.event(0, 60)
    home.run_to(30)
    assert home.state == "unconfirmed"
    home.run_to(60)
    assert len(home.fake.writes) == 2 and home.outcome(event) == ("decrease", 0, "not_shown")


def test_a_stored_request_that_lapses_is_repeated_only_within_the_budget():
    home = Home(max_writes_per_day=3)
    event = home.event(0, 120)
    for minutes in range(2, 120, 2):
        home.run_to(minutes)
        home.fake.set(3, 6008, 1)
    asked, confirmed_s, reason = home.outcome(event)
    assert len(home.fake.writes) == 1 and reason == "write_budget"
    assert 0 < confirmed_s <= home.blocked_s


def test_a_refused_write_is_not_tried_again():
    class Refusing(Nibe):
        refused = 0

        def answer(self, pdu):
            self.refused += pdu[0] == 6
            return b"\x86\x02" if pdu[0] == 6 else super().answer(pdu)

    home = Home(Refusing())
    event = home.event(0, 60)
    home.run_to(60)
    assert home.fake.refused == 1 and home.outcome(event) == ("decrease", 0, "refused")


def test_an_event_that_the_gateway_missed_says_so():
    home = Home()
    assert home.outcome(home.event(0, 60)) == (None, 0, "not_running")
    home.now_s = T0 + 1800
    home.start()
    home.run_to(60)
    assert home.outcome(home.events[0])[0] == "decrease" and home.blocked_s < 1800


def test_no_mix_of_events_restarts_and_faults_breaks_a_limit():
    for seed in range(6):
        random = Random(seed)
        home = Home(poll_s=60, max_writes_per_day=20)
        start = 0
        while start < 600:
            end = start + 15 * (1 + random.below(12))
            home.event(start, end, "increase" if random.below(4) == 0 else "decrease")
            start = end + 15 * random.below(3)
        for minutes in range(5, 700, 5):
            home.trusted = random.below(25) != 0
            home.disk.failing = random.below(15) == 0
            if random.below(20) == 0:
                home.start()
            home.run_to(minutes)
            assert home.trusted or not home.fake.blocked
        assert 0 < home.longest_block_s <= 7200 and len(home.fake.writes) <= 20
        decreases = [event for event in home.events if event.direction == "decrease"]
        assert sum(home.outcome(event)[1] for event in decreases) <= home.blocked_s
        home.run_to(800)
        assert home.fake.words[3, 6008] == 1


def test_bad_settings_are_refused_by_name():
    for profile, poll_s, control, text in (
        ("nibe-s", 5, {}, "control.enabled: is missing"),
        ("nibe-s", 5, {"enabled": True, "max_block_s": 90000}, "control.max_block_s"),
        ("nibe-s", 5, {"enabled": False, "floor": 1}, "control.floor: unknown key"),
        ("nibe-s", 5, {"enabled": True, "max_block_s": 900, "min_rest_s": 901}, "min_rest_s"),
        ("abb-b23", 5, {"enabled": True}, "needs a heat_pump"),
        ("lambda-eureka", 300, {"enabled": True}, "poll_s: must be at most 60"),
    ):
        with raises(Invalid, text):
            check_control(dict(one_device(profile, poll_s=poll_s), control=control))


def test_increases_back_to_back_end_at_the_longest_boost():
    home = Home(poll_s=60)
    first, second = home.event(0, 180, "increase"), home.event(180, 360, "increase")
    home.run_to(239)
    assert home.state == "increase"
    home.run_to(250)
    home.start()
    third = home.event(360, 420, "increase")
    home.run_to(420)
    assert home.outcome(first) == ("increase", 10800, None)
    assert home.outcome(second) == ("increase", 3600, "longest_boost")
    assert home.outcome(third) == ("increase", 3600, None)


def test_the_indoor_ceiling_ends_a_boost_and_no_block():
    home = Home(poll_s=60)
    more, less = home.event(0, 60, "increase"), home.event(60, 120)
    home.run_to(20)
    home.fake.set(4, 116, 260)
    home.run_to(120)
    assert home.outcome(more) == ("increase", 1260, "indoor_ceiling")
    assert home.outcome(less) == ("decrease", 3600, None)


def test_no_24_hours_hold_more_blocked_time_than_the_daily_cap():
    home = Home(poll_s=300)
    events = [home.event(start, start + 120) for start in range(360, 2160, 180)]  # past midnight
    for event in events:
        home.run_to((event.end - T0) // 60 + 5)
        home.start()
    assert [home.outcome(event)[1] for event in events[:8]] == [7200] * 3 + [0] * 5
    assert home.outcome(events[3]) == (None, 0, "daily_cap")
    assert home.outcome(events[9])[1] == 7200


def test_the_wait_for_a_clock_after_restoring_is_not_blocked_time():
    home = Home(poll_s=300)
    home.event(0, 60)
    later = home.event(600, 720)
    home.run_to(30)
    home.trusted = False
    home.start()
    home.run_to(590)
    home.trusted = True
    home.run_to(720)
    assert home.outcome(later) == ("decrease", 7200, None)
