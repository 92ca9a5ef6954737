"""An operator's mistakes where homes have no gateway, and the server makes their reports."""

import pytest
from playwright.sync_api import expect

from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.meters import assessing
from flexmeter_host.aggregator.programme import events, homes
from flexmeter_host.settlement import rules
from support import dashboard, fleet, meters
from support.browsing import fill, opened, press, says, visit
from support.made_fleet import event, made_fleet

pytestmark = pytest.mark.long

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def db(tmp_path_factory):
    """An event runs, for three homes with meter files and one whose gateway is silent."""
    with Database(tmp_path_factory.mktemp("meters") / "f.db", fleet.Clock(meters.at_day(2))) as db:
        meters.take(db, meters.days_of(made_fleet(days=24, homes=3), 0))
        homes.register(db, ["silent"])
        running = event(22)
        events.create(db, running)
        db.clock.now_s = running.start + 60
        yield db


@pytest.fixture(scope="module")
def page(db):
    with dashboard.chromium() as browser, opened(browser, db, refusals=[400]) as page:
        yield page


def test_a_home_with_no_gateway_has_received_nothing(page):
    expect(page.locator("main")).to_contain_text("0 of 1 home received it")
    expect(page.locator("main")).to_contain_text("3 homes with no gateway")


def test_changing_one_part_of_the_rule_keeps_the_others(db, page):
    rules.set_rule(db, method="high5of10", adjust="additive", channel="house")
    expect(visit(page, "/held")).to_contain_text("high5of10")
    press(page, "Set the rule")
    fill(page, preheat_slots="4")
    press(page, "Set")
    expect(page.locator("main")).to_contain_text("Preheat slots 4")
    rule = rules.list_rules(db)[-1]
    assert (rule.method, rule.adjust, rule.channel) == ("high5of10", "additive", "house")
    press(page, "Set the rule")
    fill(page, method="thermal")
    press(page, "Set")
    expect(page.get_by_role("table", name="Rules")).to_contain_text("thermalNone")


def test_a_file_that_is_refused_after_its_page_was_left_says_so_in_the_forms_terms(page):
    rows = (f"2024-01-08T00:{minute:02}Z,400" for minute in range(0, 60, 15))
    text = "\n".join(["time,power kW", *rows])
    file = {"name": "mill.csv", "mimeType": "text/csv", "buffer": text.encode()}

    visit(page, "/meters")
    page.locator("[name=load]").set_input_files(file)
    for summary in page.locator("main summary").all():
        summary.click()
    page.locator("[name=stamps]").select_option("start")
    fill(page, home="mill")
    waiting = []
    page.route("**/meters/loads", lambda route: waiting.append(route), times=1)
    with page.expect_request("**/meters/loads"):
        press(page, "Load")
    visit(page, "/groups")
    waiting[0].continue_()
    says(page, "Loading mill.csv failed")
    says(page, "(see “Unit”)")


def test_a_rules_stand_in_for_a_baseline_is_not_shown_as_an_estimate(db, page):
    rules.set_rule(db, method="p376")
    events.create(db, event(0), homes=["h0"], allow_past=True)
    assessing.catch_up(db)
    main = visit(page, f"/homes/h0/events/{event(0).id}")
    expect(main).to_contain_text("Set equal to the actual, by p376")
    expect(main).not_to_contain_text("What it would have used")
