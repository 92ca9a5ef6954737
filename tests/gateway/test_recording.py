"""From polls to stored intervals, across dead devices, restarts and a wayward clock."""

from faults.home import Home, Site, settings
from flexmeter_gateway.store.changes import ChangeLog
from flexmeter_gateway.store.disk import Disk
from support.fakes import Rig
from support.portable import scratch_dir, times, utc

T0 = utc("2022-03-07")


def power_log(rig):
    rig.gateway.sampler.close()
    records = ChangeLog(rig.gateway.disk).records()
    return [(time_s - T0, value) for time_s, channel, value in records if channel == 0]


def test_a_steady_load_is_logged_only_to_keep_its_hold():
    rig = Rig(poll_s=5, power=lambda time_s: 1000 + time_s % 11)
    rig.run_until("2022-03-07 01:00")
    assert [time_s for time_s, _ in power_log(rig)] == [0, 1165, 2330, 3495]
    assert rig.gateway.intervals.covered_s("heat_pump", T0, 4) == [900] * 4


def test_an_interval_is_the_time_weighted_mean():
    rig = Rig(poll_s=60, power=lambda time_s: 3000 if time_s < T0 + 300 else -600)
    rig.run_until("2022-03-07 00:30")
    assert rig.stored_w("2022-03-07", 3) == [600, -600, None]
    assert rig.gateway.intervals.outdoor_cc(T0, 2) == [250, 250]
    assert power_log(rig)[:2] == [(0, 3000), (300, -600)]


def test_a_dead_device_gives_missing_data_never_zeros():
    rig = Rig(power=lambda time_s: None if T0 < time_s < T0 + 3600 else 1000)
    rig.run_until("2022-03-07 01:15")
    assert rig.stored_w("2022-03-07", 5) == [1000, None, None, None, 1000]
    assert rig.gateway.intervals.covered_s("heat_pump", T0, 3) == [900, 300, 0]
    assert [h["devices"]["pump"]["ok"] for h in rig.link.of_kind("health")][:2] == [True, False]


def test_temperature_goes_stale_after_six_hours():
    rig = Rig(power=lambda time_s: None if T0 < time_s < T0 + 8 * 3600 else 1000)
    rig.run_until("2022-03-07 07:00")
    assert rig.link.of_kind("health")[-1]["temperature_stale"]
    rig.run_until("2022-03-07 08:15")
    assert rig.gateway.intervals.outdoor_cc(T0, 33) == [250] * 24 + [None] * 8 + [250]
    assert not rig.link.of_kind("health")[-1]["temperature_stale"]


def test_a_restart_finishes_the_open_interval():
    def power(time_s):
        return 500 + time_s // 60 % 7 * 300

    steady, cut = Rig(poll_s=60, power=power), Rig(poll_s=60, power=power)
    for minute in (5, 10, 15, 25, 40):
        cut.run_until(T0 + minute * 60)
        cut.cut_power()
    for rig in (steady, cut):
        rig.run_until("2022-03-07 01:00")
    assert cut.stored_w("2022-03-07", 4) == steady.stored_w("2022-03-07", 4)
    assert power_log(cut) == power_log(steady)


def test_a_power_cut_costs_at_most_five_minutes_of_log():
    rig = Rig(poll_s=5, power=lambda time_s: time_s % 1000 * 20)
    rig.run_until(T0 + 595)
    rig.cut_power()
    assert power_log(rig)[-1][0] == 300


def test_a_long_outage_is_a_gap():
    rig = Rig()
    rig.run_until("2022-03-07 00:15")
    rig.cut_power(for_s=10 * 86400 - 1200)
    rig.run_until("2022-03-17 00:15")
    assert rig.stored_w("2022-03-07", 4) == [1000, 1000, None, None]
    assert rig.stored_w("2022-03-16 23:45", 2) == [None, 1000]


def test_readings_are_held_until_the_clock_is_set():
    rig = Rig(poll_s=20, power=lambda time_s: 1000 + (time_s - T0) // 900 * 100)
    rig.clock.error_s = None
    rig.run_until("2022-03-07 03:00")
    assert rig.gateway.disk.names("") == []
    assert rig.link.of_kind("health")[-1]["clock"] == "unsynchronised"
    rig.clock.error_s = 0
    rig.run_until("2022-03-07 03:30")
    assert rig.stored_w("2022-03-07", 14) == list(range(1000, 2400, 100))


def test_a_wild_time_is_never_used():
    for wild_s in (10 * 365 * 86400, -86400, 3600):
        rig = Rig(poll_s=60)
        rig.run_until("2022-03-07 00:20")
        rig.clock.error_s = wild_s
        rig.run_until("2022-03-07 00:45")
        assert rig.link.of_kind("health")[-1]["clock"] == "jumped"
        rig.clock.error_s = 0
        rig.run_until("2022-03-07 01:15")
        assert rig.stored_w("2022-03-07", 6) == [1000] * 5 + [None]
        assert [end for _, end in rig.gateway.intervals.extents()] == [T0 + 4500]


def test_a_lasting_jump_is_followed_and_alters_nothing_stored():
    rig = Rig(poll_s=60, power=lambda time_s: 1000 if time_s <= T0 + 7200 else 2000)
    rig.run_until("2022-03-07 02:00")
    rig.clock.error_s = -3600
    rig.run_until("2022-03-07 04:00")
    assert rig.stored_w("2022-03-07", 13) == [1000] * 8 + [2000] * 4 + [None]
    assert rig.gateway.faults == {"last": None}


def test_a_start_before_the_stored_history_is_not_trusted():
    rig = Rig()
    rig.run_until("2022-03-07 02:00")
    rig.cut_power()
    rig.clock.error_s = -86400
    rig.gateway.step()
    assert rig.gateway.sampler.timekeeper.state == "jumped"


def test_a_small_correction_never_runs_time_backwards():
    rig = Rig(poll_s=5, power=lambda time_s: time_s % 100 * 50)
    rig.run_until(T0 + 100)
    rig.clock.error_s = -30
    rig.run_until(T0 + 1000)
    times = [time_s for time_s, _ in power_log(rig)]
    assert times == sorted(times)
    assert rig.gateway.intervals.covered_s("heat_pump", T0, 1) == [900]


def sub_metered(skip=()):
    """The pump says that it takes 7 W, and its meter 1,000."""
    pump = {"role": "heat_pump", "profile": "nibe-s", "unit": 1, "skip": list(skip)}
    meter = {"role": "heat_pump_meter", "profile": "eastron-sdm120", "unit": 2}
    site = Site(load_w=lambda time_s: 7)
    site.meter.set(4, 12, 0x447A, 0)
    config = settings(poll_s=5, devices=[pump, meter], control=None)
    folder = scratch_dir()
    return Home(config, lambda: Disk(folder), T0, site=site)


def test_a_pump_beside_a_sub_meter_counts_as_answering_between_its_slow_reads():
    home = sub_metered()
    for time_s in times(T0, T0 + 120, 5):
        home.run_until(time_s)
        assert home.shown == (True, time_s > T0)  # the first pass joins the broker
    home.site.pump.dead = True
    home.run_until(T0 + 130)
    assert home.shown == (False, True)


def test_the_pumps_own_power_never_stands_in_for_a_silent_sub_meter():
    home = sub_metered(skip=("outdoor_cc", "indoor_cc", "running", "import_wh"))
    home.run_until(T0 + 60)
    home.site.meter.dead = True
    home.run_until(T0 + 3600)
    assert home.intervals_w(T0, T0 + 3600) == [1000, None, None, None]


def test_a_jump_of_a_day_or_more_is_followed_only_after_twenty_hours():
    rig = Rig()
    rig.run_until(T0 + 900)
    rig.clock.error_s = 86400
    for hours, state in ((20, "jumped"), (21, "trusted")):
        rig.run_until(T0 + hours * 3600)
        assert rig.gateway.sampler.timekeeper.state == state
