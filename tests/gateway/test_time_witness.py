"""Wrong clocks, and the aggregator's time as a second witness, through the real loop."""

from support.portable import utc
from support.witnessed import DAY, HOUR, RUNNING_W, T0, Witnessed

START = T0 + 4 * HOUR
NTP_ZERO_S = utc("2036-02-07 06:28") + 16


def follows_its_event(home):
    home.run_until(START + 1800)
    assert home.site.pump.blocked
    home.run_until(START + 2 * HOUR)
    report = home.report()
    assert (report["status"], report["control"]["confirmed_s"]) == ("ok", HOUR)
    assert report["quality"]["observed_pct"] == 100
    assert home.gateway.intervals.extents()[-1][1] <= home.clock.time_s
    assert home.gateway.faults == {"last": None}


def test_hello_names_the_events_once_a_connection_and_backs_off_while_unanswered():
    home = Witnessed(1)
    home.event(START)
    home.link.connection = 2
    home.run_for(HOUR)
    assert [hello["events"] for hello in home.link.of_kind("hello")] == [[], [["e1", 1]]]
    home.link.sent.clear()
    home.link.connection, home.link.error_s = 3, None
    home.run_for(HOUR)
    hellos = home.link.of_kind("hello")
    assert len(hellos) == len({hello["nonce"] for hello in hellos}) == 8
    assert all(hello["events"] == [["e1", 1]] for hello in hellos)


def test_a_late_or_repeated_answer_is_not_taken_for_the_time():
    home = Witnessed(0)
    home.link.error_s = None
    home.run_for(600)
    home.link.deliver("time", {"nonce": home.link.of_kind("hello")[0]["nonce"], "time": T0})
    home.run_for(600)
    assert home.health()["clock"] == "trusted" and not home.health()["dropped"]["last"]


def test_a_start_with_the_clock_ahead_goes_by_the_aggregator():
    for ahead_s in (5 * HOUR, 20 * DAY, 365 * DAY):
        home = Witnessed()
        home.event(START)
        home.run_for(1800)
        home.restart(ahead_s)
        follows_its_event(home)
        assert [stage for _, _, stage in home.reports()] == ["provisional", "final"]


def test_without_an_aggregator_it_finishes_no_event_and_knows_the_right_time_again():
    for ahead_s in (20 * DAY, 365 * DAY):
        for restarts in (False, True):
            home = Witnessed()
            home.link.error_s = None
            home.event(START)
            home.restart(ahead_s)
            home.run_for(2 * HOUR)
            assert home.reports() == []
            if restarts:
                home.restart()
            home.clock.error_s = 0
            home.run_until(START - 60)
            assert home.health()["clock"] == "trusted"
            home.link.error_s, home.link.connection = 0, 2
            follows_its_event(home)


def test_an_event_that_a_wrong_clock_finished_is_opened_again():
    home = Witnessed()
    home.event(START)
    home.link.error_s = None
    home.restart(5 * HOUR)
    home.run_for(2 * HOUR)
    assert home.gateway.book.count == 0
    home.clock.error_s, home.link.error_s, home.link.connection = 0, 0, 2
    follows_its_event(home)
    assert home.intervals_w(START + HOUR + 900, START + HOUR + 1800) == [RUNNING_W]


def test_a_time_server_that_stands_still_is_not_trusted():
    for aggregator_error_s in (0, None):
        home = Witnessed(0)
        home.link.error_s = aggregator_error_s
        home.clock.wall_s = lambda: NTP_ZERO_S
        home.run_for(2 * HOUR)
        assert home.health()["clock"] == "jumped" and home.gateway.intervals.extents() == []


def test_an_aggregator_with_the_wrong_time_is_outvoted():
    for error_s in (-DAY, 1800, 20 * DAY):
        home = Witnessed()
        home.event(START)
        home.link.error_s, home.link.connection = error_s, 2
        if abs(error_s) >= DAY:
            home.restart()
        follows_its_event(home)


def test_a_clock_and_an_aggregator_that_nothing_decides_between_are_both_distrusted():
    home = Witnessed(0)
    home.clock.error_s = 3 * DAY
    home.run_for(HOUR)
    assert home.health()["clock"] == "jumped"
    home.clock.error_s = 0
    home.run_for(120)
    assert home.health()["clock"] == "trusted" and home.logged[-1] == "clock: trusted"


def test_a_true_leap_is_followed_at_once_when_the_aggregator_confirms_it():
    """As after a suspend, in which uptime stands still."""
    home = Witnessed(1)
    home.run_for(HOUR)
    home.clock.boot_s += 2 * DAY
    home.run_for(180)
    assert home.gateway.sampler.now_s == home.clock.time_s - 60


def test_an_event_that_an_outage_passed_over_is_reported_once_the_time_is_sure():
    for aggregator_error_s, wait_s in ((0, 900), (None, 21 * HOUR)):
        home = Witnessed(1, poll_s=300)
        home.event(START)
        home.link.error_s = aggregator_error_s
        home.restart(off_s=3 * DAY)
        home.run_for(wait_s)
        assert (home.report()["stage"], home.report()["status"]) == ("final", "not_enough_days")


def test_a_wrong_time_that_both_agree_on_wipes_no_history():
    home = Witnessed(20)
    home.link.error_s = -19 * DAY
    home.restart(-19 * DAY)
    home.run_for(HOUR)
    assert None not in home.intervals_w(T0 - 20 * DAY, T0)
