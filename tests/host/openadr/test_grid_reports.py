"""What a 3.1 VTN is told: the fleet's figures, once, and never a home's."""

import json

import pytest

from flexmeter_host.aggregator.programme import events
from flexmeter_host.settlement import holds
from support.grid import HOMES, event3


def reported(vtn):
    """The only report's intervals, each as its id and its values by type."""
    ((resource,),) = (report["resources"] for report in vtn.reports.values())
    assert resource["resourceName"] == "AGGREGATED_REPORT"
    return [
        (each["id"], {load["type"]: load["values"][0] for load in each["payloads"]})
        for each in resource["intervals"]
    ]


def sums(homes, quality, hours=1):
    """Each home has a baseline of 2 kW, and uses 0.4 kW."""
    per_home = {"BASELINE": 2, "USAGE": 0.4, "DELTA_USAGE": 1.6}
    figures = {kind: pytest.approx(kw * homes * hours) for kind, kw in per_home.items()}
    return figures | {"DATA_QUALITY": quality}


def run_event(rig, event, until=18):
    rig.vtn.put("e", event)
    rig.run()
    rig.run(at=until)


def test_one_report_covers_the_intervals_after_the_last(rig, vtn):
    run_event(rig, event3(values=(1, 1, 0)), until=19)
    rig.report(HOMES, stage="provisional")
    rig.run()
    assert vtn.reports == {} and rig.received().report == "waiting"
    rig.run(at=20)
    whole = sums(6, "OK")
    assert reported(vtn) == [(10, whole), (11, whole), (12, {"DATA_QUALITY": "MISSING"})]
    rig.report(HOMES)
    rig.restart()
    rig.run(at=30)
    assert vtn.count("POST", "/reports") == 1 and vtn.count("PUT", "/") == 0
    assert rig.received().report == "sent"
    assert not any(f'"{home}"' in json.dumps(vtn.reports) for home in "abcdf")


def test_missing_and_held_homes_are_waited_for_and_then_flagged(rig, vtn, db):
    run_event(rig, event3())
    rig.report("abc")
    rig.report("d", baseline_w=25_000)
    rig.report("e", actual_w=[400, None, 400, 400])
    rig.run(at=18.9)
    assert vtn.reports == {} and holds.find(db).total == 1
    rig.run(at=19)
    assert reported(vtn) == [(10, sums(3, "BAD"))]
    assert rig.received().report == "partial" and "3 of 6" in rig.received().report_detail


def test_an_opt_out_is_no_gap(rig, vtn, db):
    run_event(rig, event3(), until=1)
    events.opt_out(db, "grid-e", "f")
    rig.run(at=18)
    rig.report(HOMES)
    rig.run()
    assert reported(vtn) == [(10, sums(5, "OK"))]


def test_two_homes_are_no_fleet(rig, vtn):
    run_event(rig, event3())
    rig.report("ab")
    rig.run(at=19)
    assert reported(vtn) == [(10, {"DATA_QUALITY": "MISSING"})]
    assert rig.received().report == "withheld"
    rig.report("c")
    rig.run()
    assert reported(vtn) == [(10, sums(3, "BAD"))]


def test_a_correction_does_not_give_one_home_away(rig, vtn):
    run_event(rig, event3())
    rig.report("abc")
    rig.run(at=19)
    for home in "de":
        rig.report(home)
        rig.run()
        assert reported(vtn) == [(10, sums(3, "BAD"))]
    assert "too few have changed" in rig.received().report_detail
    rig.report("f")
    rig.run()
    assert reported(vtn) == [(10, sums(6, "OK"))]
    assert (vtn.count("POST", "/reports"), vtn.count("PUT", "/reports")) == (1, 1)


def test_the_operator_can_allow_every_correction_and_turn_the_sign(rig, vtn):
    rig.restart(min_corrected_homes=1, report_wait_min=0, reduction_sign="negative")
    run_event(rig, event3())
    for homes in ("abcde", "f"):
        rig.report(homes)
        rig.run()
    assert reported(vtn) == [(10, sums(6, "OK") | {"DELTA_USAGE": pytest.approx(-9.6)})]


def test_an_event_that_is_cut_short_is_reported_for_what_ran(rig, vtn):
    run_event(rig, event3(), until=17.3)
    vtn.put("e", event3("0001-01-01", each="PT0S"))
    rig.run()
    rig.run(at=17.5)
    rig.report(HOMES)
    rig.run()
    assert reported(vtn) == [(10, sums(6, "BAD", hours=0.5))]
    assert '"duration": "PT30M"' in json.dumps(vtn.reports)


def test_what_is_asked_for_is_given_or_visibly_refused(rig, vtn):
    by_slot = {"reportIntervals": "SUB_INTERVALS"}
    wanted = [
        {"payloadType": "DEMAND", **by_slot},
        {"payloadType": "USAGE", "units": "KWH", "aggregate": False, **by_slot},
        {"payloadType": "BASELINE", "historical": False},
        {"payloadType": "STORAGE_CHARGE_LEVEL"},
    ]
    run_event(rig, event3(each="PT30M", reportDescriptors=wanted))
    rig.report(HOMES, actual_w=[400, 1000])
    rig.run()
    assert reported(vtn) == [
        (10, {"DEMAND": 2.4, "USAGE": 0.6, "DATA_QUALITY": "OK"}),
        (10, {"DEMAND": 6, "USAGE": 1.5, "DATA_QUALITY": "OK"}),
    ]
    detail = rig.received().report_detail
    assert "forecast" in detail and "STORAGE_CHARGE_LEVEL" in detail


def test_negative_usage_is_left_out(rig, vtn):
    run_event(rig, event3())
    rig.report(HOMES, actual_w=-500, channel="house")
    rig.run()
    assert reported(vtn) == [(10, {"BASELINE": 12, "DELTA_USAGE": 15, "DATA_QUALITY": "BAD"})]


def test_a_refused_event_answers_a_request_with_missing(rig, vtn):
    vtn.put("silent", event3(15.1))
    run_event(rig, event3(17.1, reportDescriptors=[{"payloadType": "USAGE"}]), until=19)
    assert reported(vtn) == [(10, {"DATA_QUALITY": "MISSING"})]


def test_a_lost_answer_doubles_no_report(rig, vtn):
    run_event(rig, event3())
    rig.report(HOMES)
    vtn.loses_answer = lambda method, path: (method, path) == ("POST", "/reports")
    assert "does not answer" in rig.round()
    rig.restart()
    rig.run()
    assert reported(vtn) == [(10, sums(6, "OK"))] and rig.received().report == "sent"


def test_a_rejected_report_is_shown_and_tried_again(rig, vtn):
    run_event(rig, event3())
    rig.report(HOMES)
    vtn.before = lambda method, path, _: (method, path) == ("POST", "/reports") and (409, {})
    rig.run()
    rig.run()
    assert rig.received().report == "rejected" and vtn.count("POST", "/reports") == 1
    vtn.before = lambda *_: None
    rig.run(at=18.25)
    assert reported(vtn) == [(10, sums(6, "OK"))]
