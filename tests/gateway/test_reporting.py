"""Events in and reports out, through the real loop."""

from flexmeter.messages import down_topic
from flexmeter_gateway.store import outbox
from flexmeter_gateway.store.events import MAX_OPEN
from support.fakes import HOME, Rig
from support.portable import Random, assign, utc

START = utc("2022-03-07 01:00")
BOTH = [("e1", 1, "provisional"), ("e1", 1, "final")]


def responding(time_s):
    """Sheds 800 W for an hour, then uses 400 W more for half an hour."""
    return 200 if 0 <= time_s - START < 3600 else 1400 if 3600 <= time_s - START < 5400 else 1000


def home_with_history(**config):
    rig = Rig(power=responding, **config)
    rig.fill_history(10)
    return rig


def statuses(rig):
    return [(r["event"], r["rev"], r["status"]) for r in rig.link.of_kind("receipt")]


def test_an_event_gets_a_provisional_and_a_final_report():
    rig = home_with_history(baseline={"also": ["ema", "high5of10"]})
    rig.send_event(START, 4)
    rig.run_until("2022-03-07 02:40")
    assert rig.reports() == BOTH[:1]
    rig.run_until("2022-03-07 03:00")
    assert rig.reports() == BOTH
    provisional, final = rig.link.of_kind("report")
    assert (provisional["reduction_wh"], provisional["rebound_wh"]) == (3200 // 4, None)
    assert (final["reduction_wh"], final["rebound_wh"]) == (800, 200)
    assert (final["baseline_w"], final["actual_w"]) == ([1000] * 4, [200] * 4)
    assert final["days"] == {"2022-03-07": [4, 5, 6, 7]}
    assert final["window"] == {"outcome": "none", "actual_wh": 500, "baseline_wh": 500}
    assert final["quality"] == {"coverage_pct": 100, "observed_pct": 100, "flags": []}
    assert final["others"]["ema"]["reduction_wh"] == 800
    assert final["others"]["high5of10"]["status"] == "not_enough_days"
    assert [len(p["actual_w"]) for p in rig.link.of_kind("progress")] == [1, 2, 3]
    assert rig.gateway.outbox.is_empty and not rig.gateway.book.count
    assert rig.gateway.faults == {"last": None}


def test_an_open_rebound_is_told_without_the_slots_that_the_report_will_not_have():
    def late(time_s):
        return 700 if 3600 <= time_s - START < 4500 else responding(time_s)

    rig = Rig(power=late)
    rig.fill_history(10)
    rig.send_event(START, 4)
    rig.run_until("2022-03-07 04:00")
    told = rig.link.of_kind("rebound")
    assert [each["after_actual_w"] for each in told] == [[None], [None, 1400]]
    assert (told[1]["after_baseline_w"], told[1]["actual_w"]) == ([1000] * 2, [200] * 4)


def test_intervals_stay_at_home_unless_shared():
    for share in (False, True):
        rig = home_with_history(share_intervals=share)
        rig.link.deliver("want", {"start": utc("2022-03-06 23:30"), "count": 96})
        rig.run_until("2022-03-07 01:00")
        shared = [(m["start"], m["power_w"]) for m in rig.link.of_kind("intervals")]
        assert ((utc("2022-03-06 23:30"), [1000, 1000]) in shared) == share
        assert bool(shared) == bool(rig.link.of_kind("settings")) == share


def test_events_and_reports_survive_restarts():
    rig = home_with_history()
    rig.send_event(START, 4)
    rig.gateway.step()
    rig.link.connection = 0
    while rig.clock.time_s < START + 4 * 3600:
        rig.gateway.step()
        rig.cut_power()
    rig.link.connection = 1
    rig.run_until(START + 5 * 3600)
    assert rig.reports() == BOTH
    assert rig.link.of_kind("report")[1]["rebound_wh"] == 200


def test_a_report_waits_for_the_aggregator_not_the_broker():
    rig = home_with_history()
    rig.link.acks = False
    rig.send_event(START, 4)
    rig.run_until("2022-03-07 08:00")
    assert 10 < rig.reports().count(BOTH[1]) < 30
    rig.link.deliver("ack", {"event": "e1", "rev": 1, "stage": "provisional"})
    rig.link.deliver("ack", {"event": "e1", "rev": 2, "stage": "final"})
    rig.link.sent.clear()
    rig.run_until("2022-03-07 09:00")
    assert set(rig.reports()) == {BOTH[1]}
    rig.link.acks = True
    rig.run_until("2022-03-07 10:00")
    assert rig.gateway.disk.names("outbox") == []


def test_a_full_outbox_delays_reports_and_loses_none():
    limit = outbox.MAX_FILES
    assign(outbox, "MAX_FILES", 2)
    try:
        rig = home_with_history()
        for index in range(16):
            rig.send_event(START + index * 1800, 1, "e%d" % index)
        rig.gateway.step()
        rig.link.connection = 0
        rig.run_until("2022-03-07 14:00")
        assert rig.gateway.outbox.is_full and rig.gateway.book.count
        rig.link.connection = 2
        rig.run_until("2022-03-07 17:00")
        assert len(set(rig.reports())) == 32
    finally:
        assign(outbox, "MAX_FILES", limit)


def test_a_change_replaces_and_a_late_copy_is_ignored():
    rig = home_with_history()
    rig.send_event(START + 7200, 2, rev=1)
    rig.send_event(START, 4, rev=2)
    rig.send_event(START + 7200, 2, rev=1)
    rig.run_until("2022-03-07 06:00")
    rig.cut_power()
    rig.send_event(START, 4, rev=2)
    rig.run_until("2022-03-07 07:00")
    assert [rev for _, rev, _ in statuses(rig)] == [1, 2, 2, 2]
    assert rig.reports() == [("e1", 2, "provisional"), ("e1", 2, "final")]


def test_a_cancelled_event_leaves_no_trace_unless_it_had_started():
    for cancel_at, spans in (("00:30", []), ("01:15", [(START, START + 1800)])):
        rig = home_with_history()
        rig.send_event(START, 4)
        rig.run_until("2022-03-07 " + cancel_at)
        rig.send_event(START, 4, rev=2, cancelled=True)
        rig.send_event(START, 4, rev=1)
        rig.run_until("2022-03-07 04:00")
        rig.cut_power()
        assert rig.reports() == []
        assert list(rig.gateway.book.spans().within(0, START * 2)) == spans


def test_an_event_day_is_left_out_of_later_baselines():
    rig = home_with_history(baseline={"method": "high1of1", "also": []})
    rig.send_event(START, 4)
    rig.run_until("2022-03-08")
    rig.cut_power()
    rig.send_event("2022-03-08 01:00", 4, "e2")
    rig.run_until("2022-03-08 02:00")
    assert rig.link.of_kind("report")[-1]["days"] == {"2022-03-08": [4]}


def test_reports_warn_once_an_open_event_was_lost_to_damage():
    rig = home_with_history()
    rig.send_event(START, 4, "lost")
    rig.run_until(START + 900)
    rig.gateway.disk.write_at("events-open", 12, b"?")
    rig.cut_power()
    rig.send_event(START + 3600, 1)
    rig.gateway.step()
    rig.cut_power()  # by now the damaged file has been replaced
    rig.run_until(START + 3 * 3600)
    assert rig.reports() == BOTH
    assert all(r["quality"]["flags"] == ["events_damaged"] for r in rig.link.of_kind("report"))


def test_an_event_across_a_clock_change_keeps_its_slots_and_its_total():
    for day in ("2022-03-27", "2022-10-30"):  # Prague changes at 01:00 UTC
        start_s = utc(day)

        def power(time_s, start_s=start_s):
            return 200 if 0 <= time_s - start_s < 7200 else 1000

        baseline = {"method": "high1of1", "also": []}
        rig = Rig(day, power, timezone="CET-1CEST,M3.5.0,M10.5.0/3", baseline=baseline)
        rig.fill_history(9)
        rig.send_event(start_s, 8)
        rig.run_until(start_s + 7200)
        report = rig.link.of_kind("report")[0]
        assert (report["baseline_w"], report["actual_w"]) == ([1000] * 8, [200] * 8)
        assert (report["status"], report["reduction_wh"]) == ("ok", 1600)


def test_an_event_that_arrives_late_is_measured():
    rig = home_with_history()
    rig.run_until("2022-03-07 09:00")
    rig.send_event(START, 4)
    rig.run_until("2022-03-07 09:10")
    report = rig.link.of_kind("report")[-1]
    assert (report["stage"], report["reduction_wh"]) == ("final", 800)
    assert report["received"] > report["end"]


def test_overlaps_and_excess_are_refused():
    rig = Rig()
    for index in range(MAX_OPEN + 1):
        rig.send_event(START + (index + 1) * 86400, 4, "e%d" % index)
    rig.send_event(START + 86400 + 900, 4, "clash")
    rig.run_until("2022-03-07 00:15")
    assert [status for _, _, status in statuses(rig)[-3:]] == [
        "accepted",
        "too_many_events",
        "overlap",
    ]


def test_the_household_can_opt_out_at_the_gateway_or_from_afar():
    for locally in (True, False):
        rig = home_with_history()
        asked = []
        rig.gateway.control.step = lambda now_s, ms, event, readings, to=asked: to.append(event)
        rig.send_event(START, 4)
        rig.run_until("2022-03-07 01:10")
        assert asked[-1].id == "e1"
        if locally:
            rig.opt_out = True
        else:
            rig.send_event(START, 4, opt_out=True)
        rig.send_event(START, 4)
        rig.run_until("2022-03-07 01:20")
        assert asked[-1] is None
        assert rig.link.of_kind("receipt")[-1]["opt_out"]
        rig.run_until("2022-03-07 02:00")
        assert rig.link.of_kind("report")[0]["control"]["reason"] == "opted_out"


def test_bad_messages_are_dropped_counted_and_reported():
    rig = home_with_history()
    random = Random(1)
    junk = [b"", b"[]", b'{"v":2}', b"\xff\xfe", b"[" * 4000, b'{"v":1,"event":"a/b"}']
    junk += [random.bytes(40) for _ in range(20)]
    rig.link.inbox += [(down_topic(HOME, "event"), payload) for payload in junk]
    rig.link.inbox += [(down_topic(HOME, "event"), None), (down_topic(HOME, "ack"), b" " * 5000)]
    rig.link.inbox.append((down_topic("other", "event"), b"{}"))
    rig.send_event(START + 60, 4)
    rig.send_event(START, 4)
    rig.run_until("2022-03-07 03:00")
    dropped = rig.link.of_kind("health")[-1]["dropped"]
    assert (dropped["malformed"], dropped["oversized"]) == (len(junk) + 2, 2)
    assert dropped["last"].startswith("start:")
    assert rig.reports() == BOTH


def test_polling_goes_on_while_a_baseline_is_computed():
    rig = home_with_history(poll_s=5)
    rig.run_until(utc("2022-03-07 00:15") - 5)
    rig.send_event("2022-03-07 00:00", 1)
    store = rig.gateway.intervals
    read = store.power_w

    def slow_read(*arguments):
        rig.clock.ms += 3000
        return read(*arguments)

    store.power_w = slow_read
    rig.gateway.step()
    assert rig.reports() and rig.clock.time_s > utc("2022-03-07 00:16")
    times = rig.pump.polled_s
    assert max(b - a for a, b in zip(times, times[1:])) <= 10


def test_a_clean_stop_says_offline():
    rig = Rig()
    rig.gateway.step()
    rig.gateway.stop()
    assert rig.link.sent[-1] == ("health", {"v": 1, "home": HOME, "online": False})


def test_a_report_that_is_never_acknowledged_holds_up_no_later_file():
    rig = home_with_history()
    rig.link.acks = False
    for index in range(12):
        rig.send_event(START + index * 1800, 1, "e%d" % index)
    rig.run_until("2022-03-07 14:00")
    assert len(rig.gateway.disk.names("outbox")) > 1 and len(set(rig.reports())) == 24
