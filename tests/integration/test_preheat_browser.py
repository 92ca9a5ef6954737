"""Pre-heat, a rebound that was not found, and netting, on the page in Chromium."""

import re

import pytest
from playwright.sync_api import expect

from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.programme import events, homes
from flexmeter_host.settlement import rules
from support import dashboard, fleet
from support.browsing import fill, opened, press, says, visit

pytestmark = pytest.mark.long

PREHEAT = {
    "settings": {"preheat_slots": 4},
    "preheat": {"baseline_w": [2000] * 4, "actual_w": [2600, 3000, 3400, 3000]},
    "preheat_wh": 1000,
}


@pytest.fixture
def db(tmp_path):
    with Database(tmp_path / "fleet.db", fleet.Clock()) as db:
        homes.register(db, ["a", "b"])
        events.create(db, dashboard.PAST)
        db.clock.now_s = dashboard.NOW
        none_found = {"rebound": {"status": "closed"}, "rebound_wh": 0}
        reports = [
            fleet.report("a", dashboard.PAST, **PREHEAT),
            fleet.report("b", dashboard.PAST, actual_w=2400, method="pjm", **PREHEAT, **none_found),
        ]
        fleet.deliver(db, "report", *reports)
        yield db


def test_from_the_charts_to_a_netted_period(db):
    with dashboard.chromium() as browser, opened(browser, db) as page:
        for route, texts in (
            ("/events/past", ["Pre-heat2.00 kWh", "Net reduction −0.95", "None found for 1 home"]),
            ("/homes/a/events/past", ["Pre-heat1.00 kWh"]),
        ):
            main = visit(page, route)
            for text in texts:
                expect(main).to_contain_text(text)
            drawn = page.locator("svg .area.preheat")
            expect(drawn).to_have_attribute("d", re.compile(r"^[MVHZ\d. ]+$"))
        main = visit(page, "/totals?weeks=all")
        for text in ("Pre-heat, kWh", "None found in 1", "only the day counts"):
            expect(main).to_contain_text(text)

        visit(page, "/held")
        press(page, "Set the rule")
        fill(page, preheat_slots="4")
        press(page, "Set")
        says(page, "The rule is set")
        assert rules.list_rules(db)[0].settings == {"preheat_slots": 4}

        main = visit(page, "/settlement/new")
        fill(page, first_day="2022-03-07", last_day="2022-03-07", currency="EUR", rate_per_kwh="1")
        page.locator("[name=net_over_period]").check()
        press(page, "Preview")
        expect(main).to_contain_text(re.compile("netted", re.IGNORECASE))
