"""The fleet's health, worst first, and the answer to a technician's ping."""

import re
import time

from flexmeter_host.aggregator.programme import homes
from flexmeter_host.aggregator.results import describe
from flexmeter_host.aggregator.results import health as fleet_health
from flexmeter_host.aggregator.results.advice import ADVICE
from flexmeter_host.aggregator.results.problems import NAMES
from flexmeter_host.output.glossary import PUMP_REASONS
from support.fleet import HOUR, MONDAY, deliver, health
from support.paths import ROOT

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


def test_a_new_home_is_judged_on_the_time_since_its_gateway_began(db, clock):
    def after(hours, coverage_pct, uptime_s=60):
        clock.now_s = MONDAY + hours * HOUR
        deliver(db, "health", health("a", coverage_pct=coverage_pct, uptime_s=uptime_s))
        return problems(db)

    assert [after(0, 0), after(12, 48, 12 * HOUR), after(24, 98, 24 * HOUR)] == [[], [], []]
    assert after(30, 90) == ["low_coverage"]  # a restart does not make it new again


def test_every_problem_has_a_cure_and_keeps_the_cause_that_the_gateway_sent(sqlite_db):
    assert ADVICE.keys() == NAMES.keys() and all(each.cure for each in ADVICE.values())
    told = {
        "control": {"state": "restoring", "error": "exception 2"},
        "devices": {"pump": {"ok": False, "error": "timeout", "counter_mismatch": True}},
        "faults": {"reporter": 2, "last": "reporter: no memory"},
        "corrupt_records": 3,
        "clock": "unsynchronised",
    }
    deliver(sqlite_db, "health", health("a", **told))
    text = describe.home(sqlite_db, "a").text()
    for cause in ("exception 2", "pump: timeout", "Device: pump", "3 damaged", "Not yet set"):
        assert cause in text


def test_every_reason_of_control_in_the_manual_has_words():
    manual = (ROOT / "docs/control.md").read_text()
    table = manual.partition("| Reason | Meaning |")[2].partition("\n\n")[0]
    codes = {
        c for line in table.splitlines()[2:] for c in re.findall(r"`(\w+)`", line.split("|")[1])
    }
    assert codes and codes <= PUMP_REASONS.keys()
