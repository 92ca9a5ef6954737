"""A payment's explanation and the household's page in Chromium, with real gateways and time."""

import contextlib
import io
import re
from datetime import date

import pytest
import zxingcpp
from PIL import Image
from playwright.sync_api import expect

from flexmeter_host.aggregator.programme import events, homes
from flexmeter_host.aggregator.results import outcomes
from flexmeter_host.household import links
from flexmeter_host.settlement import periods
from flexmeter_host.settlement.terms import Terms
from support import browsing, dashboard, late_news, settling
from support.street import DAY, HOUR, NOON, Street

pytestmark = pytest.mark.long

expect.set_options(timeout=60_000)
PHONE = 360


@pytest.fixture(scope="module")
def settled(tmp_path_factory):
    """Friday's `less` and Saturday's `more` have run and are settled. No home shares intervals."""
    with Street(tmp_path_factory.mktemp("street") / "fleet.db", NOON + 9 * HOUR) as street:
        capped = street.add("h1", baseline={"adjust": "multiplicative", "cap_pct": 20})
        learning = street.add("h2", baseline={"method": "thermal"})
        less = street.call("less", NOON + 10 * HOUR)
        more = street.call("more", NOON + 14 * HOUR, direction="increase")
        capped.factor = 1.5
        street.run_until(less.end + HOUR)
        capped.factor = 1
        street.run_until(more.start)
        capped.factor = learning.factor = 3
        street.run_until(more.end + HOUR)
        prices = settling.prices(*["0.3"] * 4, *["-0.2"] * 5, hour=4 * 24 + 22)
        street.now_s += DAY
        days = date(2022, 3, 11), date(2022, 3, 12)
        periods.close(street.db, Terms(*days, dashboard.TZ, settling.HOURLY, prices))
        yield street


@contextlib.contextmanager
def opened(browser, street, width, refusals=(), **options):
    options |= {"timezone_id": "America/Los_Angeles", "viewport": {"width": width, "height": 740}}
    with dashboard.serving(street.db) as api, browser.new_context(**options) as context:
        page, errors, urls = context.new_page(), [], []
        page.on("console", lambda line: line.type == "error" and errors.append(line.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("request", lambda request: urls.append(request.url))
        page.clock.install()
        page.origin, page.urls = api.origin, urls
        yield page, page.locator("main")
    assert [text for text in errors if not any(str(each) in text for each in refusals)] == []
    assert all(url.startswith(api.origin) for url in urls)


def open_link(page, street, home):
    key = links.make(street.db, [home], replace=True)[home]
    page.goto(links.address(page.origin, key, None))
    return key


def press(page, name):
    browsing.press(page, name, exact=False)


def shows(part, *texts):
    for text in texts:
        expect(part).to_contain_text(text)


def fits(page):
    """Neither the page nor a cell is wider than its room."""
    parts = "[...document.querySelectorAll('html, tbody td')]"
    return page.evaluate(f"{parts}.every(each => each.scrollWidth <= each.clientWidth)")


def test_the_operator_can_follow_a_payment_from_the_days_to_the_money(browser, settled):
    with opened(browser, settled, 1280) as (page, main):
        page.goto(f"{page.origin}/#/homes/h1/events/less")
        days = page.get_by_role("table", name="The days behind the baseline").locator("tbody tr")
        expect(days.first).to_have_text(re.compile(r"Thu 10 Mar 2022.* kWh.* kWhtaken"))
        expect(days.filter(has_text="taken")).to_have_count(4)
        shows(main, "/ 4", "capped at 20%", "multiplied by 1.200", "23:00–00:00", "at those prices")
        page.goto(f"{page.origin}/#/homes/h1/events/more")
        shows(main, "latest 4 usable days", "the middle 2 are")
        expect(days.filter(has_text="taken")).to_have_count(2)
        expect(page.locator(".tile").first).to_have_text(re.compile(r"^Increase\d"))
        page.goto(f"{page.origin}/#/homes/h2/events/less")
        shows(main, "This home's usual day", "no second correction")
        page.goto(f"{page.origin}/#/settlement/2022-03-11")
        page.get_by_text("Show 9 prices").click()
        expect(page.get_by_role("table", name="Prices").locator("tbody tr").last).to_have_text(
            re.compile("Sat 12 Mar, 07:00–08:00−0.2$")
        )


def test_the_operator_prints_a_link_that_a_camera_reads_and_revokes_it(browser, settled):
    with opened(browser, settled, 1280, refusals=[410]) as (page, main):
        page.goto(f"{page.origin}/#/homes/h2")
        press(page, "Make a link")
        page.get_by_label("Language").select_option("cs")
        press(page, "Make a link")
        shows(page.locator(".letter"), "Namiřte")
        page.emulate_media(media="print")
        expect(main).to_be_hidden()
        (code,) = zxingcpp.read_barcodes(Image.open(io.BytesIO(page.screenshot())))
        page.emulate_media(media="screen")
        press(page, "Close")
        phone = page.context.new_page()
        phone.goto(code.text)
        shows(phone.locator("main"), "Domácnost h2")
        press(page, "Revoke")
        press(page, "Revoke")
        shows(main, "This home has no link")
        phone.clock.fast_forward(10_000)
        shows(phone.locator("main"), "Tento odkaz nefunguje")
        expect(phone.locator("main")).not_to_contain_text("h2")


def test_a_household_reads_its_results_and_statement_in_both_languages(browser, settled):
    with opened(browser, settled, PHONE, locale="cs-CZ") as (page, main):
        key = open_link(page, settled, "h1")
        shows(main, "Žádali jsme o zvýšení", "Náleží vám")
        shows(page.locator("footer"), "rodilý mluvčí")
        page.get_by_role("link", name="23:00–00:00").click()
        shows(main, "číslem 1,200", "zprůměrují 4 prostřední dny", "příliš vysoký", "Cena za kWh")
        assert fits(page)
        page.get_by_role("link", name="English").click()
        shows(main, "multiplied by 1.200", "the middle 4 are", "From energy to money")
        assert fits(page)
        page.get_by_role("link", name="All events and statements").click()
        page.get_by_role("link", name="Fri 11 Mar 2022 to").click()
        shows(main, "Paid: 2 of 2 events", "For using")
        assert not any(key in url.partition("#")[0] for url in page.urls)


def test_sitting_out_is_unconfirmed_until_the_gateway_answers(browser, tmp_path):
    with Street(tmp_path / "fleet.db") as street:
        home = street.add("h1", days=10)
        first, second, third = (street.call(f"e{n}", NOON + n * 1800, 0.25) for n in (1, 2, 3))
        street.call("e4", NOON + 3 * HOUR)
        street.run_for(120)
        with opened(browser, street, PHONE, refusals=[409, "ERR_FAILED"]) as (page, main):

            def at(time_s):
                street.run_until(time_s)
                page.clock.fast_forward(10_000)

            open_link(page, street, "h1")
            card = page.locator("li.card").first
            at(first.start + 120)
            shows(card, "Running now")
            assert home.site.pump.blocked
            home.unplug()
            press(page, "Sit this one out")
            shows(page.locator("dialog"), "already begun")
            press(page, "Yes, sit it out")
            at(first.start + 240)
            shows(card, "Unconfirmed")
            assert home.site.pump.blocked
            home.plug_in()
            at(first.start + 420)
            shows(card, "has confirmed it")
            assert not home.site.pump.blocked

            at(second.start)
            shows(card, "14:00–14:15")
            press(page, "Sit this one out")
            at(second.end)
            press(page, "Yes, sit it out")
            shows(page.locator("dialog"), "This event has ended")
            assert outcomes.find(street.db, event="e2").items[0].role == "participant"
            press(page, "Go back")

            home.unplug()
            shows(card, "14:30–14:45")
            press(page, "Sit this one out")
            page.route("**/api/**", lambda route: route.abort())
            press(page, "Yes, sit it out")
            shows(page.locator("dialog"), "may not have reached it")
            shows(page.locator("#banner"), "may be out of date")
            page.unroute("**/api/**")
            press(page, "Yes, sit it out")
            shows(card, "Unconfirmed")
            events.cancel(street.db, "e4")
            at(third.end + 900)
            shows(card, "cancelled for your home. Unconfirmed")
            home.plug_in()
            at(third.end + 1200)
            expect(card).not_to_contain_text("Unconfirmed")
            assert outcomes.report(street.db, "e3", "h1").control.asked
            shows(page.locator("li.card").nth(1), "may have steered your heat pump all the same")


@pytest.mark.parametrize(
    ("hears", "badge", "czech"),
    [("after", "Acted all the same", "přesto řídila"), ("during", "May have acted", "až po")],
)
def test_a_rest_day_that_came_too_late_is_not_shown_as_no_event(
    browser, tmp_path, hears, badge, czech
):
    with Street(tmp_path / "fleet.db") as street:
        event, household = late_news.miss(street, "resting", hears)
        with opened(browser, street, 1280, locale="cs-CZ") as (page, main):
            for route in (f"/events/{event}", f"/homes/{household.home}"):
                page.goto(f"{page.origin}/#{route}")
                shows(main, badge)
            page.goto(f"{page.origin}/#/homes/{household.home}/events/{event}")
            shows(main, "steered the heat pump")
            open_link(page, street, household.home)
            shows(main, "den odpočinku", czech)


def test_a_control_home_that_acted_is_not_said_to_have_no_report(browser, tmp_path):
    with Street(tmp_path / "fleet.db") as street:
        gateway, _ = (street.add(name, days=10) for name in "ab")
        made = street.call("e", late_news.START, hours=0.5)
        street.run_for(120)
        gateway.unplug()
        homes.set_control(street.db, ["a"])
        street.run_until(made.start + 960)
        gateway.plug_in()
        street.run_until(made.end + HOUR)
        with opened(browser, street, 1280) as (page, main):
            page.goto(f"{page.origin}/#/events/e")
            shows(main, "Acted all the same", "No usable report", "is left out")
            open_link(page, street, "a")
            shows(main, "only measured", "steered your heat pump all the same")
