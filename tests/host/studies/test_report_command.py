"""`flexmeter report`, on made-up fleets whose true response is known."""

import csv
import re
from dataclasses import replace
from datetime import date

import numpy as np
import openpyxl
import pytest

from flexmeter_host import files
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.programme import events, homes, schedules
from flexmeter_host.aggregator.programme.imports import parse_entries
from flexmeter_host.aggregator.results import outcomes
from flexmeter_host.studies.evaluation.means import mean_by_day, slope_by_day
from support import dashboard
from support import fleet as gateways
from support.cli import flexmeter
from support.made_fleet import during, event, made_fleet, with_inputs, write
from support.meters import at_day, days_of, take

EVENTS = [event(day, 6 if day % 2 else 17) for day in (21, 22, 24, 28, 29, 31, 35, 38)]
RULE = "--method", "thermal", "--preheat-slots", 4
HEADINGS = [
    "Data quality",
    "The methods side by side",
    "The mean event",
    "Delivery against the temperature",
    "Delivery against the hour",
    "Net energy",
    "Delivery against target",
]


def responding(homes=4):
    """Each home sheds 400 W for two hours, and takes 200 Wh before and 400 Wh after."""
    fleet = made_fleet(EVENTS, homes=homes, noise=0.03)
    fleet.load.values[:] += 500
    for each in EVENTS:
        during(fleet, each)[:] -= 400
        during(fleet, each, 4)[-4:] += 400
        fleet.load.values[fleet.index(each.start) - 4 : fleet.index(each.start)] += 200
    return fleet


class Report:
    def __init__(self, folder, *arguments):
        done = flexmeter("report", *arguments, "--output", folder / "r.html")
        assert done.returncode == 0, done.stderr
        self.said, self.page = " ".join(done.stdout.split()), (folder / "r.html").read_text()
        self.book = openpyxl.load_workbook(folder / "r.xlsx")
        assert re.findall("<h2>(.*?)</h2>", self.page)[: len(HEADINGS)] == HEADINGS
        assert not re.search(
            r"\b(nan|inf|None)\b", re.sub("<svg.*?</svg>", "", self.page, flags=re.S)
        )

    def rows(self, sheet, **wanted):
        header, *rows = self.book[sheet].values
        found = [dict(zip(header, row, strict=False)) for row in rows]
        return [row for row in found if all(row[key] == value for key, value in wanted.items())]


@pytest.fixture(scope="module")
def given(tmp_path_factory):
    return write(responding(), tmp_path_factory.mktemp("in"), {each.id: 2 for each in EVENTS[1:]})


@pytest.fixture(scope="module")
def from_files(given, tmp_path_factory):
    return Report(tmp_path_factory.mktemp("out"), *given, *RULE)


def test_every_section_finds_the_response_that_was_made(from_files):
    (total,) = from_files.rows("Totals")
    assert total["Delivered, kWh: 90% from"] < 8 * 4 * 0.8 < total["Delivered, kWh: 90% to"]
    assert total["A home, kW"] == pytest.approx(0.4, abs=0.04)
    shape = {row["Hours from the start"]: row for row in from_files.rows("Mean event")}
    for hour, true_kw in ((-0.5, 0.2), (1, -0.4), (2.5, 0.4), (4, 0)):
        assert shape[hour]["Measured less baseline"] == pytest.approx(true_kw, abs=0.07)
    net = from_files.rows("Net energy", Counted="All hours around")
    assert [row["kWh a home and event"] for row in net] == pytest.approx(
        [0.8, 0.2, 0.4, 0.2], abs=0.12
    )
    hours = from_files.rows("By hour")
    assert [row["Hour from"] for row in hours] == ["06:00", "07:00", "17:00", "18:00"]
    assert sum(row["Events"] for row in from_files.rows("By temperature")) == 8
    (target,) = from_files.rows("Against target")
    assert (target["Events"], target["Target, kWh"]) == (7, 28)
    assert target["Delivered, %"] == pytest.approx(80, abs=8)
    placebo = {row["Method"]: row for row in from_files.rows("Placebo errors, kW a home")}
    assert placebo["thermal"]["Fleet's error"] < placebo["mid4of6"]["Fleet's error"]
    assert placebo["low5of10"]["Bias"] < placebo["high5of10"]["Bias"]


def test_its_events_are_the_sums_of_what_baseline_prints(given, from_files):
    rows = list(csv.DictReader(flexmeter("baseline", *given, *RULE).stdout.splitlines()))
    for each in from_files.rows("Events"):
        for ours, theirs in (
            ("Reduction", "reduction"),
            ("Pre-heat", "preheat"),
            ("Rebound", "rebound"),
        ):
            own = [float(row[f"{theirs}_kwh"]) for row in rows if row["event"] == each["Event"]]
            assert each[f"{ours}, kWh"] == pytest.approx(sum(own))


def test_the_page_needs_no_other_file_and_names_no_home(from_files):
    assert not re.search(r"""<script|<link|<img|(src|href)=["'](?!#)""", from_files.page)
    assert not re.search(r"\bh[03]\b", from_files.page)
    assert from_files.page.count("<svg") == 6


def test_the_database_gives_the_same_figures_from_meter_files(given, from_files, tmp_path):
    load, _, listed, _, outdoor, *_ = given
    db = "--database", tmp_path / "f.db"
    for command in (
        ("meters", "load", load, "--temperature", outdoor, "--tz", "UTC"),
        ("rules", "set", *RULE),
        ("events", "import", listed, "--allow-past"),
    ):
        assert flexmeter(*command, *db).returncode == 0
    stored = Report(tmp_path, *db)
    for sheet in ("Totals", "Events", "Against target", "By hour", "Mean event", "Net energy"):
        assert stored.rows(sheet) == from_files.rows(sheet)
    assert "4 homes measured from meter files" in stored.said
    assert "--method goes with" in flexmeter("report", *db, "--method", "ema").stderr


def test_gateways_that_share_nothing_get_what_reports_allow_and_the_reasons(tmp_path):
    with Database(tmp_path / "f.db", gateways.Clock()) as db:
        dashboard.fill_programme(db)
    period = "--until", "2022-03-08", "--tz", "UTC"
    report = Report(tmp_path, "--database", tmp_path / "f.db", *period)
    assert "used 3.2 kWh" in report.said and "2 of 4 results" in report.said
    assert "Placebo errors cannot be given, because no home shares" in report.said
    assert "no event has an outdoor temperature" in report.said
    assert "control group of 1 home" in report.said and "delivered 80%" in report.said
    assert {row["Method"] for row in report.rows("Delivery by method")} == {"ema", "high5of10"}
    assert report.rows("Net energy", Part="Net")[0]["In all, kWh"] == 2.9
    assert report.rows("Net energy", Part="Pre-heat") == []


def test_a_season_with_no_whole_result_says_so(tmp_path):
    with Database(tmp_path / "f.db", gateways.Clock()) as db:
        homes.register(db, ["a"])
        events.create(db, gateways.event(), target_kw=1)
    report = Report(tmp_path, "--database", tmp_path / "f.db", "--tz", "UTC")
    assert "0 of 1 results" in report.said and "no event with a target has a whole" in report.said


def test_gaps_short_history_and_odd_names_are_told_and_stay_text(tmp_path):
    odd = event(15, direction="increase")
    odd.id = "=1+1 <b>$x$"
    fleet = made_fleet([event(2), odd, event(16), event(60)], days=17, homes=3)
    during(fleet, fleet.events[2])[3, 0] = np.nan
    fleet = with_inputs(fleet, load=replace(fleet.load, names=["Žofie", "b", "c"]))
    load, _, listed, *_ = write(fleet, tmp_path)
    report = Report(tmp_path, load, "--events", listed, "--tz", "UTC", "--title", "<i>")
    assert "5 of 9 results" in report.said and "<b>" not in report.page and "<i>" not in report.page
    assert [row["Count"] for row in report.rows("Results counted")] == [5, 3, 1]
    assert "Placebo errors cannot be given. They need 5 days" in report.said
    assert "column target_kw" in report.said and "does not reach 1 more event" in report.page
    assert report.book["Events"]["A3"].data_type == "s"


def test_pre_heating_that_is_not_set_is_warned_of(given, from_files, tmp_path):
    report = Report(
        tmp_path, *given, "--method", "linear", "--compare", "linear", "--from", "2024-01-30"
    )
    assert "seem to pre-heat" in report.said and "seem to pre-heat" not in from_files.said
    assert len(report.rows("Events")) == 7


def test_homes_that_rested_by_lot_give_an_estimate_with_no_baseline(tmp_path):
    fleet = made_fleet(EVENTS, homes=8, noise=0.02)
    fleet.load.values[:] /= 1 + np.arange(8)
    rows = []
    for index, each in enumerate(EVENTS):
        acting = [home for home in range(8) if (home + index) % 4]
        during(fleet, each)[:, acting] -= 200
        span = files.iso_stamp(each.start), files.iso_stamp(each.end)
        rows += [(each.id, *span, "decrease", f"h{home}", 1.2) for home in acting]
    arguments = write(fleet, tmp_path)
    files.write_rows(arguments[2], ("id", "start", "end", "direction", "home", "target_kw"), rows)
    report = Report(tmp_path, *arguments, "--rested-by-lot", "--compare", "mid4of6")
    (row,) = report.rows("Rested homes")
    assert row["Against rested homes, kWh"] == pytest.approx(8 * 6 * 0.4, rel=0.05)


def test_a_schedules_rest_days_reach_the_report_through_meter_files(tmp_path):
    fleet = made_fleet(days=28, homes=8, noise=0.02)
    fleet.load.values[:] /= 1 + np.arange(8)
    with Database(tmp_path / "f.db", gateways.Clock(at_day(21))) as db:
        take(db, days_of(fleet, 0, 21))
        week = parse_entries("mon-fri", "17:00", "19:00", "decrease")
        made = schedules.add(db, "w", week, "UTC", last_day=date(2024, 2, 2), rest_one_in=4)
        for each in made:
            acting = [int(o.home[1]) for o in outcomes.find(db, event=each.id, only="missing")]
            fleet.load.values[fleet.index(each.start_s) : fleet.index(each.end_s), acting] -= 200
        db.clock.now_s = at_day(28)
        take(db, days_of(fleet, 21, 7))
    report = Report(tmp_path, "--database", tmp_path / "f.db", "--compare", "mid4of6")
    assert "All 30 results" in report.said
    (row,) = report.rows("Rested homes")
    assert row["Against rested homes, kWh"] == pytest.approx(5 * 6 * 0.4, rel=0.05)


def test_homes_that_went_the_wrong_way_are_said_to(tmp_path):
    fleet = made_fleet([event(15)], days=16, homes=1, noise=0)
    during(fleet, fleet.events[0])[:] += 1000
    report = Report(tmp_path, *write(fleet, tmp_path), "--method", "linear", "--compare", "linear")
    assert re.search(r"the homes used 2.0 kWh \(.*?\) more than their baselines", report.said)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--output", "r.pdf"), "must end in .html"),
        (("--compare", "magic"), "must be one of"),
        (("--from", "2030-01-01"), "no event lies in the time"),
        (("--rested-by-lot",), "column home"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(given, tmp_path, monkeypatch, flags, cause):
    monkeypatch.chdir(tmp_path)
    done = flexmeter("report", *given, *flags)
    assert done.returncode == 2 and cause in done.stderr
    assert list(tmp_path.iterdir()) == []


def test_intervals_hold_the_truth_nine_times_in_ten_though_a_days_events_err_together():
    random, days = np.random.default_rng(0), np.repeat(np.arange(12), 3)
    outdoor_c, held = random.normal(0, 5, 12)[days], np.zeros(2)
    for _ in range(300):
        errors = random.normal(0, 1, 12)[days] + random.normal(0, 0.3, 36)
        mean = mean_by_day(errors, 1, days)
        slope, _ = slope_by_day(outdoor_c, errors, np.ones(36), days)
        held += [mean.low < 0 < mean.high, slope.low < 0 < slope.high]
    assert held / 300 == pytest.approx([0.9, 0.9], abs=0.05)
