"""`flexmeter settle`, and the files that it writes."""

import csv
import json
import zipfile
from decimal import Decimal

import pytest
from openpyxl import load_workbook

from flexmeter_host.settlement import export
from flexmeter_host.settlement.records import REASONS
from support.cli import flexmeter
from support.fleet import MONDAY, deliver, report
from support.paths import ROOT
from support.settling import DAY, past_event

DEPLOY = ROOT / "deploy"
REBATE = "--tz", "Europe/Prague", "--tariff", DEPLOY / "tariff-rebate.example.json"
HOURLY = *REBATE[:3], DEPLOY / "tariff-hourly.example.json"


@pytest.fixture
def settle(sqlite_db, clock):
    made = past_event(sqlite_db)
    clock.now_s = MONDAY + DAY
    deliver(sqlite_db, "report", report("a", made), report("b", made, 2000, 1720))

    def run(*arguments, status=0):
        done = flexmeter("settle", *arguments, "--database", sqlite_db.name)
        assert done.returncode == status, done.stderr
        return done

    run.event = made
    return run


def column(done, name):
    return [row[name] for row in csv.DictReader(done.stdout.splitlines())]


def test_a_month_and_its_correction(settle, sqlite_db):
    shown = settle("preview", "2022-03", *REBATE)
    assert column(shown, "total") == ["0.40", "0.07", "0.00"]
    assert "2022-03-01 to 2022-03-31, preview: 0.47 EUR for 3 homes" in shown.stderr
    settle("close", "2022-03", *REBATE, "--expect-total", "0.46", status=2)
    settle("close", "2022-03", *REBATE, "--expect-total", "0,47")
    assert "overlaps" in settle("close", "2022-03-31", "2022-04", *REBATE, status=2).stderr
    deliver(sqlite_db, "report", report("c", settle.event))
    assert "corrections are 0.40" in settle("close", "2022-04", *REBATE).stderr
    assert settle("show", "2022-03").stdout == shown.stdout
    assert column(settle("list"), "total") == ["0.47", "0.40"]
    assert "rate_per_kwh 0.25, " in column(settle("list"), "terms")[0] + ", "
    assert column(settle("list", "--home", "c"), "total") == ["0.00", "0.40"]
    assert "nobody" in settle("list", "--home", "nobody", status=2).stderr
    own = settle("show", "2022-04-01", "--home", "c")
    assert column(own, "corrects") == ["2022-03-01"] and "c: 0.40 EUR" in own.stderr


@pytest.mark.parametrize("flag", ["counter_mismatch", "events_damaged"])
def test_a_gateways_doubt_reaches_the_line_and_the_preview(settle, sqlite_db, flag):
    assert flag not in settle("preview", "2022-03", *REBATE).stderr
    deliver(sqlite_db, "report", report("c", settle.event, quality={"flags": [flag]}))
    done = settle("preview", "2022-03", *REBATE, "--home", "c")
    assert flag in column(done, "flags")[0] and column(done, "amount") == ["0.40"]
    assert flag in done.stderr


def test_the_example_prices(settle):
    # 18:00 in Prague is at 300 a MWh, and the rebound of 0.15 kWh at 200.
    done = settle("preview", "2022-03-07", *HOURLY, "--prices", DEPLOY / "prices.example.csv")
    assert column(done, "total") == ["0.45", "0.05", "0.00"]


def test_bad_input(settle, tmp_path):
    short = tmp_path / "short.csv"
    short.write_text((DEPLOY / "prices.example.csv").read_text().replace(",150.00", ",dear"))
    priced = *HOURLY, "--prices", short
    for message, arguments in {
        "short.csv: line 22: 'dear'": priced,
        "short.csv: has no price for 2022-03-07 20:00+01:00": (*priced, "--skip-bad"),
        "needs prices": HOURLY,
        "time zone": REBATE[2:],
        "No such file": (*REBATE[:3], tmp_path / "none.json"),
        "'2022-02-30' is no month or day": ("2022-02-30", *REBATE),
        "--expect-total must be": (*REBATE, "--expect-total", "NaN"),
    }.items():
        assert message in settle("close", "2022-03", *arguments, status=2).stderr
    assert "no closed period" in settle("show", "2022-03", status=2).stderr


def test_exports_keep_text_as_text_and_money_exact(settle, tmp_path):
    name, tariff, path = "=1+1, Žďár", tmp_path / "tariff.json", tmp_path / "march.xlsx"
    tariff.write_text(json.dumps(json.loads(REBATE[3].read_text()) | {"name": name}))
    assert column(settle("close", "2022-03", *REBATE[:3], tariff), "tariff") == ["'" + name]
    settle("show", "2022-03", "--output", path)
    book = load_workbook(path)
    assert book.sheetnames == ["Summary", "Events", "Statements", "Lines"]
    assert (book["Summary"]["E2"].value, book["Summary"]["E2"].data_type) == (name, "s")
    for sheet, heading in zip(book, ("total", "amount", "total", "amount"), strict=True):
        cells = next(cells[1:] for cells in sheet.columns if cells[0].value == heading)
        assert sum(Decimal(str(cell.value)) for cell in cells) == Decimal("0.47")
        assert {cell.number_format for cell in cells} == {"0.00"}
    with zipfile.ZipFile(path) as archive:
        assert b"<v>0.07</v>" in archive.read("xl/worksheets/sheet3.xml")


def test_a_homes_workbook_holds_no_other_home(settle, tmp_path):
    settle("preview", "2022-03", *REBATE, "--home", "b", "--output", tmp_path / "b.xlsx")
    book = load_workbook(tmp_path / "b.xlsx")
    assert [[row[1] for row in sheet.values] for sheet in book] == [["home", "b"]] * 2


def test_too_many_rows_for_a_workbook(settle, tmp_path, monkeypatch):
    monkeypatch.setattr(export, "MAX_XLSX_ROWS", 2)
    done = settle("preview", "2022-03", *REBATE, "--output", tmp_path / "all.xlsx", status=2)
    assert "as .csv" in done.stderr and not (tmp_path / "all.xlsx").exists()


def test_the_manual_explains_every_reason():
    manual = (ROOT / "docs" / "settlement.md").read_text()
    assert [reason for reason in REASONS if f"`{reason}`" not in manual] == []
