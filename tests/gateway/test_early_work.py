"""A report's work is done once, early and in steps, and gives what one calculation afresh does."""

from flexmeter.assess import assess
from flexmeter.baselines import make_method
from flexmeter.calendar import Calendar
from flexmeter.events import Event, Spans
from flexmeter.home import Home
from flexmeter.report import settlement_fields, total_fields
from flexmeter.settings import Settings
from flexmeter.zone import Zone
from flexmeter_gateway.store.intervals import StoredHistory
from support.fakes import Rig
from support.portable import Random, utc

DAY = 86400
START = utc("2022-03-07 01:00")
END = START + 3600
EARLIER = (START - 3 * DAY, END - 3 * DAY)


def power(time_s):
    return 100 if START <= time_s < END else 600 + Random(time_s // 3600 % 9973 * 31).below(1500)


def busy_home(today="2022-03-07", **baseline):
    rig = Rig(today, power, baseline=dict({"also": ["thermal"]}, **baseline))
    rig.fill_history(24, power)
    return rig


def on_each_read(rig, action):
    store = rig.gateway.intervals
    read = store.power_w

    def watched(*arguments):
        action()
        return read(*arguments)

    store.power_w = watched


def assert_as_afresh(rig, earlier=(), start_s=START):
    report, event = rig.link.of_kind("report")[-1], Event("e1", start_s, start_s + 3600, "decrease")
    settings = Settings({k: v for k, v in rig.config["baseline"].items() if k != "also"})
    assert (report["event"], report["stage"]) == ("e1", "final")
    for found, each in (
        (report, settings),
        (report["others"]["thermal"], settings.beside("thermal")),
    ):
        spans = Spans(list(earlier) + [(event.start, event.end)])
        home = Home(StoredHistory(rig.gateway.intervals, "heat_pump"), Calendar(Zone()), spans)
        wanted = total_fields(assess(home, make_method(each), event))
        assert wanted["low_wh"] is not None
        assert {key: found[key] for key in wanted} == wanted
    afresh = settlement_fields(assess(home, make_method(settings), event, None, False), settings)
    assert report["basis"] == afresh["basis"]
    assert rig.gateway.faults == {"last": None}


def test_history_is_gone_through_when_an_event_begins_and_not_again():
    for start_s in (START, START - 3600):  # the second one's window lies in the day before
        rig, reads = busy_home(adjust="additive"), []
        on_each_read(rig, lambda rig=rig, reads=reads: reads.append(rig.clock.time_s))
        rig.send_event(start_s, 4)
        rig.run_until(start_s + 900)
        rig.send_event(START + 5 * DAY, 4, "later")
        rig.run_until(start_s + 6 * 3600)
        assert reads.count(start_s) > 150
        assert max(reads.count(time_s) for time_s in set(reads) - {start_s}) < 12
        assert_as_afresh(rig, (), start_s)


def test_an_earlier_event_that_is_heard_of_late_undoes_the_work():
    rig = busy_home()
    rig.send_event(START, 4)
    rig.run_until(START + 900)
    rig.send_event(EARLIER[0], 4, "earlier")
    rig.run_until(END + 5 * 3600)
    assert_as_afresh(rig, [EARLIER])


def test_a_restart_or_a_gap_changes_nothing_but_the_time_taken():
    for off_s in (0, 2100):
        rig = busy_home()
        rig.send_event(START, 4)
        rig.run_until(START + 300)
        rig.cut_power(off_s)
        rig.run_until(END + 5 * 3600)
        assert rig.link.of_kind("report")[-1]["status"] == ("incomplete" if off_s else "ok")
        assert_as_afresh(rig)


def interrupted_by(message):
    """The event is heard of once it is over, and `message` comes in the middle of the work."""
    rig, reads = busy_home(), []
    rig.run_until(END + 5 * 3600)

    def slowly():
        rig.clock.ms += 300
        reads.append(1)
        if len(reads) == 60:
            message(rig)

    on_each_read(rig, slowly)
    rig.send_event(START, 4)
    rig.run_until(END + 6 * 3600)
    return rig


def test_messages_are_served_in_the_middle_of_the_work_and_count_for_it():
    rig = interrupted_by(lambda rig: rig.send_event(EARLIER[0], 4, "earlier"))
    assert [kind for kind, _ in rig.link.sent if kind[:2] == "re"][:2] == ["receipt"] * 2
    assert_as_afresh(rig, [EARLIER])
    assert not interrupted_by(lambda rig: rig.send_event(START, 4, rev=2, cancelled=True)).reports()
    rig = interrupted_by(lambda rig: rig.send_event(START, 4, opt_out=True))
    assert [r["control"]["reason"] for r in rig.link.of_kind("report")] == ["opted_out"] * 2


def test_no_step_of_any_method_reads_more_than_a_few_days():
    rig, reads = busy_home(also=["thermal", "ema", "quadratic", "lagged"]), [0]

    def count():
        rig.clock.ms += 300
        reads[-1] += 1

    on_each_read(rig, count)
    rig.gateway.tasks.append(("count", lambda: reads.append(0)))
    rig.send_event(START, 4)
    rig.run_until(END)
    assert rig.reports() and sum(reads) > 500 and max(reads) <= 2


def test_a_report_is_right_after_2038():
    rig = busy_home("2040-03-05")
    start_s = utc("2040-03-05 01:00")
    rig.send_event(start_s, 4)
    rig.run_until(start_s + 6 * 3600)
    assert_as_afresh(rig, (), start_s)


def test_coverage_counts_back_from_now():
    rig = busy_home()
    rig.cut_power(DAY // 2)
    rig.gateway.step()
    assert rig.link.of_kind("health")[-1]["coverage_pct"] == 50
    rig.cut_power(7 * DAY)
    rig.clock.error_s = None
    rig.gateway.step()
    assert rig.link.of_kind("health")[-1]["coverage_pct"] is None


def test_the_link_is_served_between_polls_that_take_all_their_time():
    rig, order = Rig(poll_s=5), []

    def slow_power(time_s):
        rig.clock.ms += 6000
        order.append("poll")

    rig.power = slow_power
    rig.link.service = lambda: order.append("link") or 1
    rig.run_until(rig.clock.time_s + 60)
    assert order[:8] == ["poll", "link"] * 4


def test_preheating_is_left_out_whenever_an_event_is_heard_of():
    later = (END + 3600, END + 7200)
    for heard_s in (START - 2 * 3600, START + 900):
        rig = busy_home("2022-03-06 22:00", preheat_slots=12, adjust="additive")
        rig.run_until(heard_s)
        rig.send_event(START, 4)
        rig.run_until(START + 1800)
        rig.send_event(EARLIER[0], 4, "earlier")
        rig.run_until(START + 2700)
        rig.send_event(later[0], 4, "later")
        rig.run_until(END + 1800)
        assert_as_afresh(rig, [EARLIER, later])
        report = rig.link.of_kind("report")[-1]
        assert len(report["preheat"]["actual_w"]) == 12 and "preheat_wh" in report
        assert report["rebound"] == {"status": "closed"}  # all of it is the later one's pre-heat
