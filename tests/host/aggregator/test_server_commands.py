"""The aggregator's commands and configuration, as a user meets them."""

import csv
import json
import shlex
import shutil

import pytest

from flexmeter_host.aggregator.config import load_config
from flexmeter_host.aggregator.database import Database
from flexmeter_host.errors import InputError
from support.cli import flexmeter
from support.fleet import deliver, event, health, receipt, report
from support.paths import ROOT

FUTURE = "--start '2090-01-09 17:00' --end '2090-01-09 19:00'"


@pytest.fixture(autouse=True)
def _programme(sqlite_db, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("FLEXMETER_CONFIG", "FLEXMETER_DATABASE"):
        monkeypatch.delenv(name, raising=False)


def run(line):
    done = flexmeter(*shlex.split(line))
    assert done.returncode == 0, done.stderr
    return done.stdout


def columns(line, names):
    rows = csv.DictReader(run(line).splitlines())
    return [" ".join(row[name] for name in names.split()) for row in rows]


def test_homes_and_groups(tmp_path):
    (tmp_path / "homes.csv").write_text(
        "Home;Groups;Control group\nd;north south;yes\n007;north;\n"
    )
    assert run("homes import homes.csv") == "2 added, 0 known already\n"
    assert run("homes add a e --group south") == "1 added, 1 known already\n"
    for line in (
        "groups add north b",
        "groups remove south e",
        "homes control a",
        "homes retire b",
    ):
        run(line)
    assert columns("groups list", "group homes of_them_control") == ["north 2 1", "south 2 2"]
    assert columns("homes list --group north", "home retired") == ["007 no", "b yes", "d no"]


def test_a_schedule_is_changed_and_a_change_to_a_known_home_is_told(tmp_path):
    for name, end in (("week", "18:00"), ("longer", "19:00")):
        (tmp_path / f"{name}.csv").write_text(f"day,start,end,direction\nmon,17:00,{end},decrease")
    run("schedules add s week.csv --tz UTC --first-day 2090-01-03")
    assert run("schedules change s longer.csv") == "s: events changed 2, created 0, cancelled 0\n"
    assert "a is in the control group now" in flexmeter("homes", "add", "a", "--control").stderr


def test_an_event_from_creation_to_cancellation(sqlite_db):
    made = columns(
        f"events create e {FUTURE} --tz Europe/Prague --target-kw 2.5", "start target_kw"
    )
    assert made == ["2090-01-09T16:00:00Z 2.500"]
    assert columns("events change e --end 2090-01-09T17:00Z --no-target", "rev target_kw") == ["2 "]
    deliver(sqlite_db, "receipt", receipt("a", rev=2))
    run("events opt-out e b")
    assert columns("events receipts e", "home role receipt") == [
        "a participant accepted",
        "b opted_out unsent",
        "c participant unsent",
    ]
    run("events cancel e")
    assert columns("events list", "id state") == ["e cancelled"]


def test_schedules():
    example = shlex.quote(str(ROOT / "deploy" / "schedule.example.csv"))
    days = "--first-day 2090-01-09 --last-day 2090-01-15"
    assert "20 are created" in run(f"schedules add pilot {example} --tz Europe/Prague {days}")
    assert columns("schedules list", "day start end")[0] == "monday 01:00 02:00"
    assert "cancelled: 20" in run("schedules remove pilot")


def test_results_survive_a_backup(sqlite_db, tmp_path):
    (tmp_path / "events.csv").write_text(
        "id,start,end,direction\ne,2022-03-07 18:00,2022-03-07 19:00,decrease\n"
    )
    run("events import events.csv --tz Europe/Prague --allow-past --target-kw 3")
    deliver(sqlite_db, "report", report("a", event()), report("b", event(), stage="provisional"))
    assert "3 homes, 1 events, 2 reports" in run("backup copy")
    run("restore copy --database new.db")
    names = "reduction_kwh net_kwh delivered_kw target_kw counted provisional missing_homes"
    assert columns("totals --database new.db", names) == ["3.200 3.050 3.200 3.000 2 1 c"]
    assert columns("totals --database new.db --by all --tz UTC", "net_kwh") == ["3.050"]
    assert columns("totals --by week --tz UTC", "week reduction_kwh") == ["2022-03-07 3.200"]
    assert columns("totals --by home", "home reduction_kwh") == ["a 1.600", "b 1.600", "c "]
    assert columns("totals --by pool", "factor mape_pct") == ["1.000 400.0"]
    assert columns("totals --by slot", "start baseline_kw actual_kw rebound_kw")[3:] == [
        "2022-03-07T17:45:00Z 4.000 0.800 ",
        "2022-03-07T18:00:00Z   0.400",
        "2022-03-07T18:15:00Z   0.200",
    ]
    assert columns("reports --only missing", "home status reduction_kwh") == ["c missing "]
    assert columns("events delivery e", "homes delivered_kw") == ["2 3.200"] * 4
    assert columns("audit e", "home") == []
    assert run("events ask-again e") == "homes asked again: 2\n"


def lines(line):
    return [" ".join(each.split()) for each in run(line).splitlines()]


def test_one_home(sqlite_db):
    silent = {"meter": {"ok": False, "age_s": 900, "errors": 7, "error": "timeout"}}
    deliver(sqlite_db, "health", health("a", devices=silent, coverage_pct=80))
    shown = lines("homes show a")
    assert {"coverage of 24 h, % 80", "meter no 900 7 timeout"} <= set(shown)
    assert any(each.startswith("problems") and "stale_device" in each for each in shown)
    assert "last heard never" in lines("homes show b")


def test_health_lists_whose_control_fails_safe(sqlite_db):
    safe = {"enabled": True, "state": "normal", "fail_safe": True, "followed": False}
    old = {"enabled": True, "state": "normal"}
    deliver(sqlite_db, "health", health("a", control=safe), health("b", control=old))
    homes = columns("health", "home")
    fails_safe = dict(zip(homes, columns("health", "fail_safe"), strict=True))
    assert fails_safe == {"a": "yes", "b": "no", "c": ""}
    assert columns("health", "control_notes")[homes.index("a")] == "power_did_not_follow"
    assert "its control fails safe yes" in lines("homes show a")


def test_why_a_baseline_is_what_it_is(sqlite_db):
    run("events create e --start 2022-03-07T17:00Z --end 2022-03-07T18:00Z --allow-past")
    window = {"outcome": "multiplicative", "actual_wh": 1250, "baseline_wh": 1000}
    adjusted = {"adjust": "multiplicative", "window": window | {"factor_ppm": 1_250_000}}
    deliver(
        sqlite_db,
        "report",
        report("a", event(), unadjusted_w=[1600] * 4, days={"2022-03-07": [3, 4]}, **adjusted),
        report("b", event(), actual_w=[400, None, 400, 400]),
    )
    shown = lines("homes explain a e")
    assert "multiplied by 1.250" in " ".join(shown)
    assert "Days behind the baseline of 2022-03-07: 2022-03-03, 2022-03-04." in shown
    assert "2022-03-07T17:45:00Z event 1600 2000 400" in shown
    assert any(each.startswith("mid4of6 ok 2.000 0.400 1.600") for each in shown)
    assert "neither totalled nor paid" in " ".join(lines("homes explain b e"))
    assert "no report yet" in run("homes explain c e")


def test_text_from_a_gateway_cannot_steer_a_terminal_or_a_spreadsheet(tmp_path):
    with Database(tmp_path / "flexmeter.db") as db:
        deliver(db, "health", health("a", devices={"=cmd\x1b[2J": {"ok": False}}))
        deliver(db, "report", {"home": "b", "event": "\x1b[2J"})
    assert columns("health --problem stale_device", "home") == ["a"]
    assert "\x1b" not in run("health") + run("homes show a") + run("set-aside --payloads")
    assert not columns("health --problem stale_device", "stale_devices")[0].startswith("=")
    assert run("set-aside --clear") == "1 deleted\n"


@pytest.mark.parametrize(
    ("line", "text"),
    [
        (f"events create e {FUTURE}", "--tz"),
        ("events create e --start soon --end later --tz UTC", "soon"),
        ("events create e --start 2090-01-09T17:05Z --end 2090-01-09T18:00Z", "quarter"),
        ("events create e --start 2090-01-09T17:00Z --end 2090-01-09T16:00Z", "end"),
        ("events create e --start 9999-01-09T17:00Z --end 9999-01-09T18:00Z", "9999|2100"),
        (f"events create a/b {FUTURE} --tz UTC", "letters"),
        ("events cancel none", "no event is named none"),
        ("homes add aggregator", "server's name"),
        ("homes show nobody", "nobody"),
        ("homes explain a none", "no event is named none"),
        ("homes intervals a", "share_intervals"),
        ("health --problem cold", "offline"),
        ("reports --only some", "missing"),
        ("totals --database typo.db", "no such database"),
        ("totals --database mysql://x/y", "postgresql://"),
        ("totals --config none.json", "none.json"),
        ("totals --from 2022-03-08 --until 2022-03-07 --tz UTC", "--until"),
        ("restore none", "no such file"),
    ],
)
def test_bad_input_is_named(line, text):
    done = flexmeter(*shlex.split(line))
    assert (done.returncode, done.stdout) == (2, "")
    assert any(part in done.stderr for part in text.split("|")), done.stderr


def test_the_example_configuration_is_valid_and_relative_to_its_folder(tmp_path):
    folder = tmp_path / "etc"
    folder.mkdir()
    (folder / "ca.crt").touch()
    (folder / "aggregator.password").write_text("secret\r\n", encoding="utf-16")
    shutil.copy(ROOT / "deploy" / "server.example.json", folder)
    config = load_config(folder / "server.example.json")
    assert (config.broker.ca, config.broker.password) == (folder / "ca.crt", "secret")
    assert "secret" not in repr(config)


@pytest.mark.parametrize(
    ("given", "text"),
    [
        ({"databse": "x"}, "databse"),
        ({"database": "a\0"}, "database: has a control character"),
        ({"timezone": "Mars"}, "timezone"),
        ({"config_version": 2}, "config_version"),
        ({"broker": {}}, "broker.host"),
        ({"broker": {"host": "broker.example.org", "tls": False}}, "broker.tls"),
        ({"broker": {"host": "h", "ca": "none.crt"}}, "broker.ca"),
        ({"broker": {"host": "h", "share_group": "a/b"}}, "broker.share_group"),
        ([], "object"),
    ],
)
def test_a_wrong_configuration_names_its_key(tmp_path, given, text):
    (tmp_path / "server.json").write_text(json.dumps(given))
    with pytest.raises(InputError, match=f"server.json.*{text}"):
        load_config(tmp_path / "server.json")
