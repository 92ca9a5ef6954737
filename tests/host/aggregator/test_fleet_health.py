"""The fleet's health, worst first, and the answer to a technician's ping."""

import time

from flexmeter_host.aggregator.programme import homes
from flexmeter_host.aggregator.results import health as fleet_health
from support.fleet import HOUR, MONDAY, deliver, health

AILMENTS = {
    "restoring": {"control": {"enabled": True, "state": "restoring", "error": "no answer"}},
    "offline": {},
    "never_seen": None,
    "stale_device": {"devices": {"pump": {"ok": False}}},
    "clock": {"clock": "jumped"},
    "version": {"version": "0.0.0"},
    "low_coverage": {"coverage_pct": 80},
    "counter_mismatch": {"devices": {"pump": {"ok": True, "counter_mismatch": True}}},
    "stale_temperature": {"temperature_stale": True},
    "faults": {"faults": {"reporter": 1}},
}


def problems(db, home="a"):
    return fleet_health.of_home(db, home)[0].problems


def test_homes_are_ranked_worst_first(db):
    homes.register(db, AILMENTS)
    homes.retire(db, ["b", "c"])
    heard = (health(name, **facts) for name, facts in AILMENTS.items() if facts is not None)
    deliver(db, "health", health("a"), *heard, {"home": "offline", "online": False})
    ranked = fleet_health.find(db).items
    assert [(each.home, each.problems) for each in ranked] == [
        *((name, [name]) for name in AILMENTS),
        ("a", []),
    ]
    assert ranked[3].stale_devices == ["pump"]
    assert fleet_health.summary(db) == fleet_health.Summary(11, 1, dict.fromkeys(AILMENTS, 1))
    assert fleet_health.find(db, problem="any", limit=2).total == 10
    assert [each.home for each in fleet_health.find(db, problem="clock")] == ["clock"]
    assert [each.home for each in fleet_health.find(db, search="E_D")] == ["stale_device"]


def test_a_pump_that_was_not_restored_stays_worst_when_its_gateway_dies(db):
    deliver(db, "health", health("a", **AILMENTS["restoring"]))
    deliver(db, "health", {"home": "a", "online": False})
    assert problems(db) == ["restoring", "offline"]
    deliver(db, "health", health("a", control={"enabled": True, "state": "normal"}))
    assert problems(db) == []


def test_silence_is_offline_and_a_retained_message_is_no_sign_of_life(db, clock):
    deliver(db, "health", health("a", time=MONDAY))
    clock.now_s += HOUR
    deliver(db, "health", health("a", time=MONDAY), health("b", time=MONDAY), retained=True)
    assert problems(db) == problems(db, "b") == ["offline"]


def test_a_clock_that_is_trusted_but_wrong_is_noticed(sqlite_db):
    sqlite_db.clock = time.time
    now_s = sqlite_db.now_s()
    deliver(sqlite_db, "health", health("a", time=now_s - HOUR), health("b", time=now_s))
    assert (problems(sqlite_db), problems(sqlite_db, "b")) == (["clock"], [])


def test_a_ping_tells_how_the_programme_sees_the_home(db):
    homes.set_control(db, ["a"])
    homes.retire(db, ["b"])
    answers = deliver(db, "ping", *({"home": home, "nonce": "n1"} for home in ("a", "b", "zz", "")))
    plain = {"v": 1, "nonce": "n1", "time": MONDAY, "known": True}
    plain |= {"retired": False, "control_group": False}
    assert answers == [
        ("a", "pong", plain | {"control_group": True}),
        ("b", "pong", plain | {"retired": True}),
        ("zz", "pong", plain | {"known": False}),
    ]
