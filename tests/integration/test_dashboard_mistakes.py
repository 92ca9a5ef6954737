"""The page where an operator needs a reason or makes a mistake: real gateways, a clock that moves.

The tests share one street and run in order, since its days only go forward.
"""

import csv
import re

import openpyxl
import pytest
from playwright.sync_api import expect

from flexmeter_host.aggregator.programme import events, homes, schedules
from flexmeter_host.aggregator.results import outcomes
from flexmeter_host.dashboard.access.logins import Logins
from flexmeter_host.settlement import closed
from support import dashboard, fleet
from support.browsing import fill, opened, page_at, press, says, visit
from support.portable import utc
from support.street import DAY, FRIDAY, HOUR, Street

pytestmark = pytest.mark.long

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    """It starts on Friday 11 March 2022, at 13:00 in Prague."""
    with Street(tmp_path_factory.mktemp("street") / "fleet.db") as street:
        street.add("ann", days=12)
        street.add("bob", days=12)
        street.add("cal", days=12, control_group=True)
        street.run_for(120)
        yield street


@pytest.fixture(scope="module")
def page(browser, street):
    with (
        dashboard.serving(street.db) as api,
        page_at(browser, api, refusals=[400, 404, 409]) as page,
    ):
        yield page


def afresh(page, route):
    """As after the street's clock has moved."""
    page.evaluate("route => history.replaceState(null, '', '#' + route)", route)
    page.reload()
    return visit(page, route)


def row(page, name):
    return page.locator("tbody tr").filter(has=page.get_by_role("link", name=name, exact=True))


def rows(page, table):
    return page.get_by_role("table", name=table, exact=True).locator("tbody th")


def hold_back(page, pattern):
    """Keeps the next such request under way, until the route that this lists is continued."""
    held = []
    page.route(pattern, lambda route: held.append(route), times=1)
    return held


def test_an_opt_out_and_a_cancellation_are_unconfirmed_until_the_gateway_answers(page, street):
    street.call("off", FRIDAY + 13 * HOUR)
    street.run_for(120)
    street.homes["bob"].unplug()
    main = afresh(page, "/events/off")
    expect(main).to_contain_text("All have confirmed")
    row(page, "bob").get_by_role("button", name="Opt out").click()
    press(page, "Opt out")
    says(page, "unconfirmed until its gateway answers")
    street.run_for(120)
    expect(afresh(page, "/")).to_contain_text("1 home has not confirmed an opt-out")
    page.locator(".warnings").get_by_role("link", name="off").click()
    expect(rows(page, "The homes in this event")).to_have_text(["bob"])
    expect(row(page, "bob")).to_contain_text("Opt-out unconfirmed")
    expect(main).to_contain_text("2 of 3 homes1 unconfirmed")
    street.homes["bob"].plug_in()
    street.run_for(120)
    afresh(page, "/events/off")
    expect(row(page, "bob")).to_contain_text("Opt-out confirmed")

    street.homes["ann"].unplug()
    press(page, "Cancel event")
    press(page, "Cancel event")
    says(page, "off is cancelled. That is unconfirmed")
    street.run_for(120)
    expect(afresh(page, "/events/off")).to_contain_text("1 home has not confirmed that this event")
    expect(row(page, "ann")).to_contain_text("Cancellation unconfirmed")
    expect(row(page, "bob")).to_contain_text("Cancellation confirmed")
    street.homes["ann"].plug_in()
    street.run_for(120)
    expect(afresh(page, "/events/off")).to_contain_text("3 of 3 homesAll have confirmed")


def test_the_event_form_offers_every_cure_that_a_refusal_names(page, street):
    def create(**values):
        visit(page, "/planned")
        press(page, "New event")
        expect(page.get_by_label("For", exact=True)).to_be_visible()
        fill(page, **values)
        press(page, "Create event")

    for name in ("2022-03-12-2300", "2022-03-12-2300.2"):  # the first is cancelled by then
        create(start="2022-03-12T23:00", end="2022-03-13T01:30")
        expect(page.locator("h1")).to_have_text(name)
        expect(page.locator("main")).to_contain_text("23:00–01:30 next day")
        expect(page.locator("main")).to_contain_text("Lasts 2 h 30 min")
        events.cancel(street.db, name)

    create(start="2022-03-10T06:00", end="2022-03-10T05:00", id="off")
    refusal = page.locator("dialog").get_by_role("alert")
    expect(refusal).to_contain_text("“End”: must be after start")
    fill(page, end="2022-03-10T07:00")
    press(page, "Create event")
    expect(refusal).to_contain_text("allow it with “Allow a start that has passed”")
    page.get_by_label("Allow a start that has passed").check()
    press(page, "Create event")
    expect(refusal).to_contain_text("exists already; choose another name")
    fill(page, start="2022-03-27T02:30", end="2022-03-27T04:00", id="autumn")
    press(page, "Create event")
    expect(refusal).to_contain_text("“Start”: the clocks skip 02:30")
    fill(page, start="2022-10-30T02:30", end="2022-10-30T04:00")
    page.get_by_label("Start: this time occurs twice").select_option("1")
    press(page, "Create event")
    expect(page.locator("h1")).to_have_text("autumn")
    assert events.cancel(street.db, "autumn").start_s == utc("2022-10-30 01:30")


def test_changes_to_homes_say_what_really_happened(page, street):
    homes.register(street.db, ["dan"], groups=["north"])
    visit(page, "/groups")
    page.locator(".card").last.get_by_role("button", name="Remove").click()
    fill(page, homes="cal")
    press(page, "Remove")
    expect(page.locator("dialog")).to_contain_text("its own gateway keeps cal in the control group")
    fill(page, homes="ann")
    press(page, "Remove")
    says(page, "ann was already as asked, so nothing changed")
    press(page, "Add homes")
    fill(page, homes="dan")
    page.get_by_label("In the control group").check()
    press(page, "Add homes")
    says(page, "dan is in the control group now, and is not paid")


def test_no_home_hides_behind_a_filter_or_its_retirement(page, street):
    main = visit(page, "/homes?problem=offline&group=north")
    expect(main.locator("[aria-pressed=true]")).to_have_text("Offline 0")
    press(page, "All 1")
    expect(rows(page, "Homes, worst first")).to_have_text(["dan"])
    homes.retire(street.db, ["dan"])
    afresh(page, "/homes?group=north")
    expect(page.get_by_label("Group")).to_have_value("north")
    press(page, "Retired 1")
    expect(row(page, "dan")).to_contain_text("Retired")
    visit(page, "/homes?search=da")
    expect(row(page, "dan")).to_contain_text("Retired")
    visit(page, "/held?home=ann")
    press(page, "Home ann ×")
    expect(page).to_have_url(re.compile("#/held$"))


def test_two_running_events_and_then_their_results(page, street):
    street.call("less", FRIDAY + 14 * HOUR, hours=0.5, homes=["ann"])
    street.call("more", FRIDAY + 14 * HOUR, hours=0.5, direction="increase", homes=["bob"])
    street.add("new", days=0)
    street.run_until(FRIDAY + 14 * HOUR)
    street.homes["bob"].factor = 3
    street.run_for(20 * 60)
    main = afresh(page, "/")
    expect(main.locator(".summary a")).to_have_text(["less", "more"])
    street.run_for(10 * 60)
    street.homes["bob"].factor = 1
    street.run_for(HOUR)

    added_kwh = -outcomes.find(street.db, event="more").items[0].reduction_wh / 1000
    assert added_kwh > 0.5
    afresh(page, "/events/more")
    expect(main.locator(".tile").first).to_contain_text(re.compile(r"^Increase\d\.\d\d kWh"))
    for route in ("/events/more", "/events", "/homes/bob"):
        expect(visit(page, route)).not_to_contain_text(re.compile(f"Reduction|−{added_kwh:.1f}"))
    expect(row(page, "off")).to_contain_text("Cancelled")
    visit(page, "/events")
    expect(row(page, "off")).to_contain_text("Cancelled")
    visit(page, "/events/off")
    page.get_by_label("Search homes").fill("BO")
    expect(rows(page, "The homes in this event")).to_have_text(["bob"])


def test_a_new_home_has_no_low_coverage_until_a_problem_with_a_cause_and_a_cure(page, street):
    visit(page, "/homes")
    expect(row(page, "new")).to_contain_text("In its first day")
    expect(row(page, "new")).not_to_contain_text("Low coverage")
    street.homes["new"].site.pump.dead = True
    street.run_for(2 * HOUR)
    main = afresh(page, "/homes/new")
    expect(main).to_contain_text(re.compile(r"Have its cable and its power checked\.pump: \w+"))
    expect(main).to_contain_text(re.compile(r"Low coverage\..*power cut.*\d+% was measured"))


def test_a_schedule_is_changed_in_place_and_warns_of_an_event_ahead(page, street):
    visit(page, "/schedules")
    press(page, "New schedule")
    expect(page.get_by_label("For", exact=True)).to_be_visible()
    fill(page, name="s", first_day="2022-03-14")
    press(page, "Create schedule")
    says(page, "s is set up")
    events.opt_out(street.db, "s-220314-1700", "ann")
    events.cancel(street.db, "s-220315-1700")
    street.call("ahead", utc("2022-03-30 16:00"))
    press(page, "Change")
    expect(page.get_by_label("For", exact=True)).to_be_visible()
    fill(page, start="18:00", end="20:00")
    page.get_by_label("Fri", exact=True).uncheck()
    press(page, "Save")
    says(page, "8 events changed, 0 created and 2 cancelled")
    expect(page.locator("main")).to_contain_text("Schedule s will leave out 4 homes on Wed 30 Mar")
    street.run_for(180)
    main = afresh(page, "/events/s-220314-1700")
    expect(main).to_contain_text("18:00–20:00")
    expect(row(page, "ann")).to_contain_text("Opt-out confirmed")
    expect(visit(page, "/events/s-220315-1700")).to_contain_text("This event is cancelled")

    street.now_s += 6 * DAY  # the gateways are not needed any more
    schedules.extend(street.db)
    afresh(page, "/events/s-220330-1800")
    expect(main).to_contain_text("This event leaves out 4 homes")
    expect(main).not_to_contain_text("All have confirmed")
    events.cancel(street.db, "ahead")
    afresh(page, "/events/s-220330-1800")
    expect(rows(page, "The homes in this event")).to_have_text(["ann", "bob", "cal", "new"])
    schedules.remove(street.db, "s")


def test_totals_have_dates_and_a_sum_and_seven_days_are_seven(page, street):
    main = afresh(page, "/")  # on Thursday, with the results of last Friday
    expect(main).to_contain_text(re.compile(r"Reduced, last 7 days\d"))
    street.now_s += DAY
    expect(afresh(page, "/")).to_contain_text("Reduced, last 7 days–")
    nets = set()
    for by in ("", "week", "home"):
        visit(page, f"/totals?by={by}")
        nets.add(page.locator("tfoot [data-label='Net, kWh']").text_content())
    assert len(nets) == 1 and re.fullmatch(r"−?\d\.\d\d", nets.pop())
    fill(page, **{"from": "2022-03-12"})
    expect(page.locator("tfoot [data-label='Net, kWh']")).to_have_text("–")
    fill(page, to="2022-03-11")
    expect(main).to_contain_text("The last day is before the first")
    fill(page, **{"from": "2022-03-11"})
    expect(page.locator("tfoot")).to_contain_text("2 of 2")


def test_a_refusal_comes_back_to_a_dialog_that_was_left(page):
    visit(page, "/groups")
    press(page, "New group")
    fill(page, name="south", homes="nobody")
    held = hold_back(page, "**/groups/south/add")
    press(page, "Create group")
    page.keyboard.press("Escape")
    says(page, "is still under way")
    visit(page, "/events")
    held[0].continue_()
    expect(page.locator("dialog")).to_contain_text("No home is named nobody; check the id")
    expect(page.locator("[name=homes]")).to_have_value("nobody")
    press(page, "Go back")


def test_a_first_period_from_a_difficult_file_to_one_homes_workbook(page, street):
    homes.register(street.db, [f"h{number:02}" for number in range(30)])
    street.call("many", FRIDAY + 9 * HOUR, allow_past=True)
    lines = "".join(f"2022-03-11 {hour:02}:00,90,400\n" for hour in range(1, 24))
    text = f"time,DE EUR/MWh,CZ EUR/MWh\n{lines}2022-03-12 00:00,90,400\n"
    main = afresh(page, "/settlement/new")
    fill(page, first_day="2022-03-11", last_day="2022-03-11")
    page.get_by_label("Tariff").select_option("hourly")
    page.get_by_label("An event may cost a home money").check()
    file = {"name": "spot.csv", "mimeType": "text/csv", "buffer": text.encode()}
    page.get_by_label("File of prices").set_input_files(file)
    press(page, "Preview")
    expect(page.get_by_role("alert")).to_contain_text("choose the prices with “Column”")
    fill(page, column="CZ")
    press(page, "Preview")
    expect(page.get_by_role("alert")).to_contain_text("“Stamps mark: The end” or “Stamps mark: ")
    page.get_by_label("Stamps mark").select_option("end")
    press(page, "Preview")
    press(page, "Next")
    expect(page.locator(".pager")).to_contain_text("26–34 of 34")
    expect(main).not_to_contain_text(re.compile("--|`"))
    with page.expect_download() as download:
        page.get_by_role("link", name="Lines, CSV").click()
    assert len({line["home"] for line in csv.DictReader(download.value.path().open())}) == 34

    press(page, "Close the period")
    expect(page.locator("dialog")).to_contain_text("fixes the currency (EUR), the decimals")
    held = hold_back(page, "**/settlement/periods")
    press(page, "Close period")
    press(page, "Go back")
    says(page, "“Close period” is still under way")
    held[0].continue_()
    says(page, "Closed with a total of")

    [own] = closed.of_home(street.db, "ann")
    assert 0 < own.total != closed.get(street.db, "2022-03-11").total
    visit(page, "/settlement/2022-03-11/ann")
    with page.expect_download() as download:
        page.get_by_role("link", name="Workbook, xlsx").click()
    with download.value.path().open("rb") as saved:
        book = openpyxl.load_workbook(saved)
    summary = dict(zip(*book["Summary"].values, strict=True))
    assert (summary["homes"], summary["total"]) == (1, float(own.total))
    assert {line[1] for line in book["Events"].values} == {"event", "many", "off", "less"}


def test_an_ended_session_says_so_and_keeps_what_was_typed(browser, street, tmp_path):
    logins = Logins(tmp_path / "logins.json")
    logins.set_user("operator", "a long password")
    with opened(browser, street.db, refusals=[401], logins=logins.path) as page:
        fill(page, name="operator", password="a long password")
        page.keyboard.press("Enter")
        expect(page.locator("h1")).to_have_text("Overview")
        visit(page, "/homes")
        press(page, "Add homes")
        fill(page, homes="typed-1 typed-2")
        logins.set_user("operator", "another password")
        press(page, "Add homes")
        expect(page.locator("main")).to_contain_text("Your session has ended")
        expect(page.locator("dialog")).to_have_count(0)
        fill(page, password="another password")
        page.keyboard.press("Enter")
        expect(page.locator("dialog")).to_contain_text("so this was not done")
        press(page, "Add homes")
        says(page, "2 new homes added")

        visit(page, "/settlement/new")
        fill(page, rebound_hours="7")
        page.context.clear_cookies()
        page.clock.fast_forward(10_000)
        expect(page.locator("h1")).to_have_text("Sign in")
        fill(page, password="another password")
        page.keyboard.press("Enter")
        expect(page.locator("[name=rebound_hours]")).to_have_value("7")


def test_a_message_that_was_set_aside_offers_its_cure(page, street):
    fleet.deliver(street.db, "health", fleet.health("stranger"))
    visit(page, "/set-aside")
    press(page, "Add this home")
    press(page, "Add home")
    says(page, "stranger is added")
