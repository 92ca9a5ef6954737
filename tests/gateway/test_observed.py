"""Held is not measured: a report says how much of its event was observed."""

from flexmeter_gateway.store.disk import Disk
from flexmeter_gateway.store.gaps import add_gaps, observed_pct
from support.portable import Random, scratch_dir
from support.witnessed import HOUR, IDLE_W, T0, Witnessed

START = T0 + 900


def home_with_event(slots, **config):
    home = Witnessed(poll_s=5, **config)
    home.event(START, slots)
    return home


def quality(home):
    home.run_until(home.link.events[-1]["end"] + 1000)
    found = home.report()["quality"]
    return found["coverage_pct"], found["observed_pct"], "unobserved" in found["flags"]


def test_a_cable_pulled_before_an_event_is_not_observed_even_across_a_restart():
    for restart_s in (None, START - 30, START + 400, START + 895):
        home = home_with_event(1)
        home.site.load_w = lambda time_s: IDLE_W + time_s // 60 % 2 * 20
        home.run_until(START - 60)
        home.site.pump.dead = True
        if restart_s:
            home.run_until(restart_s)
            home.restart()
        coverage, observed, is_flagged = quality(home)
        assert (observed, is_flagged) == (0, True) and (coverage == 100 or restart_s)


def test_only_the_settled_channel_counts():
    home = home_with_event(1, channel="house")
    home.site.pump.dead = True
    assert quality(home) == (100, 100, False)


def test_the_share_is_that_of_the_seconds_within_three_periods_of_a_good_poll():
    for seed in range(4):
        random, good = Random(seed), []
        home = Witnessed(poll_s=20)
        home.event(START, 4)
        home.site.load_w = lambda time_s: time_s % 1000
        device = home.gateway.sampler.devices[0]
        poll, is_silent = device.poll, False
        while home.clock.time_s <= START + HOUR + 200:
            is_silent ^= random.below(8 if is_silent else 10 + 20 * seed) == 0
            device.poll = (lambda uptime_ms: {}) if is_silent else poll
            good += [] if is_silent else [home.clock.time_s - START]
            home.run_for(0)
        seen = {second for at in good for second in range(max(0, at - 60), min(HOUR, at + 60))}
        assert quality(home)[1] == len(seen) * 100 // HOUR, seed


def test_a_quick_restart_costs_a_steady_home_no_pay_and_a_long_one_does():
    for slots, off_s, expected in (
        (1, 10, range(92, 101)),
        (4, 10, range(94, 101)),
        (4, 600, range(78, 85)),
    ):
        home = home_with_event(slots, control_group=True)
        home.run_until(START + 710)
        home.restart(off_s=off_s)
        assert quality(home)[1] in expected


def test_readings_that_waited_for_a_clock_count_as_far_as_they_were_polled():
    for dead_s, expected in ((0, range(100, 101)), (900, range(70, 78))):
        home = home_with_event(4)
        home.link.error_s = None
        home.restart(None)
        home.run_until(START + 600)
        home.site.pump.dead = True
        home.run_until(START + 600 + dead_s)
        home.site.pump.dead = False
        home.run_until(START + HOUR)
        home.clock.error_s = 0
        assert quality(home)[1] in expected


def test_a_crash_in_a_block_leaves_neither_the_earlier_power_nor_nothing_confirmed():
    for slots in (1, 8):
        home = home_with_event(slots)
        home.run_until(START + 240)
        home.restart(off_s=slots * 900)
        assert quality(home)[2]
        report = home.report()
        assert IDLE_W <= report["actual_w"][0] <= IDLE_W + 10
        assert 180 <= report["control"]["confirmed_s"] <= 240


def test_time_whose_gaps_are_lost_is_not_observed():
    disk = Disk(scratch_dir())
    for index in range(800):
        add_gaps(disk, {T0 + index * 900: T0 + index * 900 + 90})
    assert len(disk.names("")) == 3
    assert [observed_pct(disk, T0 + slot * 900, [900]) for slot in (0, 700, 900)] == [0, 90, 100]
    disk.replace(disk.names("")[-1], b"noise")
    assert observed_pct(disk, T0 + 790 * 900, [900]) == 0
