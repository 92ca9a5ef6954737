"""Only what was measured, and can be true, is paid. The rest waits for the operator."""

import csv
from dataclasses import replace

import pytest

from flexmeter_host.aggregator.errors import NotFound
from flexmeter_host.aggregator.ingest import set_aside
from flexmeter_host.aggregator.programme import events, homes
from flexmeter_host.aggregator.results import delivery, totals
from flexmeter_host.errors import InputError
from flexmeter_host.settlement import closed, holds, periods, rules
from support import dashboard
from support.cli import flexmeter
from support.fleet import MONDAY, deliver, event, receipt, report
from support.settling import DAY, REBATE, SHARED, amounts, past_event, terms

E = event()
CHARGING = replace(REBATE, allow_negative=True)
PAID, UNTOLD = ("paid", "0.40"), {"asked": None, "confirmed_s": 0, "reason": None}


@pytest.fixture
def ended(db, clock):
    past_event(db)
    clock.now_s = MONDAY + 30 * DAY


@pytest.fixture
def one(sqlite_db, clock):
    past_event(sqlite_db)
    clock.now_s = MONDAY + 30 * DAY
    return sqlite_db


def pay(db, day=0, tariff=REBATE):
    return amounts(periods.preview(db, terms(day, tariff=tariff), with_lines=True).lines)


def raised(offset_w, **changes):
    window = {"outcome": "additive", "offset_w": offset_w}
    window |= {"actual_wh": 1000 + offset_w // 2, "baseline_wh": 1000}
    adjusted = {"adjust": "additive", "window": window, "unadjusted_w": [2000] * 4}
    return {"baseline_w": 2000 + offset_w} | adjusted | changes


def rebound(*actual_w):
    slots = {"status": "closed", "baseline_w": [2000] * len(actual_w), "actual_w": list(actual_w)}
    return {"rebound": slots, "rebound_wh": sum(w - 2000 for w in actual_w) // 4}


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"baseline_w": 200_000}, "beyond_rating"),
        ({"baseline_w": [2000, 2000, 30_004, 2000]}, "beyond_rating"),
        ({"actual_w": [0, 31_000, 0, 0]}, "beyond_rating"),
        ({"baseline_w": 60_004, "channel": "house"}, "beyond_rating"),
        (raised(48_000), "beyond_rating"),
        (raised(48_000, channel="house"), "above_seen_use"),
        (raised(-20_000), "above_seen_use"),
        ({"baseline_w": 12_000}, "above_seen_use"),
        ({"actual_w": -4000}, "exports"),
        ({"baseline_w": -4000}, "exports"),
        (rebound(-9000, 0), "impossible_rebound"),
        (rebound(200_000, 0), "impossible_rebound"),
        ({"method": "mine"}, "unknown_method"),
        ({"method": "high9of4"}, "unknown_method"),
        ({"adjust": "generous"}, "unknown_method"),
        ({"quality": {"coverage_pct": 0}}, "unobserved"),
        ({"quality": {"coverage_pct": 100, "observed_pct": 89}}, "unobserved"),
        ({"quality": {"coverage_pct": 100, "flags": ["unobserved"]}}, "unobserved"),
        ({"control": UNTOLD | {"reason": "unreachable"}}, "unobserved"),
        ({"days": {}}, "no_days"),
        ({"days": {"2022-03-07": []}}, "no_days"),
        ({"received": E.end + 60}, "heard_late"),
        ({"received": E.start + 1}, "heard_late"),
        ({"received": None, "control": UNTOLD}, "heard_late"),
    ],
)
def test_a_report_that_fails_a_check_is_held_and_counts_nowhere(one, changes, fault):
    deliver(one, "report", report("a", E), report("b", E, **changes))
    assert (pay(one)["a"], pay(one)["b"]) == (PAID, (fault, "0.00"))
    assert [(line.home, line.faults) for line in holds.find(one)] == [("b", [fault])]
    total = totals.of_event(one, "e")
    assert (total.energy.reduction_wh, total.counts.counted, total.counts.held) == (1600, 1, 1)
    assert [each.reduction_wh for each in totals.by_home(one)] == [1600, None, None]
    assert delivery.of_event(one, "e").slots[0].delivered_w == 1600


@pytest.mark.parametrize(
    "changes",
    [
        {"actual_w": [-20, 0, 0, 0]},
        {"actual_w": -4000, "channel": "house"},
        {"baseline_w": 25_000, **rebound(26_000, 25_000)},
        {"quality": {"coverage_pct": 100, "observed_pct": 90}},
        {"received": E.start},
        {"received": None},
        {"method": "pjm"},
        raised(-2400),
    ],
)
def test_what_an_honest_gateway_can_send_is_not_held(one, changes):
    deliver(one, "report", report("a", E, **changes))
    assert (holds.find(one).total, totals.of_event(one, "e").counts.counted) == (0, 1)


def test_use_seen_in_earlier_reports_or_intervals_allows_a_high_baseline(db, ended):
    earlier = past_event(db, "earlier", 3)
    deliver(db, "report", report("a", earlier, **rebound(9000, 2000)))
    shared = {"start": E.start - DAY, "power_w": [9000], "outdoor_cc": [0]}
    deliver(db, "intervals", {"home": "b", **shared})
    deliver(db, "report", *(report(home, E, 12_000) for home in "abc"))
    assert [line.home for line in holds.find(db)] == ["c"]


@pytest.mark.parametrize("channel", ["heat_pump", "house"])
def test_one_export_takes_nobody_elses_share(one, channel):
    deliver(one, "report", report("a", E), report("b", E))
    before = pay(one, tariff=SHARED)
    deliver(one, "report", report("c", E, actual_w=-4000, channel=channel))
    reason = "exports" if channel == "heat_pump" else "no_cost"
    assert before["a"][0] == "paid" and pay(one, tariff=SHARED) == before | {"c": (reason, "0.00")}


def test_an_event_that_was_entered_afterwards_is_paid(one):
    late = past_event(one, "late", 20)
    deliver(one, "report", report("a", late, received=one.now_s(), control=UNTOLD))
    assert totals.of_event(one, "late").counts.counted == 1


def test_a_new_end_during_an_event_is_not_hearing_of_it_late(db, clock):
    events.create(db, E)
    deliver(db, "receipt", receipt("a"))
    clock.now_s = E.start + 1000
    deliver(db, "receipt", receipt("b"))
    events.cancel(db, "e")
    clock.now_s += DAY
    short = event(hours=0.5)
    deliver(db, "report", *(report(h, short, rev=2, received=E.start + 1001) for h in "ab"))
    assert [pay(db)[home][0] for home in "ab"] == ["paid", "heard_late"]


def test_a_clock_that_was_ahead_does_not_outweigh_a_receipt_in_time(sqlite_db, clock):
    events.create(sqlite_db, E)
    deliver(sqlite_db, "receipt", receipt("a"), receipt("b"))
    clock.now_s = MONDAY + DAY
    received = {"a": MONDAY + 365 * DAY, "b": E.end, "c": MONDAY + 365 * DAY}
    deliver(sqlite_db, "report", *(report(h, E, received=at_s) for h, at_s in received.items()))
    assert [reason for reason, _ in pay(sqlite_db).values()] == ["paid", "heard_late", "heard_late"]


def test_an_earlier_start_has_to_reach_the_home_in_time(sqlite_db, clock):
    events.create(sqlite_db, event(hour=20))
    deliver(sqlite_db, "receipt", receipt("a"))
    events.change(sqlite_db, "e", start_s=E.start, end_s=E.end)
    clock.now_s = MONDAY + DAY
    deliver(sqlite_db, "report", report("a", E, rev=2, received=E.end))
    assert pay(sqlite_db)["a"] == ("heard_late", "0.00")


def test_the_programmes_rule_is_checked_and_a_mix_without_one_is_warned_of(db, ended):
    hidden = raised(100, adjust="none")
    deliver(db, "report", report("a", E), report("b", E, method="ema"), report("c", E, **hidden))
    (warning,) = periods.preview(db, terms()).period.warnings
    assert "ema/none/heat_pump 1" in warning and "mid4of6/additive/heat_pump 1" in warning
    rules.set_rule(db, method="Mid4of6")
    assert [reason for reason, _ in pay(db).values()] == ["paid", "other_rule", "other_rule"]
    rules.set_rule(db, channel="house")
    assert holds.find(db).total == 3
    rules.set_rule(db)
    assert holds.find(db).total == 0
    with pytest.raises(InputError, match="method: must be one of"):
        rules.set_rule(db, method="mine")


def test_a_new_rule_or_rating_leaves_closed_periods_alone(db, ended):
    tuesday = past_event(db, "tue", 24 + 17)
    deliver(db, "report", report("a", E), report("a", tuesday))
    periods.close(db, terms())
    rules.set_rule(db, method="thermal")
    rules.set_rating(db, ["a"], 1.5)
    deliver(db, "report", report("b", E), report("b", tuesday))
    assert [(line.event, line.home, line.faults[0]) for line in holds.find(db)] == [
        ("tue", "a", "beyond_rating"),
        ("tue", "b", "other_rule"),
    ]
    period = periods.close(db, terms(1))
    assert (str(period.corrections_amount), str(period.events_amount)) == ("0.40", "0.00")


def test_a_rating_lets_a_large_home_through(one):
    deliver(one, "report", report("a", E, 40_000, 20_000))
    assert pay(one)["a"] == ("beyond_rating", "0.00")
    rules.set_rating(one, ["a"], 45)
    assert (pay(one)["a"], homes.get(one, "a").rating_w) == (("paid", "5.00"), 45_000)


def test_a_release_after_the_close_is_a_correction_and_on_record(db, ended):
    deliver(db, "report", report("a", E), *(report(home, E, days={}) for home in "bc"))
    first = periods.close(db, terms())
    assert first.warnings == ["held lines, which are not paid until they are released: 2"]
    with pytest.raises(NotFound, match="a: has no such held line"):
        holds.decide(db, "released", "e", ["a", "b"], who="ann")
    assert holds.decide(db, "refused", "e", ["c"], who="ann") == 1
    assert holds.decide(db, "released", "e", who="bob", note="seen on site") == 1
    assert (holds.find(db).total, totals.of_event(db, "e").counts.counted) == (0, 2)
    second = periods.close(db, terms(1))
    (line,) = closed.load(db, second.id).lines
    assert (line.home, str(line.amount), line.flags[-2:]) == ("b", "0.40", ("released", "no_days"))
    assert closed.get(db, first.id) == first
    assert [(each.who, each.decision, each.home, each.note) for each in holds.record(db)] == [
        ("bob", "released", "b", "seen on site"),
        ("ann", "refused", "c", ""),
    ]


def test_a_release_covers_only_what_the_operator_saw(one):
    deliver(one, "report", *(report(home, E, stage="provisional", days={}) for home in "abc"))
    seen = holds.find(one, home="b").items[0].report
    holds.decide(one, "released", "e", who="ann")
    finals = {"a": {}, "b": {"baseline_w": 3000}, "c": rebound(-9000, 0)}
    deliver(one, "report", *(report(home, E, days={}, **own) for home, own in finals.items()))
    assert [line.home for line in holds.find(one)] == ["b", "c"]
    with pytest.raises(NotFound):
        holds.decide(one, "released", "e", ["b"], report=seen, who="ann")
    rules.set_rule(one, method="ema")
    assert holds.find(one).total == 3


def test_a_home_cannot_raise_a_revision_to_be_paid_again(db, ended):
    deliver(db, "report", report("a", E))
    periods.close(db, terms())
    deliver(db, "receipt", receipt("a", rev=7), receipt("b", rev=7))
    deliver(db, "report", *(report("a", E, 4000, rev=rev) for rev in (7, 8)))
    assert set_aside.count_by_reason(db) == {"wrong_event": 4}
    assert periods.close(db, terms(1)).events == []


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        ("receipt", receipt("a", rev=7)),
        ("receipt", receipt("a", opt_out=True)),
        ("report", report("a", E, actual_w=4000, control={"reason": "opted_out"})),
        ("report", report("a", E, actual_w=4000, control={"reason": "control_group"})),
    ],
)
def test_a_home_cannot_talk_its_way_out_of_a_charge(one, kind, message):
    deliver(one, "report", report("a", E, actual_w=4000, stage="provisional"))
    assert str(periods.close(one, terms(tariff=CHARGING)).total) == "-0.50"
    deliver(one, kind, message)
    assert periods.close(one, terms(1, tariff=CHARGING)).total == 0


def test_an_opt_out_after_the_end_and_before_the_report_is_not_taken(one):
    deliver(one, "receipt", receipt("a", opt_out=True))
    deliver(one, "report", report("a", E, actual_w=4000))
    assert pay(one, tariff=CHARGING)["a"] == ("charged", "-0.50")


def test_asking_again_takes_nothing_back(db, ended, clock):
    deliver(db, "report", *(report(home, E, stage="provisional") for home in "abc"))
    periods.close(db, terms())
    assert events.ask_again(db, "e") == 3
    assert periods.close(db, terms(1)).total == 0
    again = {"rev": 2, "received": clock.now_s, "control": UNTOLD}
    replaced = report("b", E, actual_w=[None, None, None, 0], **again)
    deliver(db, "report", replaced, report("c", E, actual_w=0, **again))
    assert pay(db, 2) == {"c": ("paid", "0.10")}
    assert events.ask_again(db, "e") == 2


def test_a_gateway_ahead_of_a_restore_is_outranked_once_it_is_asked_again(one, clock):
    events.ask_again(one, "e")
    deliver(one, "receipt", receipt("a", rev=5))
    deliver(one, "report", report("a", E, rev=6, received=clock.now_s))
    deliver(one, "receipt", receipt("a", rev=9))
    assert (pay(one)["a"], set_aside.count_by_reason(one)) == (PAID, {"wrong_event": 1})


def test_from_the_command_line(one):
    def run(line, status=0):
        done = flexmeter(*line.split(), "--database", one.name)
        assert done.returncode == status, done.stderr
        return done.stderr if status else done.stdout

    deliver(one, "report", report("a", E, 200_000), report("b", E, days={}), report("c", E))
    listed = [(r["home"], r["faults"]) for r in csv.DictReader(run("held list").splitlines())]
    assert listed == [("a", "beyond_rating"), ("b", "no_days")]
    assert "Held: A slot's baseline" in run("homes explain a e")
    assert "--all" in run("held release e", 2) and "no such held" in run("held release e c", 2)
    assert run("held release e --all --fault no_days") == "1 released\n"
    assert run("held refuse e a --note =1+1") == "1 refused\n"
    assert "refused,e,a,1,beyond_rating,'=1+1" in run("held record")
    assert [reason for reason, _ in pay(one).values()] == ["beyond_rating", "paid", "paid"]
    assert ",ceps,multiplicative," in run("rules set --method ceps")
    assert "rating: must be" in run("homes rate c --kw 900", 2)
    run("homes rate c --kw 1")
    assert "beyond_rating" in run("held list --home c")


def test_from_the_api(one):
    deliver(one, "report", report("a", E, 200_000), report("b", E))
    with dashboard.serving(one) as api:
        (line,) = api.get("/held").json()["items"]
        assert (line["home"], line["faults"]) == ("a", ["beyond_rating"])
        assert "flexmeter_held_lines 1.0" in api.get(f"{api.origin}/metrics").text
        decision = {"decision": "refused", "event": "e"}
        assert api.post("/held/decisions", json=decision).status_code == 400
        assert api.post("/held/decisions", json=decision | {"homes": ["b"]}).status_code == 404
        assert api.post("/held/decisions", json=decision | {"homes": "all"}).json() == {"lines": 1}
        assert api.get("/held/decisions").json()["items"][0]["who"] == "dashboard"
        assert api.get("/events/e/homes/a").json()["outcome"]["hold"] == "refused"
        assert api.post("/rules", json={"method": "thermal"}).json()["adjust"] == "none"
        assert api.post("/ratings", json={"homes": ["b"], "rating_kw": 1}).status_code == 204
        assert "other_rule" in api.get("/held").json()["items"][0]["faults"]
