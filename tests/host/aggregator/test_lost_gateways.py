"""A gateway that dies during a request raises the alarm, and its successor gets its events."""

import pytest

from flexmeter.messages import decode_down, encode
from flexmeter_host.aggregator.errors import Conflict
from flexmeter_host.aggregator.programme import dispatch, events, homes
from flexmeter_host.aggregator.results import describe, outcomes
from flexmeter_host.aggregator.results import health as fleet_health
from flexmeter_host.aggregator.results.pumps import ChangedSetpoint
from support import dashboard
from support.cli import flexmeter
from support.fleet import HOUR, MONDAY, decoded, deliver, event, health, receipt

E = event()
ALARM = "may_still_be_blocked"
WILL = {"home": "a", "online": False}
SAVED = [{"address": 0, "earlier": 215, "ours": 195}]
KEPT = [ChangedSetpoint("acond", 0, 215, 195)]


def says(db, state="normal", uptime_s=None, **control):
    control = {"enabled": True, "state": state, "profile": "acond"} | control
    deliver(db, "health", health("a", control=control, uptime_s=uptime_s))


def state(db):
    return fleet_health.of_home(db, "a")[0]


def confirmed(db, *made):
    events.create_many(db, made, homes=["a"])
    dispatch.take_due(db)
    deliver(db, "receipt", *(receipt("a", each.id) for each in made))


def sent(db):
    return [(m["event"], m["rev"], "cancelled" in m) for _, _, m in decoded(dispatch.take_due(db))]


@pytest.mark.parametrize("asked", ["decrease", "increase", "unconfirmed"])
def test_a_gateway_that_goes_away_during_a_request_is_the_top_alarm(db, clock, asked):
    deliver(db, "health", health("b", control={"state": "restoring"}))
    says(db, asked)
    assert state(db).problems == []
    deliver(db, "health", WILL)
    clock.now_s += 1
    homes.retire(db, ["a"])
    first = fleet_health.find(db).items[0]
    assert (first.home, first.problems) == ("a", [ALARM, "offline"])
    assert fleet_health.summary(db).problems[ALARM] == 1
    says(db)
    assert state(db).problems == []


def test_silence_without_a_last_will_is_the_alarm_too(db, clock):
    says(db, "decrease")
    clock.now_s += HOUR
    assert state(db).problems == [ALARM, "offline"]


@pytest.mark.parametrize(
    ("heard_s", "gone_s", "change", "alarmed"),
    [
        (-600, 20, None, True),  # before it could tell of the request
        (600, 900, None, True),  # it may have waited for the compressor
        (-600, 20, "cancelled afterwards", True),
        (-600, -30, None, False),
        (3610, 3700, None, False),
        (600, 601, None, False),  # a clean stop
        (-600, 20, "cancelled", False),
        (-600, 20, "opted out", False),
        (-600, 20, "measures only", False),
    ],
)
def test_a_death_before_the_health_message_is_found_from_the_events(
    db, clock, heard_s, gone_s, change, alarmed
):
    confirmed(db, E)
    if change == "cancelled":
        events.cancel(db, "e")
        deliver(db, "receipt", receipt("a", rev=2))
    elif change == "opted out":
        events.opt_out(db, "e", "a")
    clock.now_s = E.start + heard_s
    says(db, enabled=change != "measures only")
    clock.now_s = E.start + gone_s
    deliver(db, "health", WILL)
    if change == "cancelled afterwards":
        events.cancel(db, "e")
    clock.now_s += 24 * HOUR
    assert state(db).problems == [ALARM] * alarmed + ["offline"]


def test_the_earlier_setpoint_outlives_a_swap_until_the_all_clear(db, clock):
    says(db, "decrease", 5000, saved=SAVED)
    deliver(db, "health", WILL)
    assert state(db).setpoints == KEPT
    clock.now_s += 5 * HOUR
    says(db, uptime_s=10)
    says(db, "decrease", 20, saved=[{"address": 0, "earlier": 195, "ours": 175}])
    says(db, uptime_s=30)
    assert (state(db).problems, state(db).setpoints) == ([ALARM], KEPT)
    assert "215" in describe.home(db, "a").text()
    fleet_health.all_clear(db, "a")
    assert (state(db).problems, state(db).setpoints) == ([], [])
    with pytest.raises(Conflict, match="no alarm"):
        fleet_health.all_clear(db, "a")


@pytest.mark.parametrize("back", [{"uptime_s": 10, "put_back": SAVED}, {"uptime_s": 5000 + HOUR}])
def test_a_gateway_that_put_its_setpoint_back_needs_no_all_clear(sqlite_db, clock, back):
    says(sqlite_db, "decrease", 5000, saved=SAVED)
    deliver(sqlite_db, "health", WILL)
    clock.now_s += HOUR
    says(sqlite_db, **back)
    assert (state(sqlite_db).problems, state(sqlite_db).setpoints) == ([], [])


def test_the_alarm_shows_everywhere_and_no_pump_is_said_to_answer(sqlite_db):
    says(sqlite_db, "decrease", saved=SAVED)
    deliver(sqlite_db, "health", WILL)
    run = lambda *words: flexmeter(*words, "--database", sqlite_db.name).stdout  # noqa: E731
    assert run("health").splitlines()[1].startswith(f"a,{ALARM} offline,")
    shown = " ".join(run("homes", "show", "a").split())
    assert "may still be blocked" in shown and "pump unknown" in shown
    gauge = f'flexmeter_homes_with_problem{{problem="{ALARM}"}}'
    with dashboard.serving(sqlite_db) as api:
        assert f"{gauge} 1.0" in api.get(f"{api.origin}/metrics").text
        home = api.get("/homes/a").json()
        assert home["gateway"]["devices"]["pump"]["ok"] is None
        assert home["health"]["setpoints"][0]["earlier"] == 215
        assert api.post("/homes/a/all-clear").status_code == 204
        assert f"{gauge} 0.0" in api.get(f"{api.origin}/metrics").text
    says(sqlite_db, uptime_s=1)
    assert state(sqlite_db).problems == []


def hello(db, held=None, home="a"):
    return deliver(db, "hello", {"home": home, "nonce": "n1", "events": held})


def test_a_hello_is_told_the_time(db):
    for home in ("a", "unknown"):
        assert hello(db, home=home) == [(home, "time", {"v": 1, "nonce": "n1", "time": MONDAY})]
    assert len(hello(db, [["theirs", 1]], home="unknown")) == 1


def test_a_replacement_gets_the_events_that_have_not_ended(db, clock):
    confirmed(db, event("over", 1), E, event("next", 20))
    events.create(db, event("far", 30 * 24))
    clock.now_s = E.start + 60
    hello(db, [["e", 1], ["next", 1]])
    hello(db)
    assert sent(db) == []
    hello(db, [])
    assert outcomes.find(db, event="next").items[0].receipt != "accepted"
    assert sent(db) == [("e", 1, False), ("next", 1, False)]
    deliver(db, "receipt", receipt("a"))
    clock.now_s += 60
    assert sent(db) == [("next", 1, False)]


def test_what_a_gateway_should_not_hold_is_cancelled(db):
    confirmed(db, E, event("moved", 20))
    events.cancel(db, "e")
    events.change(db, "moved", end_s=MONDAY + 22 * HOUR)
    sent(db)
    deliver(db, "receipt", receipt("a", rev=2), receipt("a", "moved", rev=2))
    _, (_, kind, stranger) = hello(db, [["e", 1], ["moved", 1], ["lost", 3]])
    assert sent(db) == [("e", 2, True), ("moved", 2, False)]
    read = decode_down(kind, encode(stranger))
    assert (read["event"], read["rev"], read["cancelled"]) == ("lost", 4, True)


@pytest.mark.parametrize(
    ("later", "again"),
    [
        ({"uptime_s": 5900, "open_events": 2}, 0),
        ({"uptime_s": 5900, "open_events": 1}, 2),
        ({"uptime_s": 10, "open_events": 2}, 2),
    ],
)
def test_a_gateway_without_hello_is_judged_by_its_health(db, clock, later, again):
    confirmed(db, E, event("next", 20))
    deliver(db, "health", health("a", uptime_s=5000, open_events=2))
    clock.now_s += 900
    deliver(db, "health", health("a", **later))
    assert len(sent(db)) == again


@pytest.mark.parametrize(
    ("last_said", "fail_safe"), [("decrease", True), ("normal", True), ("decrease", "yes")]
)
def test_control_that_fails_safe_raises_no_alarm(db, clock, last_said, fail_safe):
    confirmed(db, E)
    clock.now_s = E.start + 60
    says(db, last_said, 5000, fail_safe=fail_safe)
    clock.now_s += 600
    deliver(db, "health", WILL)
    assert state(db).control.fail_safe is (fail_safe is True)
    assert (ALARM in state(db).problems) is (fail_safe is not True)
    says(db, None, 10, enabled=False)
    assert (ALARM in state(db).problems) is (fail_safe is not True)


def test_a_successor_that_leaves_a_request_to_another_controller_keeps_the_alarm(db, clock):
    says(db, "increase", 5000)
    deliver(db, "health", WILL)
    clock.now_s += HOUR
    says(db, uptime_s=10, gave_way="other_controller")
    assert state(db).problems == [ALARM]
