"""The household's limits hold in true time, whatever steps the clock takes."""

from support.witnessed import HOUR, T0, Witnessed

START = T0 + 900
DAY_CAP = {"max_block_per_day_s": HOUR}


def home_with(**limits):
    home = Witnessed(1, poll_s=20)
    home.config["control"].update(limits)
    return home


def step_clock(home, step_s):
    """The aggregator's takes the same step, so even a leap is trusted at once."""
    home.clock.error_s += step_s
    home.link.error_s += step_s


def blocked_within_s(home, seconds):
    blocked_s = 0
    for _ in range(seconds // 20):
        home.gateway.step()
        blocked_s += 20 * home.site.pump.blocked
    return blocked_s


def test_a_small_step_is_neither_blocked_nor_confirmed_time():
    for step_s in (20, 40, 120, -40):
        home = home_with()
        home.event(START)
        blocked_s = blocked_within_s(home, 1800)
        step_clock(home, step_s)
        blocked_s += blocked_within_s(home, HOUR)
        assert blocked_s == HOUR - step_s
        assert home.gateway.control.time_left(START + HOUR + 900) == 2 * HOUR - blocked_s
        assert home.report()["control"]["confirmed_s"] == min(HOUR, blocked_s)


def test_a_leap_forwards_is_no_break_between_two_blocks():
    for restarts in (False, True):
        home = home_with(max_block_s=HOUR)
        home.event(START)
        home.event(START + 3 * HOUR, 2)
        home.run_until(START + HOUR + 600)
        step_clock(home, 2 * HOUR - 900)
        home.run_for(200)
        if restarts:
            home.restart(home.clock.error_s)
        assert blocked_within_s(home, HOUR) == 0
        assert home.report()["control"]["reason"] == "longest_block"


def test_a_leap_and_its_correction_do_not_forget_the_days_blocks():
    for leap_s in (25 * HOUR, -25 * HOUR):
        home = home_with(**DAY_CAP)
        home.event(START)
        home.run_until(START + HOUR + 600)
        for step_s in (leap_s, -leap_s):
            step_clock(home, step_s)
            home.run_for(600)
        home.event(START + 3 * HOUR)
        assert blocked_within_s(home, 3 * HOUR) == 0


def test_a_step_back_does_not_hide_the_time_that_restoring_took():
    home = home_with()
    home.event(START, 2)
    home.run_until(START + 1700)
    home.site.pump.dead = True
    home.run_until(START + 2400)
    step_clock(home, -1200)
    home.run_until(START + HOUR)
    home.site.pump.dead = False
    home.run_for(200)
    assert not home.site.pump.blocked
    assert home.gateway.control.time_left(START + HOUR) <= HOUR


def test_a_restart_with_an_earlier_time_does_not_forget_the_block():
    home = home_with(max_block_s=HOUR)
    home.event(START, 8)
    blocked_s = blocked_within_s(home, 900 + 3000)
    home.link.error_s = -2700
    home.restart(-2700)
    blocked_s += blocked_within_s(home, HOUR)
    assert 3000 <= blocked_s <= HOUR + 300  # a power cut loses what was not yet saved


def test_a_machine_that_slept_through_a_block_counts_the_sleep():
    home = home_with()
    home.event(START, 12)
    home.run_until(START + 1800)
    home.clock.boot_s += HOUR  # uptime stands still
    assert blocked_within_s(home, 2 * HOUR) <= 1800
