"""Meter files in Chromium."""

import re

import pytest
from playwright.sync_api import expect

from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.programme import events, homes
from support import dashboard, fleet
from support.browsing import opened, press, visit
from support.made_fleet import event, made_fleet, write
from support.meters import at_day

pytestmark = pytest.mark.long
GATEWAY_TROUBLE = re.compile("never|offline|unconfirmed|silent", re.IGNORECASE)


def test_a_file_is_loaded_and_its_homes_are_marked_everywhere(tmp_path):
    load, _, _, _, outdoor, *_ = write(made_fleet(days=24, homes=2), tmp_path)
    with (
        Database(tmp_path / "f.db", fleet.Clock(at_day(25))) as db,
        dashboard.chromium() as browser,
    ):
        homes.register(db, ["h0"])
        events.create(db, event(22), allow_past=True)
        with opened(browser, db) as page:
            main = visit(page, "/meters")
            page.locator("[name=load]").set_input_files(load)
            page.locator("[name=temperature]").set_input_files(outdoor)
            page.get_by_text("About the homes").click()
            page.locator("[name=joined]").fill("2024-01-08")
            press(page, "Load")
            expect(main).to_contain_text(
                "2 homes, 1 of them new. Readings: 4,608 new", timeout=60_000
            )
            expect(page.get_by_role("table", name="Files loaded")).to_contain_text("load.csv")
            for route in ("/homes", "/homes/h1", "/events/d22h17", "/homes/h1/events/d22h17"):
                main = visit(page, route)
                expect(main.locator(".badge", has_text="eter files").first).to_be_visible(
                    timeout=60_000
                )
                expect(main.locator(".badge, .notice", has_text=GATEWAY_TROUBLE)).to_have_count(0)
