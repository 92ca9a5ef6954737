"""`flexmeter baseline`, as a user runs it."""

import csv
import io

import numpy as np
import pytest

from flexmeter.settings import PRESETS
from flexmeter_host import files
from flexmeter_host.backtest.run import METHODS
from support.cli import flexmeter
from support.random_homes import write_homes

DAYS = 31
EVENT = "evening,2024-02-06T17:00Z,2024-02-06T19:00Z,decrease\n"  # day 29, slots 68 to 75
OUTDOOR_C = np.full(DAYS * 96, 3.0)


def shedding(**today_w):
    """1000 W, but 200 W in the event and 1600 W for an hour after. `s65=0` sets that day's slot."""
    load_w = np.full((DAYS, 96), 1000.0)
    load_w[29, 68:76], load_w[29, 76:80] = 200, 1600
    for slot, power_w in today_w.items():
        load_w[29, int(slot[1:])] = power_w
    return load_w.ravel()


def rows_of(done):
    assert done.returncode == 0, done.stderr
    return list(csv.DictReader(io.StringIO(done.stdout)))


@pytest.fixture(scope="module")
def steady(tmp_path_factory):
    return write_homes(tmp_path_factory.mktemp("steady"), {"a": shedding()}, OUTDOOR_C, EVENT)


@pytest.mark.parametrize("method", sorted({*METHODS, *PRESETS, "Low2of3"}))
def test_every_method_and_preset_finds_the_reduction_and_rebound(steady, method):
    (row,) = rows_of(flexmeter("baseline", *steady, "--method", method))
    assert tuple(row) == tuple(files.RESULT_COLUMNS)
    assert list(row.values())[:6] == ["a", "evening", "ok", "2.000", "0.400", "1.600"]
    assert float(row["low_kwh"]) <= 1.6 <= float(row["high_kwh"])
    assert row["rebound_kwh"] == "0.600"


@pytest.mark.parametrize(
    ("flags", "baseline_kwh"),
    [
        ("", "2.000"),
        ("--adjust multiplicative", "2.800"),
        ("--method ceps", "2.800"),
        ("--method ceps --adjust none", "2.000"),
        ("--method ceps --threshold-pct 40", "2.000"),
        ("--adjust Additive --cap-pct 10", "2.200"),
        ("--adjust additive --window-slots 4 --buffer-slots 0", "2.400"),
        ("--adjust isone", "2.200"),
    ],
)
def test_adjustments(tmp_path, flags, baseline_kwh):
    given = write_homes(tmp_path, {"a": shedding(s65=1400, s66=1400)}, events=EVENT)
    assert rows_of(flexmeter("baseline", *given, *flags.split()))[0]["baseline_kwh"] == baseline_kwh


def test_holidays_and_rest_day_sizes(tmp_path):
    load_w = np.repeat(np.arange(DAYS) * 100.0, 96)
    event = "e,2024-02-06T12:00Z,2024-02-06T13:00Z,increase\n"  # a holiday in New Zealand
    given = *write_homes(tmp_path, {"a": load_w}, events=event), "--method", "high1of1"
    for flags, baseline_kwh in (
        ("", "2.800"),
        ("--holidays NZ", "2.650"),
        ("--holidays NZ --rest-x 3 --rest-y 3", "2.433"),
    ):
        (row,) = rows_of(flexmeter("baseline", *given, *flags.split()))
        assert row["baseline_kwh"] == baseline_kwh


def test_what_is_missing_or_doubtful_is_named(tmp_path):
    homes = {
        "gap": shedding(s70=np.nan),
        "new": np.where(np.arange(DAYS * 96) < 27 * 96, np.nan, 500),
        "spike": shedding(s65=9000),
        "blind": shedding(s66=np.nan),
    }
    done = flexmeter("baseline", *write_homes(tmp_path, homes, events=EVENT), "--method", "ceps")
    assert [(row["status"], row["reduction_kwh"]) for row in rows_of(done)] == [
        ("incomplete", "1.400"),
        ("not_enough_days", ""),
        ("ok", "9.600"),
        ("ok", "1.600"),
    ]
    for text, home in zip(
        ("incomplete", "not_enough_days", "outside 0.5 to 2", "not adjusted"), homes, strict=True
    ):
        assert any(text in line and repr(home) in line for line in done.stderr.splitlines())


def test_a_method_that_needs_temperature_says_so(tmp_path):
    given = write_homes(tmp_path, {"a": shedding()}, events=EVENT)
    done = flexmeter("baseline", *given, "--method", "thermal")
    assert rows_of(done)[0]["status"] == "no_temperature" and "--temperature" in done.stderr


def test_choosing_an_event_still_leaves_out_the_days_of_the_others(tmp_path):
    events = EVENT + "next,2024-02-07T17:00Z,2024-02-07T19:00Z,decrease\n"
    given = write_homes(tmp_path, {"a": shedding(), "=b": shedding()}, events=events)
    out = tmp_path / "out.csv"
    flags = "--method", "high1of1", "--event", "next", "--home", "=b", "--output", out
    assert rows_of(flexmeter("baseline", *given, *flags)) == []
    (row,) = csv.DictReader(io.StringIO(out.read_text("utf-8-sig")))
    assert (row["home"], row["event"], row["baseline_kwh"]) == ("'=b", "next", "2.000")


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("--method median", "--method: must be one of"),
        ("--method mid5of6", "even"),
        ("--adjust scaled", "--adjust: must be one of"),
        ("--rest-x 2", "--rest-y"),
        ("--rest-x 2 --rest-y 3", "--rest-x: Mid"),
        ("--window-slots 0", "--window-slots"),
        ("--tz Mars/Olympus", "Mars/Olympus"),
        ("--holidays XX", "--holidays"),
        ("--home b", "'b'"),
        ("--event morning", "'evening'"),
        ("--events {folder}/absent.csv", "absent.csv"),
        ("--output {folder}/no/out.csv", "no such folder"),
        ("--output {folder}/load.csv", "already uses"),
        ("--plot {folder}/plot.docx", ".html"),
    ],
)
def test_bad_input_is_refused(steady, flags, named):
    done = flexmeter("baseline", *steady, *flags.format(folder=steady[0].parent).split())
    assert (done.returncode, done.stdout) == (2, "")
    assert named in done.stderr


def test_events_and_a_zone_are_needed(steady):
    for given, named in ((steady[:3], "--events"), ([steady[0], *steady[3:]], "--tz")):
        done = flexmeter("baseline", *given)
        assert done.returncode == 2 and named in done.stderr
