"""The page says nothing of a gateway where a home has none."""

import pytest
from playwright.sync_api import expect

from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.programme import events, homes
from support import dashboard, fleet, meters
from support.browsing import opened
from support.made_fleet import event, made_fleet

pytestmark = pytest.mark.long

expect.set_options(timeout=60_000)


def test_a_home_with_no_gateway_has_received_nothing(tmp_path):
    with Database(tmp_path / "f.db", fleet.Clock(meters.at_day(2))) as db:
        meters.take(db, meters.days_of(made_fleet(days=24, homes=3), 0))
        homes.register(db, ["silent"])
        running = event(22)
        events.create(db, running)
        db.clock.now_s = running.start + 60
        with dashboard.chromium() as browser, opened(browser, db) as page:
            main = page.locator("main")
            expect(main).to_contain_text("0 of 1 home received it")
            expect(main).to_contain_text("3 homes with no gateway")
