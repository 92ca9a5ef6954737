"""A gateway's rules agree with the zone database and the holiday calendars they came from."""

import json
import os
import subprocess
import sys
from datetime import date, timedelta
from importlib import resources
from pathlib import Path

import holidays
import pytest
import tzdata

from flexmeter.calendar import Calendar, Holidays
from flexmeter.checks import Invalid
from flexmeter.dates import day_number
from flexmeter.zone import RuleZone
from flexmeter_gateway.config import check_config
from flexmeter_host.aggregator.protocol import parse_settings
from flexmeter_host.calendars import IanaZone, holiday_rules, make_calendar, zone_rule
from flexmeter_host.calendars.days_off import as_legal
from flexmeter_host.calendars.zones import gateway_zone
from flexmeter_host.errors import InputError
from support.cli import flexmeter
from support.fakes import config_with

DAYS = range(day_number(2027, 1, 1), day_number(2030, 1, 1))


@pytest.mark.parametrize(
    "tz",
    [
        *("europe/prague", "Europe/Dublin", "America/New_York", "America/Havana"),
        *("America/Santiago", "America/Nuuk", "Australia/Lord_Howe", "Asia/Kathmandu", "UTC"),
    ],
)
def test_the_rule_follows_the_database(tz):
    host, device = make_calendar(tz), Calendar(RuleZone(zone_rule(tz)))
    for time_s in range(DAYS[0] * 86400, DAYS[400] * 86400, 1800):
        assert device.zone.offset_s(time_s) == host.zone.offset_s(time_s)
    for day in DAYS:
        start_s = device.day_start(day)
        assert (host.day(start_s - 1), host.day(start_s)) == (day - 1, day)


@pytest.mark.parametrize("country", ["CZ", "de-ni", "GB", "US", "GR"])
def test_holiday_rules_give_the_same_days(country):
    host = make_calendar("UTC", country).holidays
    device = Holidays(holiday_rules(country, range(2027, 2030)))
    assert [day for day in DAYS if day in device] == [day for day in DAYS if day in host]


def test_unknown_names_are_refused():
    with pytest.raises(InputError, match="--tz"):
        make_calendar("../Europe/Atlantis")
    with pytest.raises(InputError, match="--holidays"):
        make_calendar("UTC", "XX")


def assert_same_offsets(ours, theirs, first_day, end_day):
    for time_s in range(first_day * 86400, end_day * 86400, 86400):
        quarters_s = [time_s]
        if any(zone.offset_s(time_s) != zone.offset_s(time_s + 86400) for zone in (ours, theirs)):
            quarters_s = range(time_s, time_s + 86400, 900)
        assert [ours.offset_s(s) for s in quarters_s] == [theirs.offset_s(s) for s in quarters_s]


@pytest.mark.parametrize("tz", ["America/Vancouver", "Africa/Casablanca", "America/Havana"])
def test_a_recent_or_pending_change_of_rule_reaches_the_gateway(tz):
    config = check_config(config_with(timezone=zone_rule(tz)))
    first_day = day_number(int(tzdata.IANA_VERSION[:4]) - 1, 1, 1)
    assert_same_offsets(RuleZone(config["timezone"]), IanaZone(tz), first_day, first_day + 2500)


@pytest.mark.long
def test_every_zone_agrees():
    first_day = day_number(int(tzdata.IANA_VERSION[:4]) - 1, 1, 1)
    for tz in (resources.files(tzdata) / "zones").read_text().split():
        assert_same_offsets(RuleZone(zone_rule(tz)), IanaZone(tz), first_day, first_day + 1500)


@pytest.mark.parametrize("rule", ["<+01>-1", "XXX-2<+01>-1,0/0,J365/23", ""])
def test_a_zone_that_follows_no_rule_is_listed(rule):
    """Morocco's clocks followed Ramadan."""
    zone, days = IanaZone("Africa/Casablanca"), (day_number(2018, 1, 1), day_number(2026, 1, 1))
    text = gateway_zone(zone, rule, *(day * 86400 for day in days))
    assert_same_offsets(RuleZone(text), zone, *days)
    settings = {"v": 1, "home": "a", "holidays": [], "channel": "house", "baseline": {}}
    assert parse_settings(json.dumps(settings | {"timezone": text})).timezone == text


def test_an_ordinary_zone_keeps_its_plain_rule():
    assert zone_rule("Europe/Prague") == "CET-1CEST,M3.5.0,M10.5.0/3"


@pytest.mark.parametrize("tail", [";", ";900", ";901=1", ";1800=1;900=2", ";900=0:10", ";x=1"])
def test_bad_stretches_are_refused(tail):
    with pytest.raises(Invalid, match="timezone"):
        RuleZone("UTC0" + tail)


def test_the_systems_database_is_not_asked(tmp_path):
    """Here it has Tokyo's clocks under Prague's name."""
    (tmp_path / "Europe").mkdir()
    tokyo = resources.files(tzdata) / "zoneinfo" / "Asia" / "Tokyo"
    (tmp_path / "Europe" / "Prague").write_bytes(tokyo.read_bytes())
    (tmp_path / "load.csv").write_text("start,a\n2024-07-01 12:00,1000\n2024-07-01 12:15,900\n")
    command = "-m flexmeter_host inspect load.csv --tz Europe/Prague --unit W --stamps start"
    done = subprocess.run(
        [sys.executable, *command.split()],
        env=os.environ | {"PYTHONTZPATH": str(tmp_path)},
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert "2024-07-01T10:00:00Z,1000" in done.stdout, done.stderr


@pytest.mark.parametrize(
    ("code", "day", "by_law"),
    [
        ("SE", "2027-06-25", False),
        ("se", "2026-12-24", False),
        ("GB", "2027-03-29", False),
        ("UK", "2027-08-30", False),
        ("gb-england", "2027-03-29", True),
        ("DE-AUGSBURG", "2028-08-08", True),
        ("DE-BY", "2028-08-15", False),
        ("CH", "2027-03-26", False),
        ("ch-stadt zurich", "2027-03-26", True),
        ("DK", "2027-12-24", False),
        ("CA", "2027-10-11", False),
        ("IL", "2027-01-08", False),
    ],
)
def test_people_have_the_day_off_on_host_and_gateway(code, day, by_law):
    number = day_number(*map(int, day.split("-")))
    for given, wanted in ((code, True), (as_legal(code), by_law)):
        host = make_calendar("UTC", given)
        device = Calendar(host.zone, Holidays(holiday_rules(given, range(2026, 2030))))
        assert host.is_rest_day(number) == wanted
        assert list(map(device.is_rest_day, DAYS)) == list(map(host.is_rest_day, DAYS))


@pytest.mark.parametrize(
    ("code", "day"),
    [("DE", "2028-10-31"), ("GB-SCT", "2027-03-29"), ("CA", "2027-11-11"), ("IL", "2027-01-10")],
)
def test_a_day_that_most_people_work_stays_a_workday(code, day):
    assert not make_calendar("UTC", code).is_rest_day(day_number(*map(int, day.split("-"))))


@pytest.mark.parametrize("code", ["CZ", "SE", "GB", "US", "DE-BY", "NZ", "JP"])
def test_the_legal_list_is_the_packages_own(code):
    theirs = holidays.country_holidays(*code.split("-"))
    ours = make_calendar("UTC", as_legal(code)).holidays
    assert [day in ours for day in DAYS] == [
        date(1970, 1, 1) + timedelta(d) in theirs for d in DAYS
    ]


def test_a_pilot_can_add_days():
    code = "NO+12-24+easter+40"
    for days in (make_calendar("UTC", code).holidays, Holidays(holiday_rules(code, [2027]))):
        assert day_number(2027, 12, 24) in days and day_number(2027, 5, 7) in days
    with pytest.raises(InputError, match="after each"):
        make_calendar("UTC", "NO+13-01")
    with pytest.raises(InputError, match="use GB-ENG, GB-NIR"):
        make_calendar("UTC", "GB-London")


def test_a_new_pilot_is_told_its_days_and_an_old_one_keeps_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = flexmeter("pilot", "init", "--broker=localhost", "--tz=Europe/London", "--holidays=GB")
    for words in ("Easter Monday", "GB-ENG", "GMT0BST", tzdata.IANA_VERSION):
        assert words in done.stderr
    Path("day.csv").write_text("start,a,b\n2024-01-01T00:00Z,1,2\n2024-01-01T00:15Z,3,4\n")
    done = flexmeter("meters", "load", "day.csv", "--config=pilot/aggregator.json")
    assert "in Europe/London with the holidays of GB" in done.stderr

    def enrol(home):
        done = flexmeter("enrol", home, "--pump-meter=eastron-sdm120", "--de-pin=2")
        assert done.returncode == 0, done.stderr
        return done.stderr, json.loads(Path(f"pilot/homes/{home}.json").read_text())["holidays"]

    assert "easter+1" in enrol("new")[1]
    settings = json.loads(Path("pilot/pilot.json").read_text())
    del settings["days_off"]
    Path("pilot/pilot.json").write_text(json.dumps(settings))
    said, rules = enrol("old")
    assert "easter+1" not in rules and "holidays by law" in said
