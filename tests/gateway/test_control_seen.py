"""A pump is restored whatever else fails, and what happens to it is told."""

from support.failing_card import FailingCard
from support.witnessed import HOUR, T0, Witnessed

START = T0 + 900


def blocked_home(**config):
    home = Witnessed(1, **config)
    home.event(START)
    home.run_until(START + 600)
    assert home.site.pump.blocked
    return home


def fail(*_):
    raise OSError(5)


def test_a_block_ends_on_time_on_a_card_that_has_failed_and_health_says_so():
    home = blocked_home()
    home.log = fail
    with FailingCard(lambda call, name: True):
        home.run_until(START + HOUR - 60)
        assert home.site.pump.blocked
        home.run_until(START + HOUR)
        assert not home.site.pump.blocked
        assert home.health()["control"]["state"] == "normal" and home.health()["faults"]["last"]
        home.run_for(HOUR)
    home.run_for(HOUR)
    assert home.report()["control"] == {"asked": "decrease", "confirmed_s": HOUR, "reason": None}


def test_a_block_ends_if_the_clock_or_a_poll_raises():
    for part in ("clock", "poll"):
        home = blocked_home()
        if part == "clock":
            home.clock.wall_s = fail
        else:
            home.gateway.sampler.devices[1].poll = fail
        home.run_until(START + HOUR)
        assert not home.site.pump.blocked


def test_health_goes_out_in_the_pass_in_which_the_pump_changes():
    home = Witnessed(1, poll_s=5)
    home.event(START, 1)
    for time_s, state in ((START - 5, "normal"), (START, "decrease"), (START + 20, "decrease")):
        home.run_until(time_s)
        assert home.health()["control"]["state"] == state
    home.gateway.stop()
    restored, last = home.link.of_kind("health")[-2:]
    assert restored["control"]["state"] == "normal" and not last["online"]


def test_the_log_tells_of_a_request_its_end_and_a_lost_device():
    home = blocked_home(poll_s=20)
    for dead_s in (20, 300):
        home.site.meter.dead = True
        home.run_for(dead_s)
        home.site.meter.dead = False
        home.run_for(120)
    home.run_until(START + HOUR)
    assert [line.split(" (")[0] for line in home.logged] == [
        "control: asked for a decrease, for event e1",
        "device meter: lost",
        "device meter: answers again",
        "control: ending the request: its event is over",
        "control: restored normal operation",
    ]


def test_an_opt_out_outlasts_a_failed_read():
    home = blocked_home()
    home.restart()
    home.opt_out = True
    with FailingCard(lambda call, name: name == "events-open"):
        home.run_for(120)
    home.run_for(600)
    assert home.link.of_kind("receipt")[-1]["opt_out"] and not home.site.pump.blocked
