"""Control by contacts through the real loop: timed, renewed, never latched and never pulsed."""

import json
import sys

from flexmeter.checks import Invalid
from flexmeter_gateway.config import check_config
from support.contacts import FOR_EVER, METER, RELAY, START, T0, ContactHome
from support.device_rig import Nibe
from support.fakes import config_with
from support.portable import Random, raises

HOUR = 3600
HASTY = {"min_run_s": 0, "min_rest_s": 0}


def blocked(**settings):
    home = ContactHome(**settings)
    home.event()
    home.run_until(START + 1200)
    assert home.is_closed(0)
    return home


def wired(**options):
    return dict(RELAY, options=options)


def test_a_block_is_one_closing_made_of_timed_commands_on_every_kind_of_bus():
    for kind, poll_s in (("tcp", 20), ("rtu", 60), ("rtu_over_tcp", 300)):
        home = blocked(kind=kind, poll_s=poll_s)
        health = {"enabled": True, "state": "decrease", "fail_safe": True, "followed": True}
        assert home.control() == health
        home.run_until(START + HOUR + 900)
        assert home.closings() == [(0, 0, 60)] and len(home.relay.commands) <= 14
        assert all(at + 100 * ticks <= 4500000 for at, _, ticks in home.relay.commands)
        outcome = {"asked": "decrease", "confirmed_s": HOUR, "reason": None}
        assert home.reported() == dict(outcome, contacts=True, followed=True)


def test_a_dead_gateway_lets_go_within_ten_minutes_and_by_the_end_or_the_limit():
    for dies_min, limit_s, last_min in ((20, 7200, 30), (56, 7200, 60), (22, 1500, 25)):
        home = ContactHome(max_block_s=limit_s)
        home.event()
        home.run_until(START + 60 * dies_min)
        assert dies_min < home.closings()[0][2] <= last_min


def test_a_slow_poll_does_not_carry_the_relay_past_the_end():
    home = ContactHome(poll_s=60)
    meter, answer = home.site.meter, home.site.meter.answer

    def slowly(pdu):
        home.clock.ms += 4000
        return answer(pdu)

    meter.answer = slowly
    home.event(slots=1)
    home.run_until(START + 800)
    assert 1790000 < home.relay.closings[0][2] <= 1800000


def test_a_shortened_event_shortens_the_timer_and_a_cancelled_one_opens_at_once():
    home = blocked()
    home.run_until(START + 1620)
    assert home.closings()[0][2] > 31
    home.event(slots=2, event="e1", rev=2)
    home.run_until(START + 1680)
    assert home.closings() == [(0, 0, 30)]
    home.opt_out = True
    home.run_until(START + 1740)
    assert not home.is_closed(0)


def test_events_back_to_back_keep_it_closed_and_a_reversal_breaks_before_it_makes():
    home = ContactHome(**HASTY)
    home.event(slots=2)
    home.event(START + 1800, 2)
    home.event(START + HOUR, 2, direction="increase")
    home.run_until(START + 2 * HOUR)
    assert home.closings() == [(0, 0, 60), (1, 60, 90)]
    addresses = [address for _, address, _ in home.relay.commands]
    assert addresses.index(0) < addresses.index(0x201)
    assert [home.reported(name)["followed"] for name in ("e1", "e2", "e3")] == [True] * 3


def test_starts_between_events_send_no_command():
    home = ContactHome()
    for _ in range(5):
        home.run_until(home.clock.time_s + 60)
        home.gateway.stop()
        home.cut_power(3)
    assert home.relay.commands == []


def test_a_restart_during_an_event_rests_the_contact_whatever_the_settings():
    for is_clean in (False, True):
        home = blocked(**HASTY)
        if is_clean:
            home.gateway.stop()
        home.cut_power(5)
        home.link.connection = 2
        assert not home.is_closed(0)
        home.run_until(START + HOUR + 900)
        first, second = home.relay.closings
        assert 599000 <= second[1] - first[2] <= 660000 and home.closings()[1][2] == 60
        assert home.reported()["reason"] == "contact_rest"


def test_a_relay_that_drops_is_rested_and_one_that_ignores_us_is_given_up():
    home = blocked()
    home.relay.set(0, 0)
    home.run_until(START + HOUR + 900)
    assert home.closings() == [(0, 0, 20), (0, 31, 60)] and home.reported()["reason"] == "dropped"
    assert home.reported()["confirmed_s"] <= 50 * 60

    home = ContactHome()
    home.relay.ignores = True
    home.event()
    home.run_until(START + HOUR + 900)
    outcome = home.reported()
    assert (outcome["confirmed_s"], outcome["reason"]) == (0, "not_confirmed")
    assert outcome["followed"] is None and len(home.relay.commands) == 4


def test_an_adapter_that_echoes_hides_no_dead_relay_and_a_board_may_want_all_read():
    home = ContactHome(kind="rtu", poll_s=60)
    home.site.echoes = home.relay.reads_only_all = True
    home.relay.set(5, FOR_EVER)
    home.event()
    home.run_until(START + 1200)
    assert home.control()["state"] == "decrease" and home.is_closed(5)
    home.relay.dead = True
    assert home.gateway.sampler.devices[1].switch(0, 0) == "unreachable"
    home.run_until(START + 1500)
    assert home.control()["state"] == "restoring"
    assert not home.gateway.device_health()["contacts"]["ok"]


def test_a_contact_that_another_closes_is_never_joined_or_fought():
    home = blocked()
    home.relay.set(1, FOR_EVER)
    home.run_until(START + 1260)
    assert not home.is_closed(0) and home.control()["gave_way"] == "other_controller"
    home.event(START + 2 * HOUR, 1)
    home.cut_power()
    home.run_until(START + 3 * HOUR)
    assert [home.reported(name)["reason"] for name in ("e1", "e2")] == [
        "overridden",
        "other_controller",
    ]
    assert home.is_closed(1) and len(home.relay.closings) == 2


def test_the_first_start_opens_a_relay_that_was_left_latched():
    home = ContactHome()
    home.relay.set(0, FOR_EVER)
    home.cut_power()
    assert not home.is_closed(0)


def test_other_wirings():
    for options, closings, reason in (
        ({"wiring": "block"}, [(0, 0, 15)], "not_supported"),
        ({"blocks_on": 2}, [(1, 0, 15), (0, 60, 75)], "not_followed"),
        ({"wiring": "sg-ready-1.1"}, [(0, 0, 15), (1, 60, 75)], None),
    ):
        home = ContactHome(wired(**options), poll_s=60)
        home.event(slots=1)
        home.event(START + HOUR, 1, direction="increase")
        home.run_until(START + 2 * HOUR)
        assert (home.closings(), home.reported("e2")["reason"]) == (closings, reason)


def test_the_report_says_whether_the_power_followed_and_never_guesses():
    for wiring, direction, powers_w, followed in (
        ("sg-ready-1.0", "decrease", (1800, 1800, 0), False),
        ("sg-ready-1.0", "decrease", (20, 20, 0), None),
        ("sg-ready-1.0", "decrease", (20, 1800, 0), False),
        ("sg-ready-1.0", "decrease", (6000, 450, 0), True),
        ("sg-ready-1.1", "decrease", (1800, 1800, 0), None),
        ("sg-ready-1.1", "decrease", (6000, 4200, 0), True),
        ("sg-ready-1.1", "decrease", (6000, 6000, 0), False),
        ("sg-ready-1.0", "increase", (20, 0, 1800), True),
        ("sg-ready-1.0", "increase", (20, 0, 20), False),
        ("sg-ready-1.0", "increase", (1800, 0, 1800), None),
    ):
        home = ContactHome(wired(wiring=wiring), poll_s=60, powers_w=powers_w)
        home.event(slots=1, direction=direction)
        home.run_until(START + 900)
        home.cut_power()
        home.run_until(START + 1900)
        outcome = home.reported()
        assert outcome["followed"] is followed is home.control()["followed"], (wiring, powers_w)
        assert outcome["reason"] == ("not_followed" if followed is False else None)


def test_sg_ready_allows_three_blocks_a_day_of_two_hours():
    home = ContactHome(poll_s=300)
    home.event(slots=12)
    for hour in (5, 7, 9):
        home.event(START + hour * HOUR, 1)
    home.run_until(START + 10 * HOUR)
    assert home.closings() == [(0, 0, 120), (0, 300, 315), (0, 420, 435)]
    assert [home.reported(name)["reason"] for name in ("e1", "e4")] == [
        "longest_block",
        "daily_cap",
    ]


def test_blocks_within_one_hour_each_count_towards_the_three():
    home = ContactHome(**HASTY)
    for nth in range(6):
        home.event(START + 1800 * nth - 900, 1)
    home.run_until(START + 3 * HOUR + 900)
    assert len(home.closings()) == 3 and home.reported("e4")["reason"] == "daily_cap"


def test_a_block_by_registers_is_ended_by_them_after_contacts_have_been_fitted():
    home, pump = ContactHome(**HASTY), Nibe()
    home.site.units[3] = pump

    def install(*devices):
        entries = [METER, {"role": "heat_pump", "profile": "nibe-s", "unit": 3}] + list(devices)
        control = dict(HASTY, enabled=True)
        home.config = check_config(config_with(poll_s=20, devices=entries, control=control))
        home.cut_power(5)

    install()
    home.event(slots=1)
    home.event(START + HOUR, 1)
    home.run_until(START + 300)
    assert pump.blocked
    del home.site.units[3]
    install(RELAY)
    home.run_until(START + 1200)
    assert (home.control()["state"], home.control()["fail_safe"]) == ("restoring", False)
    home.site.units[3] = pump
    home.run_until(START + HOUR + 300)
    assert not pump.blocked and home.is_closed(0) and home.control()["fail_safe"]


def test_no_mix_of_faults_closes_both_or_pulses_or_outlasts_an_event():
    for seed in range(3):
        random, home = Random(seed), ContactHome(poll_s=60, max_blocks_per_day=24, **HASTY)
        spans, start_s = [], START
        while start_s < T0 + 8 * HOUR:
            slots, index = 1 + random.below(6), random.below(3) // 2
            home.event(start_s, slots, direction=("decrease", "increase")[index])
            spans.append((index, start_s - T0, start_s - T0 + 900 * slots))
            start_s += 900 * (slots + random.below(2))
        while home.clock.time_s < start_s:
            home.relay.dead = random.below(12) == 0
            home.clock.error_s = None if random.below(20) == 0 else 0
            if random.below(10) == 0:
                home.cut_power(random.below(400))
            home.run_until(home.clock.time_s + 240)
        closings = home.relay.closings
        assert len(closings) > 5
        for at, (index, first, last) in enumerate(closings):
            for time_ms in (first, (first + last) // 2, last - 1):
                assert any(i == index and a <= time_ms // 1000 < b for i, a, b in spans), seed
            for other, _, opened in closings[:at]:
                assert first - opened >= (599000 if other == index else 0), seed


def test_a_home_with_contacts_does_not_load_the_code_for_registers():
    sys.modules.pop("flexmeter_gateway.control.pump", None)
    blocked()
    assert "flexmeter_gateway.control.pump" not in sys.modules


def test_bad_contacts_are_refused_by_name_and_good_ones_pass_again():
    pins = {"role": "contacts", "profile": "gpio", "pins": [14, 15]}
    good = dict(pins, options={"polarity": "active-low"})
    for contacts, more, text in (
        (pins, {}, "options.polarity: is missing"),
        (dict(good, pins=[14]), {}, "pins: must list two"),
        (dict(good, pins=[14, 14]), {}, "pins: must list two"),
        (dict(good, pins=[14, [1]]), {}, "pins: must list two"),
        (dict(good, unit=1), {}, "unit: does not go with gpio"),
        (good, {"board": {"opt_out_pin": 15}}, "15 is the opt_out_pin"),
        (dict(RELAY, pins=[1, 2]), {}, "pins: does not go with"),
        (dict(RELAY, unit=2), {}, "unit: heat_pump_meter has it"),
        (dict(RELAY, profile="nibe-s"), {}, "profile: must be one of"),
        (dict(RELAY, role="house_meter"), {}, "is for the role contacts"),
        (wired(wiring="block", blocks_on=2), {}, "blocks_on"),
        (RELAY, {"poll_s": 900}, "poll_s: must be at most 300"),
        (RELAY, {"control": {"enabled": True, "max_block_s": 7201}}, "max_block_s"),
    ):
        settings = dict({"devices": [METER, contacts], "control": {"enabled": True}}, **more)
        with raises(Invalid, text):
            check_config(config_with(**settings))
    for contacts in (good, RELAY):
        config = check_config(config_with(devices=[METER, contacts], control={"enabled": True}))
        assert check_config(json.loads(json.dumps(config)))["devices"][1] == config["devices"][1]
