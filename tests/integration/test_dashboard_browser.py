"""The page in Chromium. Every test fails on a console error, or on a request to another origin."""

import re

import pytest
from playwright.sync_api import expect

from flexmeter.events import Event
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.programme import events, homes, resting, schedules
from flexmeter_host.aggregator.results import outcomes
from flexmeter_host.dashboard.access.logins import Logins
from support import dashboard, fleet
from support.browsing import fill, opened, press, says, visit

pytestmark = pytest.mark.long

expect.set_options(timeout=60_000)
SECTIONS = (
    "/",
    "/homes",
    "/groups",
    "/set-aside",
    "/events",
    "/planned",
    "/schedules",
    "/forecast",
    "/totals",
    "/settlement",
    "/held",
)


@pytest.fixture
def db(tmp_path):
    with Database(tmp_path / "fleet.db", fleet.Clock()) as db:
        dashboard.fill_programme(db)
        yield db


def test_an_event_from_the_fleet_down_to_one_home(browser, db):
    with opened(browser, db) as page:
        main = visit(page, "/events/past")
        for text in (
            "Mon 7 Mar, 18:00–19:00",
            "3.20 kWh",
            "80% of the target",
            "leave out 2 of 4",
            "1 missing",
            "1 incomplete",
            "1 late",
            "× 1.125",
        ):
            expect(main).to_contain_text(text)
        for part in ("line.baseline", "line.actual", "line.target", "area.range", "area.rebound"):
            expect(page.locator(f"svg .{part}")).to_have_attribute(
                "d", re.compile(r"^[MVHZ\d. ]+$")
            )
        press(page, "Missing 1")
        rows = page.get_by_role("table", name="The homes in this event").locator("tbody tr")
        expect(rows).to_have_text([re.compile("^d.*Missing–––$")])
        press(page, "Counted 2")
        page.get_by_role("link", name="a", exact=True).click()
        expect(main).to_contain_text("multiplied by 1.250")
        expect(page.locator(".calendar .used")).to_have_text(["25", "1 Mar", "2", "4"])


def test_live_delivery_refreshes_by_itself_and_says_when_it_cannot(browser, db):
    with opened(browser, db, refusals=["ERR_FAILED"]) as page:
        main = visit(page, "/events/live")
        expect(main).to_contain_text("Delivering1.50 kW")
        page.get_by_role("button", name="End early").focus()
        fleet.deliver(db, "progress", dashboard.progress("b", 2))
        page.clock.fast_forward(10_000)
        expect(main).to_contain_text("Delivering3.00 kW")
        expect(page.get_by_role("button", name="End early")).to_be_focused()
        page.route("**/api/**", lambda route: route.abort())
        expect(page.locator("#banner")).to_contain_text("What you see is from Tue 8 Mar, 18:35")
        page.get_by_role("link", name="Schedules").click()
        expect(main).to_contain_text("The server does not answer")
        page.unroute("**/api/**")
        press(page, "Try again")
        expect(main).to_contain_text("There is no schedule")


def test_scheduling(browser, db):
    with opened(browser, db, refusals=[409]) as page:
        page.get_by_role("button", name="New event").press("Enter")
        fill(page, start="2022-03-09T18:00", end="2022-03-09T19:30", target_kw="2.5", id="cold")
        page.get_by_label("For", exact=True).select_option("north")
        page.keyboard.press("Enter")
        expect(page.locator("dialog")).to_contain_text("would overlap event next")
        fill(page, start="2022-03-09T19:00")
        page.keyboard.press("Enter")
        expect(page.locator("h1")).to_have_text("cold")
        made = events.get(db, "cold")
        assert (made.start_s, made.group_name, made.target_w) == (dashboard.NEXT.end, "north", 2500)
        press(page, "Change")
        fill(page, end="2022-03-09T20:00")
        press(page, "Save")
        says(page, "cold is saved")
        assert (events.get(db, "cold").slots, events.get(db, "cold").target_w) == (4, 2500)
        press(page, "Cancel event")
        press(page, "Cancel event")
        expect(page.locator("main")).to_contain_text("This event is cancelled")

        visit(page, "/schedules")
        press(page, "New schedule")
        fill(page, name="winter", start="06:00", end="07:00")
        press(page, "Add another time")
        fill(page, start="22:00", end="00:30")
        expect(page.get_by_label("For", exact=True)).to_be_visible()
        press(page, "Create schedule")
        expect(page.locator(".week li")).to_have_count(10)
        assert str(schedules.get(db, "winter").entries[1]) == "monday 22:00-00:30"
        press(page, "Remove")
        press(page, "Remove schedule")
        says(page, "winter is removed")


def test_homes_are_paged_searched_and_grouped(browser, db):
    with opened(browser, db) as page:
        visit(page, "/homes")
        names = page.locator("tbody th")
        expect(names).to_have_text(["d", "c", "b", "a", "watcher"])
        press(page, "Add homes")
        fill(page, homes=", ".join(f"new-{n:02}" for n in range(30)), groups="south")
        press(page, "Add homes")
        says(page, "30 new homes added")
        press(page, "Next")
        expect(page.locator(".pager")).to_contain_text("26–35 of 35")
        page.get_by_label("Search homes").fill("NEW-07")
        expect(names).to_have_text(["new-07"])
        page.get_by_role("link", name="new-07").click()
        for _ in range(2):
            press(page, "Move to the control group")
        says(page, "new-07 is in the control group")
        assert homes.get(db, "new-07").control
        page.go_back()
        expect(names).to_have_text(["new-07"])
        expect(visit(page, "/groups")).to_contain_text("south301")


def test_settling_at_hourly_prices(browser, db):
    rows = "".join(f"2022-03-07 {hour:02}:00,{100 + 400 * (hour == 18)}\n" for hour in range(24))
    prices = {
        "name": "spot.csv",
        "mimeType": "text/csv",
        "buffer": f"start,price EUR/MWh\n{rows}".encode(),
    }
    with opened(browser, db) as page:
        main = visit(page, "/settlement/new")
        fill(page, rate_per_kwh="0,25")
        press(page, "Preview")
        expect(main).to_contain_text("Total0.80 EUR")
        page.get_by_label("Tariff").select_option("hourly")
        expect(main).not_to_contain_text("Close the period")
        page.get_by_label("File of prices").set_input_files(prices)
        press(page, "Preview")
        press(page, "Close the period")
        press(page, "Close period")
        says(page, "1.56 EUR")  # twice 0.80 for 1.6 kWh, less 0.02 for a rebound of 0.15 kWh
        expect(main).to_contain_text("Rebound hours 4")
        with page.expect_download() as download:
            page.get_by_role("link", name="Statements, CSV").click()
        assert "2022-03-07,a,1,1,1.600" in download.value.path().read_text()
        page.get_by_role("link", name="d", exact=True).click()
        expect(main).to_contain_text("Statement of d")


def test_every_view_fits_a_phone_and_gateways_text_stays_text(browser, db):
    homes.register(db, ["W" * 48], groups=["W" * 48])
    details = (
        "/homes/c",
        "/homes/d",
        f"/homes/{'W' * 48}",
        "/homes/c/events/past",
        "/homes/d/events/next",
    )
    with opened(browser, db, width=360) as page:
        for route in (*SECTIONS, *details, "/events/past", "/events/next", "/totals?by=home"):
            text = own = visit(page, route).text_content()
            for payload in page.locator("pre").all_text_contents():  # JSON, as a gateway sent it
                own = own.replace(payload, "")
            assert page.evaluate("document.documentElement.scrollWidth") == 360, route
            assert not re.search(r"undefined|NaN|null|\[object", own), route
            assert (dashboard.MARKUP in text) == (route in ("/homes", "/homes/c", "/set-aside")), (
                route
            )
            assert page.locator("main img").count() == 0


def test_an_empty_programme_behind_a_login(browser, tmp_path):
    logins = Logins(tmp_path / "logins.json")
    logins.set_user("operator", "a long password")
    with (
        Database(tmp_path / "empty.db") as db,
        opened(browser, db, refusals=[401, 404], timezone=None, logins=logins.path) as page,
    ):
        fill(page, name="operator", password="wrong")
        page.keyboard.press("Enter")
        expect(page.locator("main")).to_contain_text("The name or the password is wrong")
        fill(page, password="a long password")
        page.keyboard.press("Enter")
        expect(page.locator("main")).to_contain_text("The programme has no homes yet")
        expect(page.locator("footer")).to_contain_text("America/Los_Angeles, this browser's zone")
        for route in SECTIONS[1:]:
            expect(visit(page, route).locator(".empty:not(.failed)").first).to_be_visible()
        page.evaluate("location.hash = '/events/gone'")
        expect(page.get_by_role("alert")).to_contain_text("No event is named gone")
        logins.remove("operator")
        page.clock.fast_forward(10_000)
        expect(page.locator("h1")).to_have_text("Sign in")


def test_releasing_a_held_line_and_naming_a_rule(browser, db):
    fleet.deliver(db, "report", fleet.report("d", dashboard.PAST, days={}))
    with opened(browser, db) as page:
        expect(visit(page, "/events/past")).to_contain_text("1 held")
        expect(visit(page, "/homes/d/events/past")).to_contain_text("rests on no earlier day")
        main = visit(page, "/settlement")
        page.get_by_role("link", name="1 line held for your decision").click()
        press(page, "Release")
        fill(page, note=dashboard.MARKUP)
        press(page, "Release")
        says(page, "d in past is released")
        expect(page.get_by_role("table", name="Decisions")).to_contain_text(dashboard.MARKUP)
        expect(main).to_contain_text("There is no such line")
        press(page, "Set the rule")
        fill(page, method="thermal")
        press(page, "Set")
        expect(page.get_by_role("table", name="Held lines").locator("tbody tr")).to_have_count(3)
        press(page, "Refuse")
        press(page, "Refuse")
        says(page, "a in past is refused")


def test_a_pump_that_may_still_be_blocked(browser, db):
    saved = [{"address": 0, "earlier": 215, "ours": 195}]
    control = {"state": "decrease", "profile": dashboard.MARKUP, "saved": saved}
    fleet.deliver(db, "health", fleet.health("a", control=control), {"home": "a", "online": False})
    with opened(browser, db) as page:
        expect(visit(page, "/").locator("ul.list li").first).to_contain_text("May still be blocked")
        main = visit(page, "/homes/a")
        expect(page.get_by_role("table", name="Changed setpoints")).to_contain_text("215")
        expect(main).not_to_contain_text("Answers")
        press(page, "All clear")
        press(page, "All clear")
        says(page, "a is all clear")
        expect(main).not_to_contain_text("May still be blocked")


def test_health_shows_whose_control_fails_safe(browser, db):
    safe = {"enabled": True, "state": "normal", "fail_safe": True, "followed": False}
    told = {"asked": "decrease", "confirmed_s": 3600, "contacts": True, "followed": False}
    fleet.deliver(db, "report", fleet.report("d", dashboard.PAST, control=told))
    unsafe = {"enabled": True, "state": "normal", "gave_way": "other_controller"}
    fleet.deliver(db, "health", fleet.health("a", control=safe), fleet.health("b", control=unsafe))
    with opened(browser, db) as page:
        visit(page, "/homes")
        expect(page.locator("tr", has_text="Fails safe")).to_contain_text("Power did not follow")
        expect(page.locator("tr", has_text="Another controller")).to_contain_text("Does not fail")
        expect(visit(page, "/homes/a")).to_contain_text("Fails safe")
        expect(visit(page, f"/homes/d/events/{dashboard.PAST.id}")).to_contain_text(
            "Did not follow"
        )


def test_rest_days(browser, db):
    homes.register(db, [f"more-{number}" for number in range(9)])
    with opened(browser, db) as page:
        main = visit(page, "/schedules")
        press(page, "New schedule")
        fill(page, name="dawn", start="04:00", end="05:00", first_day="2022-03-14")
        for day in ("Sat", "Sun"):
            page.get_by_label(day, exact=True).check()
        press(page, "Create schedule")
        says(page, "See the warning")
        expect(main).to_contain_text("calls the same hours day after day")
        press(page, "Change")
        fill(page, rest_one_in="3")
        press(page, "Save")
        expect(main).to_contain_text("One home in 3 rests each day")
        expect(main).not_to_contain_text("calls the same hours")

        first = events.get(db, "dawn-220314-0400")
        span = Event(first.id, first.start_s, first.end_s, first.direction)
        db.clock.now_s = first.end_s + 900
        resting.ask_for_energy(db)
        for each in outcomes.find(db, event=first.id):
            if each.role == "resting":
                home = each.home
                fleet.deliver(db, "receipt", fleet.receipt(home, first.id, 2) | {"actual_wh": 1900})
            else:
                fleet.deliver(db, "report", fleet.report(each.home, span))
        page.reload()
        for route in ("/totals", f"/events/{first.id}"):
            expect(visit(page, route)).to_contain_text("Against the homes that rested")
        expect(page.get_by_role("row", name=home)).to_contain_text("Resting")
        expect(visit(page, f"/homes/{home}")).to_contain_text("Resting")
