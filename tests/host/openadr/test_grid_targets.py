"""A grid event's target chooses homes from the forecast. Forty of them offer 2 kW each."""

import pytest

from flexmeter_host.aggregator.programme import events, homes
from flexmeter_host.aggregator.results import outcomes, totals
from flexmeter_host.aggregator.targets import choices
from flexmeter_host.openadr import reach
from support import targets
from support.fleet import HOUR
from support.grid import DISPATCH, event3
from support.targets import START, make_offers, parts, wish


def shed(*kw, **more):
    return event3(values=[-each for each in kw], signal=DISPATCH, units={"units": "KW"}, **more)


@pytest.fixture
def rig(rig):
    rig.restart(shed_pct=100)
    return rig


def test_just_enough_homes_are_chosen_and_chosen_again_at_a_change(rig, vtn, db):
    make_offers(db, wish())
    vtn.put("e", shed(20))
    assert rig.run() == rig.run() == [(17, 18, 20)]
    first = set(parts(db, "grid-e"))
    assert 10 < len(first) < 40 and rig.received().detail == ""
    events.opt_out(db, "grid-e", declining := min(first))
    vtn.put("e", shed(30))
    assert rig.run() == [(17, 18, 30)] and events.find(db).total == 1
    assert len(parts(db, "grid-e")) > len(first) and declining not in parts(db, "grid-e")
    vtn.put("e", event3())
    assert rig.run() == [(17, 18)]
    assert len(parts(db, "grid-e.2")) == 45 and declining not in parts(db, "grid-e.2")


def test_a_target_above_the_firm_figure_is_refused_and_displaces_nothing(rig, vtn, db):
    make_offers(db, wish())
    vtn.put("mild", event3())
    rig.run()
    vtn.put("e", shed(80, priority=0))
    assert rig.run() == [(17, 18)] and events.get(db, "grid-mild").rev == 1
    assert rig.received().reason == "out_of_reach" and "is firm" in rig.received().detail
    vtn.put("e", shed(20, priority=0))
    assert rig.run() == [(17, 18, 20)] and rig.received("mild").reason == "overlap"


def test_offers_are_waited_for_but_not_for_ever(rig, vtn, db):
    homes.register(db, targets.NAMES)
    targets.hear(db)
    vtn.put("e", shed(20))
    vtn.put("unanswered", shed(20, hour=20))
    assert rig.run() == [] and rig.received().state == "new"
    make_offers(db, wish())
    assert rig.run() == [(17, 18, 20)]
    assert rig.run(at=0.1) == [(17, 18, 20), (20, 21, 20)]
    assert "no forecast" in rig.received("unanswered").detail


def test_the_operator_can_refuse_what_has_no_forecast_or_never_choose(rig, vtn, db):
    rig.restart(choose_homes="always")
    vtn.put("e", shed(20))
    assert rig.run() == [] and rig.received().reason == "no_forecast"
    make_offers(db, wish())
    rig.restart(choose_homes="never")
    assert rig.run() == [(17, 18, 20)] and len(parts(db, "grid-e")) == 46


def test_a_cancellation_does_not_wait_for_a_forecast(rig, vtn, db, monkeypatch):
    make_offers(db, wish())
    vtn.put("old", event3(20))
    rig.run()
    seen, choose = [], reach.choose
    monkeypatch.setattr(reach, "choose", lambda *given: seen.append(rig.booked()) or choose(*given))
    del vtn.events["old"]
    vtn.put("e", shed(20))
    assert rig.run() == [(17, 18, 20)] and seen == [[]]


def test_consecutive_targets_take_different_homes(rig, vtn, db):
    for start_s in (START, START + HOUR):
        make_offers(db, wish(start_s=start_s))
    vtn.put("e", shed(10, 12))
    assert rig.run() == [(17, 18, 10), (18, 19, 12)]
    assert not set(parts(db, "grid-e")) & set(parts(db, "grid-e.2"))


def test_a_small_target_takes_enough_homes_to_be_reported(rig, vtn, db):
    make_offers(db, wish())
    vtn.put("e", shed(0.1))
    assert rig.run() == [(17, 18, 0.1)]
    assert 3 <= len(parts(db, "grid-e")) <= 5


def test_a_running_one_is_changed_in_place(rig, vtn, db):
    make_offers(db, wish())
    vtn.put("e", shed(20))
    rig.run()
    vtn.put("e", shed(25, each="PT90M"))
    assert rig.run(at=17.3) == [(17, 18.5, 25)]
    del vtn.events["e"]
    assert rig.run() == [(17, 17.5, 25)]


def test_a_relay_is_reported_as_its_total(rig, vtn, db):
    make_offers(db, wish(hours=4))
    vtn.put("e", shed(8, each="PT4H"))
    rig.run()
    assert len({each.start_s for each in outcomes.find(db, event="grid-e")}) > 1
    rig.run(at=21)
    targets.report_all(db, "grid-e")
    rig.run()
    (report,) = vtn.reports.values()
    (interval,) = report["resources"][0]["intervals"]
    values = {each["type"]: each["values"][0] for each in interval["payloads"]}
    total = totals.of_event(db, "grid-e")
    assert values["DATA_QUALITY"] == "OK"
    assert values["DELTA_USAGE"] == (sum(total.baseline_w) - sum(total.actual_w)) / 4000


def test_consecutive_targets_are_not_promised_from_the_same_homes_limits(rig, vtn, db):
    for start_s in (START, START + 2 * HOUR):
        make_offers(db, wish(hours=2, start_s=start_s))
    vtn.put("e", shed(35, 36, each="PT2H"))
    assert rig.run() == [] and rig.received().reason == "out_of_reach"
    vtn.put("e", shed(10, 11, each="PT2H"))
    assert rig.run() == [(17, 19, 10), (19, 21, 11)]
    assert not set(parts(db, "grid-e")) & set(parts(db, "grid-e.2"))


def test_a_relay_is_not_reported_as_good_until_its_rebounds_are_known(rig, vtn, db):
    def qualities():
        intervals = (each["resources"][0]["intervals"][0] for each in vtn.reports.values())
        payloads = (payload for each in intervals for payload in each["payloads"])
        return [each["values"][0] for each in payloads if each["type"] == "DATA_QUALITY"]

    make_offers(db, wish(hours=4))
    vtn.put("e", shed(8, each="PT4H"))
    rig.run()
    rig.run(at=21)
    targets.report_all(db, "grid-e", stage="provisional")
    rig.run()
    assert qualities() == []
    rig.run(at=22.1)
    assert qualities() == ["BAD"]
    targets.report_all(db, "grid-e")
    rig.run()
    assert qualities() == ["OK"]


@pytest.mark.parametrize("db", ["sqlite", "postgres"], indirect=True)
def test_a_targets_rebound_counts_against_the_next_one_and_in_its_report(rig, vtn, db):
    def second_kwh():
        (report,) = vtn.reports.values()
        payloads = report["resources"][0]["intervals"][1]["payloads"]
        values = {each["type"]: each["values"][0] for each in payloads}
        return values["DELTA_USAGE"], values["DATA_QUALITY"]

    for start_s in (START, START + HOUR):
        make_offers(db, wish(start_s=start_s))
    vtn.put("e", shed(10, 11))
    rig.run()
    first, second = (len(parts(db, name)) for name in ("grid-e", "grid-e.2"))
    figures = choices.of_event(db, "grid-e.2").figures
    assert figures.expected_w[0] < 2000 * (second - first / 2) and min(figures.firm_w) >= 11_000
    rig.run(at=19)
    targets.report_all(db, "grid-e", stage="provisional")
    targets.report_all(db, "grid-e.2")
    own_kwh = sum(totals.of_event(db, "grid-e.2").baseline_w) / 4000
    own_kwh -= sum(totals.of_event(db, "grid-e.2").actual_w) / 4000
    rig.run(at=20.1)
    assert second_kwh() == (pytest.approx(own_kwh), "BAD")
    targets.report_all(db, "grid-e")
    rig.run()
    assert second_kwh() == (pytest.approx(own_kwh - 0.15 * first), "OK")
