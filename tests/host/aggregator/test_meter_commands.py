"""`flexmeter meters`, as an aggregator types it."""

import csv
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import pytest

from flexmeter_host.files import iso_stamp
from support import made_fleet
from support.cli import flexmeter

PORTALS = Path(__file__).parents[1] / "files" / "portals"
HEADER = "start,h0,h1\n"


@pytest.fixture
def run(tmp_path, _migrated):
    (tmp_path / "f.db").write_bytes(_migrated.read_bytes())

    def run(*arguments, status=0):
        done = flexmeter(*arguments, "--database", tmp_path / "f.db")
        assert done.returncode == status, done.stderr
        return done

    return run


@pytest.fixture
def given(tmp_path):
    fleet = made_fleet.made_fleet([made_fleet.event(22)], days=24, homes=2)
    load, _, events, _, outdoor, *_ = made_fleet.write(fleet, tmp_path)
    return load, events, outdoor


def table(done):
    return list(csv.DictReader(done.stdout.splitlines()))


def dump(folder):
    with closing(sqlite3.connect(folder / "f.db")) as connection:
        return list(connection.iterdump())


def test_from_a_file_to_totals_that_match_the_analysts(run, given):
    load, events, outdoor = given
    done = run("meters", "load", load, "--temperature", outdoor, "--tz", "Europe/Prague")
    assert "homes: 2, of them 2 new\nreadings: 4608 new, 0 corrected" in done.stdout
    assert "2 new" in run("events", "import", events, "--allow-past").stderr
    rule = "--method", "thermal", "--preheat-slots", 4, "--holidays", "CZ"
    (shown,) = table(run("rules", "set", *rule))
    assert (shown["settings"], shown["timezone"]) == ("preheat_slots=4", "Europe/Prague")
    files = load, "--events", events, "--temperature", outdoor, "--tz", "Europe/Prague"
    expected = table(flexmeter("baseline", *files, *rule))
    found = table(run("reports"))
    for ours, theirs in zip(found, expected, strict=True):
        assert ours["source"] == "meter" and ours["status"] == "ok"
        assert all(ours[key] == theirs[key] for key in ("reduction_kwh", "low_kwh", "rebound_kwh"))
    for by, count in (("event", "2"), ("home", "1"), ("week", "2")):
        assert table(run("totals", "--by", by, "--tz", "UTC"))[0]["metered"] == count
    assert [row["problems"] for row in table(run("health"))] == ["ok", "ok"]
    assert "no gateway" in run("homes", "explain", "h0", "d22h17").stdout
    assert table(run("meters", "list"))[0]["until"] == "2024-02-01T00:00:00Z"
    assert len(table(run("meters", "readings", "h1"))) == 24 * 96
    assert "removed: 2304" in run("meters", "forget", "h1", "--all").stdout
    assert [row["removed"] for row in table(run("meters", "record"))] == ["2304", "0"]
    assert table(run("totals"))[0]["counted"] == "1"


def test_a_change_of_holidays_or_settings_keeps_the_rules_method(run):
    run("rules", "set", "--method", "thermal", "--channel", "house")
    for flags in (("--holidays", "CZ"), ("--preheat-slots", 8), ("--tz", "Europe/Prague")):
        (shown,) = table(run("rules", "set", *flags))
        assert (shown["method"], shown["channel"]) == ("thermal", "house")
    assert shown["settings"] == "preheat_slots=8"
    assert table(run("rules", "set", "--holidays", "DE"))[0]["settings"] == "preheat_slots=8"
    assert table(run("rules", "set"))[0]["method"] == ""


def test_an_event_inside_an_hourly_reading_is_flagged_and_no_rebound_is_no_zero(run, tmp_path):
    load = tmp_path / "hourly.csv"
    first_s, event_s = 1_704_067_200, 1_704_067_200 + 21 * 86400 + 17 * 3600
    hours = (first_s + 3600 * hour for hour in range(22 * 24))
    watts = {at_s: 2000 + at_s // 3600 % 24 - 500 * (at_s >= event_s) for at_s in hours}
    load.write_text(HEADER + "".join(f"{iso_stamp(at)},{w},{w}\n" for at, w in watts.items()))
    run("meters", "load", load, "--tz", "UTC")
    span = "--start", iso_stamp(event_s), "--end", iso_stamp(event_s + 5400)
    run("events", "create", "e", *span, "--allow-past")
    assert "inside one of the meter's readings" in run("homes", "explain", "h0", "e").stdout
    tariff = Path(__file__).parents[3] / "deploy" / "tariff-rebate.example.json"
    done = run("settle", "preview", "2024-01", "--tariff", tariff, "--tz", "UTC", "--table=lines")
    assert "split_reading" in table(done)[0]["flags"] and "split_reading" in done.stderr
    sums = (("totals", "--tz", "UTC", "--by", by) for by in ("event", "home", "all"))
    for command in (("reports",), *sums):
        row = table(run(*command))[0]
        assert row["rebound_kwh"] == "" and float(row["reduction_kwh"]) > 0


def rows(start_s, *values):
    return "".join(f"{iso_stamp(start_s + 900 * n)},{each}\n" for n, each in enumerate(values))


PAST, TOMORROW = made_fleet.START_S, int(time.time()) // 900 * 900 + 86_400


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        (HEADER + rows(PAST, "1,2", "3,4", "5,lots"), (), "line 4"),
        (HEADER + rows(TOMORROW, "0,0", "0,0"), (), "yet to come"),
        (HEADER + rows(PAST, "1,2", "3,400000"), ("--max-kw", 500), "limit of 250 kW"),
        ("start,h0,Žofie\n" + rows(PAST, "1,2", "3,4"), (), "cannot be a home's id"),
        ("start,h0,H1\n" + rows(PAST, "1,2", "3,4"), (), "letter case"),
        ("start,power_w\n" + rows(PAST, 1, 2), (), "--home"),
        (HEADER + rows(PAST, "1,2", "3,4"), ("--home", "h0"), "several series"),
        (HEADER + rows(PAST, "1,2", "3,4"), ("--group", "no good"), "group"),
        (HEADER + rows(PAST, "1,2", "3,4"), ("--temperature", "absent.csv"), "absent.csv"),
        ("", (), "bad.csv"),
    ],
)
def test_a_bad_file_changes_nothing(run, given, tmp_path, text, flags, cause):
    run("meters", "load", given[0], "--tz", "UTC")
    before = dump(tmp_path)
    (tmp_path / "bad.csv").write_text(text)
    assert cause in run("meters", "load", tmp_path / "bad.csv", *flags, status=2).stderr
    assert dump(tmp_path) == before


def test_a_dry_run_counts_and_stores_nothing(run, given, tmp_path):
    run("meters", "load", given[0], "--tz", "UTC")
    before = dump(tmp_path)
    (tmp_path / "more.csv").write_text("start,h0,h9\n" + rows(PAST, "1,2", "3,4"))
    done = run("meters", "load", tmp_path / "more.csv", "--dry-run")
    assert "of them 1 new\nreadings: 2 new, 2 corrected" in done.stdout
    assert dump(tmp_path) == before


def test_the_first_load_needs_the_programmes_zone(run, given):
    assert "--tz" in run("meters", "load", given[0], status=2).stderr


def test_a_portals_export_is_stored_as_it_is_read(run):
    file = PORTALS / "e-redes.xlsx"
    run("meters", "load", file, "--home", "silva", "--tz", "Europe/Lisbon")
    read = flexmeter("inspect", file, "--tz", "Europe/Lisbon").stdout.splitlines()[1:]
    stored = table(run("meters", "readings", "silva"))
    assert [row["start"] for row in stored] == [line.split(",")[0] for line in read]
    assert [int(row["power_w"]) for row in stored] == [round(float(n.split(",")[1])) for n in read]
