"""The forecast of a programme, from the command line and in the browser."""

import time

import pytest
from playwright.sync_api import expect

from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.programme import homes
from flexmeter_host.output.formats import iso_stamp
from support import dashboard, fleet
from support.browsing import opened, press, visit
from support.cli import flexmeter
from support.outlooks import WINDOW, offer, questions, share_history


def weather_file(path, start_s):
    rows = [f"{iso_stamp(start_s + hour * fleet.HOUR)},0\n" for hour in range(72)]
    path.write_text("start,temperature_c\n" + "".join(rows))
    return path


def test_the_command_takes_weather_from_a_file_and_says_whom_it_waits_for(tmp_path, monkeypatch):
    today_s = int(time.time()) // 86400 * 86400
    monkeypatch.setattr(fleet, "MONDAY", today_s)
    with Database(tmp_path / "fleet.db") as db:
        homes.register(db, ["a", "b"])
        share_history(db, "a")
        fleet.deliver(db, "health", fleet.health("b", time=db.now_s()))
    span = ("--start", iso_stamp(today_s + 41 * 3600), "--end", iso_stamp(today_s + 43 * 3600))
    files = (
        "--database",
        tmp_path / "fleet.db",
        "--temperature",
        weather_file(tmp_path / "w.csv", today_s),
    )
    done = flexmeter("forecast", *span, *files, "--wait-s", 0, "--shed-pct", 50)
    rows = [line.split(",") for line in done.stdout.splitlines()[1:]]
    assert [(row[0], row[2], row[3], row[5]) for row in rows] == [
        ("a", "ok", "4.000", "2.000"),
        ("b", "no_answer", "", ""),
        ("fleet", "ok", "4.000", "2.000"),
    ]
    assert "2 gateways have not answered" in done.stderr and "assumed" in done.stderr
    assert flexmeter("forecast", *span[:2], *files).returncode == 2


@pytest.mark.long
def test_the_page_asks_for_weather_and_takes_offers_in_as_they_come(tmp_path):
    expect.set_options(timeout=60_000)
    with Database(tmp_path / "fleet.db", fleet.Clock()) as db, dashboard.chromium() as browser:
        homes.register(db, ["a", "b", "c"])
        share_history(db, "a")
        fleet.deliver(db, "health", fleet.health("b"))
        with opened(browser, db) as page:
            main = visit(page, "/forecast")
            page.get_by_label("Start").fill("2022-03-08T18:00")
            page.get_by_label("End", exact=True).fill("2022-03-08T20:00")
            page.get_by_label("Share shed").fill("50")
            expect(page.get_by_label("For", exact=True)).to_be_visible()
            press(page, "Forecast")
            expect(main).to_contain_text("1 home left out. The outdoor temperature is missing.")
            page.get_by_role("button", name="Load a weather forecast").last.click()
            page.get_by_label("Temperatures").set_input_files(
                weather_file(tmp_path / "w.csv", fleet.MONDAY)
            )
            expect(page.get_by_role("dialog").get_by_label("For", exact=True)).to_be_visible()
            press(page, "Load")
            expect(main).to_contain_text("Expected load2.00 kW")
            expect(main).to_contain_text("Waiting for 2 gateways")
            assert questions(db)["b"]["start"] == WINDOW.start
            fleet.deliver(db, "offer", offer("a"), offer("b"))
            for text in ("Expected load3.00 kW", "Can be shed1.50 kW", "Its gateway is offline"):
                expect(main).to_contain_text(text)
