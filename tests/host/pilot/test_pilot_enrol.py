"""`flexmeter enrol`: flags, questions, tables, updates, and nothing half done."""

import csv
import io
import json
import os
import subprocess
from datetime import date

import openpyxl
import pytest

from flexmeter.calendar import Holidays
from flexmeter.dates import day_number
from flexmeter_gateway.ports.linux.files import read_config
from flexmeter_host.cli.commands.enrol import HomeFlags
from flexmeter_host.field.pilot.answers import KEYS
from flexmeter_host.resources import deploy_file
from support.cli import FLEXMETER, flexmeter

PUMP = ("--pump", "nibe-s", "--pump-host", "192.168.1.20")
WIFI = ("--wifi-ssid", "Café 1", "--wifi-password", "sesame; open")


def written(pilot, home):
    return json.loads((pilot / "homes" / f"{home}.json").read_text())


def known(pilot):
    listed = flexmeter("homes", "list", "--config", pilot / "aggregator.json").stdout
    rows = csv.DictReader(io.StringIO(listed))
    return {row["home"]: (row["groups"], row["control"], row["retired"]) for row in rows}


def snapshot(pilot):
    files = [
        p for p in pilot.rglob("*") if p.is_file() and not p.name.startswith(("flex", ".lock"))
    ]
    return {path: path.read_bytes() for path in files}, known(pilot)


def test_a_home_gets_a_private_configuration_that_a_gateway_takes(pilot):
    meter = ("--house-meter", "Eastron-SDM630", "--baud", 19200, "--de-pin", 2)
    done = flexmeter("enrol", "h1", *PUMP, *meter, *WIFI, "--control-pump", "--group", "north")
    path = pilot / "homes" / "h1.json"
    assert (done.returncode, done.stdout) == (0, f"{path}\n"), done.stderr
    assert path.stat().st_mode & 0o777 == 0o600
    config = read_config(path, board=True)
    assert config["timezone"] == "CET-1CEST,M3.5.0,M10.5.0/3"
    assert day_number(date.today().year + 5, 10, 28) in Holidays(config["holidays"])
    assert config["wifi"] == {"ssid": "Café 1", "password": "sesame; open", "country": "CZ"}
    assert config["mqtt"]["ca"] == (pilot / "ca.crt").read_text()
    assert config["control"]["enabled"] and not config["share_intervals"]
    buses = [config["buses"][device["bus"]] for device in config["devices"]]
    assert (buses[0]["host"], buses[1]["baud"], buses[1]["de_pin"]) == ("192.168.1.20", 19200, 2)
    assert known(pilot) == {"h1": ("north", "no", "no")}
    for secret in (config["mqtt"]["password"], config["update_key"], "sesame"):
        assert secret not in done.stderr + (pilot / "broker" / "homes.passwd").read_text()


def test_it_asks_for_what_flags_did_not_give(pilot):
    answers = ["h1", "nibe-s", "", "192.168.1.20", "", "eastron-sdm120", "Home", " a secret ", "y"]
    done = flexmeter("enrol", stdin="\n".join(answers) + "\n")
    assert done.returncode == 0, done.stderr
    config = written(pilot, "h1")
    assert [device["profile"] for device in config["devices"]] == ["nibe-s", "eastron-sdm120"]
    assert config["wifi"]["password"] == " a secret " and config["control"]["enabled"]
    assert flexmeter("enrol", "pi", stdin="\n\nabb-b23\n\n\n").returncode == 0
    config = read_config(pilot / "homes" / "pi.json")
    assert (config["channel"], config["buses"]["rs485"]["serial"]) == ("house", "/dev/ttyUSB0")


def test_an_update_changes_only_what_is_given(pilot):
    flexmeter("enrol", "h1", *PUMP, *WIFI, "--pump-meter", "eastron-sdm120", "--control-group")
    edited = written(pilot, "h1") | {"Poll_S": 10}
    (pilot / "homes" / "h1.json").write_text(json.dumps(edited), encoding="utf-16")
    flexmeter("homes", "retire", "h1", "--config", pilot / "aggregator.json")
    flags = ("--baud", 9600, "--pump-meter-options", "word_order=low_first", "--no-control-group")
    done = flexmeter("enrol", "h1", "--update", *flags, "--pump-host", "192.168.1.21:1502")
    assert done.returncode == 0 and "0 enrolled, 1 updated" in done.stderr, done.stderr
    config = written(pilot, "h1")
    assert all(config[key] == edited[key] for key in ("mqtt", "update_key", "wifi", "holidays"))
    assert config["poll_s"] == 10 and config["devices"][1]["options"] == {"word_order": "low_first"}
    assert sorted(bus.get("port", bus.get("baud")) for bus in config["buses"].values()) == [
        1502,
        9600,
    ]
    assert known(pilot) == {"h1": ("", "no", "yes")}
    flexmeter("enrol", "h1", "--update", "--pump-meter", "none")
    assert [bus["type"] for bus in written(pilot, "h1")["buses"].values()] == ["tcp"]


def test_a_lone_file_is_updated_without_the_pilot(tmp_path):
    path = tmp_path / "home.json"
    path.write_text(deploy_file("gateway.example.json").read_text().replace("rs485", "wire"))
    done = flexmeter("enrol", "--update", "--config", path, "--baud", 2400, "--pilot", tmp_path)
    assert done.returncode == 0 and "Copy it back" in done.stderr, done.stderr
    assert read_config(path)["buses"]["rs485"]["baud"] == 2400
    before = path.read_text()
    for flags in (["--update", "--baud", 1], ["--update", "--control-group"], ["--baud", 9600]):
        assert flexmeter("enrol", "--config", path, *flags).returncode == 2
    assert path.read_text() == before and list(tmp_path.iterdir()) == [path]


def test_the_pilots_defaults_and_an_own_profile_go_inside(pilot, tmp_path):
    settings = json.loads((pilot / "pilot.json").read_text())
    settings["defaults"] = {"baseline": {"method": "thermal"}, "control": {"max_block_s": 3600}}
    (pilot / "pilot.json").write_text(json.dumps(settings))
    own = tmp_path / "own.json"
    own.write_text(flexmeter("profiles", "lg-therma-v", "--json").stdout)
    assert flexmeter("enrol", "h1", "--pump", own, "--converter", "10.0.0.7:4196").returncode == 0
    own.unlink()
    config = read_config(pilot / "homes" / "h1.json")
    assert config["baseline"]["method"] == "thermal" and config["control"] is None
    assert config["buses"]["rs485"]["type"] == "rtu_over_tcp"
    (pilot / "pilot.json").write_text(json.dumps(settings | {"defaults": {"poll_s": 0}}))
    assert "pilot.json: defaults: poll_s: must be" in flexmeter("enrol", "h2", *PUMP).stderr


def test_bad_flags_are_named_and_change_nothing(pilot):
    flexmeter("enrol", "h1", *PUMP)
    before = snapshot(pilot)
    meter = ("--house-meter", "eastron-sdm630")
    for arguments, text in (
        ([], "HOME: is missing"),
        (["../h2", *PUMP], "HOME: must be 1 to 48 letters"),
        (["h2:x", *PUMP], "HOME: must be 1 to 48 letters"),
        (["Aggregator", *PUMP], "is the server's name"),
        (["h1", *PUMP], "add --update"),
        (["H1", *PUMP], "in letter case only"),
        (["h2"], "--pump: is missing"),
        (["h2", "--pump", "nibe"], "--pump: unknown profile"),
        (["h2", "--pump", "nibe-s"], "--pump-host: is missing"),
        (["h2", "--pump", "abb-b23"], "--pump: does not fit the profile"),
        (["h2", *PUMP[:3], "a b"], "--pump-host: must be a name"),
        (["h2", *PUMP, "--pump-options", "power=x"], "--pump-options: power: must be one of"),
        (["h2", *PUMP, "--tz", "Prague"], "--tz: no time zone"),
        (["h2", *PUMP, "--holidays", "XX"], "--holidays: no calendar"),
        (["h2", *PUMP, "--baud", 9600], "--baud: no device is on the RS-485 line"),
        (["h2", *PUMP, "--channel", "house"], "--channel: no device gives"),
        (["h2", *PUMP, "--group", "a/b"], "--group: must be names"),
        (["h2", *PUMP, *WIFI[:2]], "--wifi-password: is missing"),
        (["h2", *PUMP, *WIFI[:3], "short"], "--wifi-password: its length must be"),
        (["h2", *meter, "--house-meter-unit", 0], "--house-meter-unit: must be from 1 to 247"),
        (["h2", *meter, "--control-pump"], "--control-pump: needs a heat_pump"),
        (["h2", *meter, "--pump-meter", "eastron-sdm72"], "--house-meter-unit: pump_meter has it"),
        (["h2", *PUMP, "--pilot", pilot / "homes"], "is not a pilot's folder"),
    ):
        done = flexmeter("enrol", *arguments)
        assert (done.returncode, done.stdout) == (2, "") and text in done.stderr, done.stderr
    assert snapshot(pilot) == before


TABLE = [
    ["Home", "Address", "Pump", "Pump host", "Wi-Fi SSID", "Wi-Fi password", "Control group"],
    ["007", "1 High St", "nibe-s", "192.168.1.20", "NA", "00123456", "Yes"],
    ["h2", "", "lg-therma-v", "", "Síť  2", "none", ""],
]


@pytest.mark.parametrize("name", ["homes.csv", "homes.xlsx"])
def test_a_table_keeps_its_text_and_flags_fill_its_gaps(pilot, tmp_path, name):
    path = tmp_path / name
    if name.endswith("csv"):
        path.write_text("\r\n".join(map(";".join, TABLE)), encoding="utf-16")
    else:
        book = openpyxl.Workbook()
        for row in TABLE:
            book.active.append(row)
        book.save(path)
    done = flexmeter("enrol", "--file", path, "--holidays", "DE-BY", "--de-pin", 2)
    assert done.returncode == 0 and "ignored the columns 'address'" in done.stderr, done.stderr
    first, second = written(pilot, "007"), written(pilot, "h2")
    assert first["wifi"] == {"ssid": "NA", "password": "00123456", "country": "DE"}
    assert second["wifi"] == {"ssid": "Síť  2", "password": None, "country": "DE"}
    assert first["control_group"] and "01-06" in first["holidays"]
    assert first["mqtt"]["password"] != second["mqtt"]["password"]
    assert first["update_key"] != second["update_key"]
    assert known(pilot) == {"007": ("", "yes", "no"), "h2": ("", "no", "no")}


def test_one_bad_row_enrols_nobody(pilot, tmp_path):
    before, path = snapshot(pilot), tmp_path / "homes.csv"
    for table, text in (
        ("home,pump\nh1,lg-therma-v\nh2,nibe-s\n", "line 3: pump_host: is missing"),
        ("home,pump\nh1,lg-therma-v\nH1,lg-therma-v\n", "line 3: home: H1 is listed twice"),
        ("home,pump,baud\nh1,lg-therma-v,fast\n", "line 2: baud: must be a whole number"),
        ("home,pump,control_pump\nh1,lg-therma-v,maybe\n", "line 2: control_pump: must be yes"),
        ("home,pump,wifi_ssid\nh1,lg-therma-v,x\n", "line 2: wifi_password: is missing"),
        ("home,pump,ssid,wifi_password\nh1,lg-therma-v,x,open\tsesame\n", "must be printable"),
        ("home,pump,control\nh1,lg-therma-v,yes\n", "control_group or control_pump"),
        ("home,pump,controll_group\nh1,lg-therma-v,yes\n", "to control_group"),
        ("home,pump\n", "must list from 1"),
    ):
        path.write_text(table)
        done = flexmeter("enrol", "--file", path)
        assert done.returncode == 2 and text in done.stderr, done.stderr
    assert snapshot(pilot) == before


def test_a_damaged_database_leaves_no_files(pilot):
    (pilot / "flexmeter.db").write_bytes(os.urandom(8192))
    assert flexmeter("enrol", "h1", *PUMP).returncode == 2
    assert not list(pilot.glob("homes/*")) and not (pilot / "broker" / "homes.passwd").read_text()


def test_a_lost_file_does_not_cost_an_installed_gateway_its_password(pilot):
    flexmeter("enrol", "h1", *PUMP)
    (pilot / "homes" / "h1.json").unlink()
    assert "put it back, or revoke it" in flexmeter("enrol", "h1", *PUMP).stderr
    assert "--update: there is no" in flexmeter("enrol", "h1", "--update", *PUMP).stderr


def test_two_at_once_both_get_in(pilot):
    commands = [[*FLEXMETER, "enrol", home, *PUMP] for home in ("h1", "h2")]
    processes = [subprocess.Popen(each, stdin=subprocess.DEVNULL) for each in commands]
    assert [process.wait(120) for process in processes] == [0, 0]
    assert len((pilot / "broker" / "homes.passwd").read_text().splitlines()) == 2


def test_every_flag_is_a_column():
    flags = HomeFlags(**dict.fromkeys(HomeFlags.__annotations__, "x")).given()
    assert {"home", *flags} == set(KEYS)


def test_the_homes_of_a_new_pilot_leave_preheating_out(pilot):
    assert flexmeter("enrol", "h1", *PUMP, *WIFI).returncode == 0
    assert read_config(pilot / "homes" / "h1.json", board=True)["baseline"]["preheat_slots"] == 8


def test_a_second_wifi_is_added_kept_and_removed(pilot):
    def wifi_after(*flags, status=0):
        done = flexmeter("enrol", "h1", *flags)
        assert done.returncode == status, done.stderr
        return json.loads((pilot / "homes" / "h1.json").read_text()).get("wifi"), done.stderr

    other = ("--other-wifi-ssid", "New", "--other-wifi-password", "87654321")
    wifi_after("--pump", "lg-therma-v")
    assert "--wifi-ssid" in wifi_after("--update", *other, status=2)[1]
    wifi_after("--update", "--wifi-ssid", "Old", "--wifi-password", "12345678", *other)
    assert "--other-wifi-password" in wifi_after("--update", *other[:3], "short", status=2)[1]
    wifi, _ = wifi_after("--update", "--wifi-password", "changed now")
    assert (wifi["ssid"], wifi["other"]) == ("Old", {"ssid": "New", "password": "87654321"})
    assert "other" not in wifi_after("--update", "--other-wifi-ssid", "none")[0]
