"""`flexmeter replay` gives the figures of `flexmeter baseline`, on both runtimes."""

import csv
import io

import numpy as np
import pytest

from flexmeter_host import files
from flexmeter_host.calendars import make_calendar
from flexmeter_host.sim import gateway_process
from flexmeter_host.sim.house import simulate, varied_design
from support import peers
from support.cli import flexmeter

TZ = "Europe/Prague"
START = 19068 * 86400  # Thursday, 17 March 2022; clocks change on the 27th, and Easter follows
HOME = "Nováků / #1"
EVENTS = """id,start,end,direction
long before,2019-01-07T17:00Z,2019-01-07T18:00Z,decrease
too early,2022-03-18T17:00Z,2022-03-18T18:00Z,decrease
večer/+#,2022-04-05T16:00Z,2022-04-05T18:00Z,decrease
touching,2022-04-05T18:00Z,2022-04-05T19:00Z,increase
over midnight,2022-04-06T21:00Z,2022-04-06T23:00Z,increase
one slot missing,2022-04-08T10:00Z,2022-04-08T12:00Z,decrease
good friday,2022-04-15T10:00Z,2022-04-15T11:00Z,decrease
long after,2025-01-07T17:00Z,2025-01-07T18:00Z,decrease
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("replay")
    record = simulate(varied_design(3), make_calendar(TZ), START, START + 30 * 86400)
    load_w = record.heat_pump_w + record.household_w - 900  # often negative, as with solar panels
    days = load_w.reshape(-1, 96)
    days[12, 40:44] = np.nan  # the most that an eligible day may lack
    days[13, 40:45] = np.nan
    days[14, 20:60] = np.resize([500, 504, 508], 40)  # changes within the dead band
    days[22, 43] = np.nan
    files.write_load(files.Table(START, [HOME], load_w[:, None]), folder / "load.csv")
    outdoor = files.Table(START, ["temperature_c"], record.outdoor_c[:, None])
    files.write_load(outdoor, folder / "outdoor.csv", decimals=2)
    (folder / "events.csv").write_text(EVENTS, encoding="utf-8")
    return folder


def arguments(folder, *more):
    return [folder / "load.csv", "--events", folder / "events.csv", "--tz", TZ, *more]


def replay_and_baseline(runtime, *given):
    if runtime == "micropython":
        peers.micropython()
    both = flexmeter("replay", *given, "--runtime", runtime), flexmeter("baseline", *given)
    assert [done.returncode for done in both] == [0, 0], both[0].stderr + both[1].stderr
    assert "Replay: " in both[0].stderr
    return [list(csv.DictReader(io.StringIO(done.stdout))) for done in both]


@pytest.mark.parametrize(
    ("runtime", "rules"),
    [
        ("cpython", ["--method", "high5of10", "--adjust", "additive", "--holidays", "CZ"]),
        ("micropython", []),
        ("micropython", ["--method", "p376", "--preheat-slots", 8]),
        (
            "cpython",
            ["--method", "pjm", "--rank-by", "event", "--min-days", 3, "--skip-day-before"],
        ),
    ],
)
def test_weeks_with_gaps_and_exports_agree_with_baseline(folder, runtime, rules):
    replayed, expected = replay_and_baseline(runtime, *arguments(folder, "--home", HOME, *rules))
    assert replayed == expected
    statuses = {row["event"]: row["status"] for row in replayed}
    assert statuses["večer/+#"] == statuses["over midnight"] == statuses["good friday"] == "ok"
    assert statuses["one slot missing"] == "incomplete"
    assert statuses["long before"] == statuses["long after"] == "not_enough_days"
    assert {row["home"] for row in replayed} == {HOME}


def test_temperature_reaches_the_gateway(folder):
    more = "--home", HOME, "--temperature", folder / "outdoor.csv", "--method", "thermal"
    replayed, expected = replay_and_baseline("cpython", *arguments(folder, *more))
    assert [row["status"] for row in replayed] == [row["status"] for row in expected]
    pairs = [(a, b) for a, b in zip(replayed, expected, strict=True) if a["status"] == "ok"]
    assert len(pairs) == 4
    for got, wanted in pairs:
        # The temperature's dead band of 0.1 °C, at under 100 W per kelvin for two hours.
        assert float(got["baseline_kwh"]) == pytest.approx(float(wanted["baseline_kwh"]), abs=0.02)


def test_a_zone_that_has_changed_its_rule_is_named(tmp_path):
    (tmp_path / "load.csv").write_text("start,a\n2021-07-01T00:00Z,6\n2021-07-01T00:15Z,6\n")
    events = "id,start,end,direction\ne,2021-07-01T00:00Z,2021-07-01T00:30Z,decrease\n"
    (tmp_path / "events.csv").write_text(events)
    done = flexmeter("replay", *arguments(tmp_path)[:-1], "America/Mexico_City", "--home", "a")
    assert "America/Mexico_City had other clock rules at 2021-07-01" in done.stderr
    assert done.stdout.splitlines()[1] == "a,e,not_enough_days,,0.003,,,,"


@pytest.mark.parametrize(
    ("given", "named"),
    [
        (["--home", "nobody"], "no home 'nobody'"),
        (["--home", HOME, "--method", "guess"], "method"),
        (["--home", HOME, "--holidays", "XX"], "--holidays"),
        (["--home", HOME, "--runtime", "pypy"], "pypy"),
    ],
)
def test_bad_input_is_refused(folder, given, named):
    done = flexmeter("replay", *arguments(folder, *given))
    assert (done.returncode, done.stdout) == (2, "")
    assert named in done.stderr


def test_a_gateway_that_dies_is_reported_with_its_last_words(folder, monkeypatch, tmp_path):
    (tmp_path / "fast_gateway.py").write_text("raise MemoryError('no room')")
    monkeypatch.setattr(gateway_process, "_ON_DEVICE", tmp_path)
    done = flexmeter("replay", *arguments(folder, "--home", HOME))
    assert (done.returncode, done.stdout) == (1, "")
    assert "has stopped; it last said: MemoryError: no room" in done.stderr


@pytest.mark.long
def test_a_measured_year_on_micropython(shared):
    replayed, expected = replay_and_baseline(
        "micropython",
        *(shared / "hamelin-heat-pumps.csv.gz", "--home", "SFH9", "--tz", "Europe/Berlin"),
        *("--temperature", shared / "hamelin-temperature.csv.gz"),
        *("--events", shared / "hamelin-placebo-events.csv"),
    )
    assert replayed == expected
    assert [row["status"] for row in replayed] == ["ok"] * 50
