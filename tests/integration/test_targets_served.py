"""A target met by real gateways, and asked for from the command line, the API and the browser."""

import csv
import time

import pytest
from playwright.sync_api import expect

from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.forecasts import fleet as forecasts
from flexmeter_host.aggregator.forecasts import offers
from flexmeter_host.aggregator.ingest import set_aside
from flexmeter_host.aggregator.programme import events, turns
from flexmeter_host.aggregator.results import delivery, outcomes, totals
from flexmeter_host.aggregator.targets import booking, choices, reserves
from flexmeter_host.aggregator.targets.choosing import choose
from flexmeter_host.household import agenda, links
from flexmeter_host.output.formats import iso_stamp
from support import dashboard, fleet
from support.browsing import fill, opened, press, says, visit
from support.cli import flexmeter
from support.street import HOUR, NOON, Street
from support.targets import SLOT, START, confirm, make_offers, parts, run_to, spans, wish


def blocked_minutes(street, until_s):
    """By home, the times at which its pump was blocked."""
    found = {name: [] for name in street.homes}
    while street.now_s < until_s:
        street.run_for(60)
        reserves.keep_on_target(street.db)
        for name, home in street.homes.items():
            found[name] += [street.now_s] * home.site.pump.blocked
    return found


@pytest.mark.long
def test_a_reserve_steps_in_for_a_gateway_that_is_lost(tmp_path):
    with Street(tmp_path / "fleet.db") as street:
        db, wanted = street.db, wish(1.6, 1.5, NOON + HOUR, follow=True, release_minutes=30)
        for name in "abcdefgh":
            street.add(name)
        street.run_for(SLOT)
        forecasts.ask(db, wanted.window)
        for topic, payload in offers.take_due(db):
            street.homes[topic.split("/")[2]].link.inbox.append((topic, payload))
        street.run_for(120)
        booking.book(db, "e", choose(db, wanted))
        blocked_minutes(street, wanted.start_s + SLOT + 360)
        lost = choices.of_event(db, "e").homes[0].home
        street.homes[lost].unplug()
        blocked = blocked_minutes(street, wanted.end_s + 2 * HOUR)

        called = [each for each in choices.of_event(db, "e").homes if each.reason == "called"]
        assert called[0].start_s == wanted.start_s + 3 * SLOT
        for each in called:
            outcome = parts(db)[each.home]
            assert outcome.counts and outcome.stage == "final" and not outcome.late
            assert blocked[each.home][0] == pytest.approx(each.start_s, abs=60)
            assert blocked[each.home][-1] == pytest.approx(each.end_s, abs=60)
        assert all(not blocked[name] for name in street.homes if name not in parts(db))
        assert all(slot.delivered_w > 1500 for slot in delivery.of_event(db, "e").slots[3:])
        assert not set_aside.find(db).items


def test_a_real_gateways_rebound_is_taken_off_before_its_final_report(tmp_path):
    with Street(tmp_path / "fleet.db") as street:
        db = street.db
        for name in "ab":
            street.add(name)
        made = street.call("e", NOON + SLOT, hours=1)
        street.run_until(made.start + 60)
        with db.write() as connection:
            turns.move_ends(connection, events.get(db, "e"), {"a": made.start + 2 * SLOT}, 0)
        street.run_until(made.start + 2 * SLOT - 60)
        street.homes["a"].factor = 2
        street.run_until(made.start + 3 * SLOT + 120)
        _, both, one, _ = delivery.of_event(db, "e").slots
        assert parts(db)["a"].stage == "provisional"
        assert (one.homes, one.heard, one.rebounding) == (2, 1, 0)
        assert one.delivered_w < both.delivered_w / 4
        assert not set_aside.find(db).items


def test_real_gateways_release_their_pumps_in_steps(tmp_path):
    with Street(tmp_path / "fleet.db") as street:
        db = street.db
        for name in "ab":
            street.add(name)
        made = street.call("e", NOON + SLOT, hours=0.5, release_minutes=30)
        blocked = blocked_minutes(street, made.end + 1.25 * HOUR)
        assert sorted(each.end_s for each in parts(db).values()) == [made.end, made.end + SLOT]
        for home, outcome in parts(db).items():
            assert blocked[home][-1] == pytest.approx(outcome.end_s, abs=60) and outcome.counts
            report = outcomes.report(db, "e", home)
            assert report.control.confirmed_s >= outcome.end_s - outcome.start_s - 120
            [entry] = agenda.of_home(db, links.Household(home, "key"))
            assert (entry.start_s, entry.end_s) == (report.start, report.end)
        assert totals.of_event(db, "e").rebound_w[0] < -500  # the home that is still held


def test_the_commands(tmp_path):
    wanted = wish(start_s=(int(time.time()) // 3600 + 5) * 3600)
    with Database(tmp_path / "fleet.db") as db:
        make_offers(db, wanted)

    def run(*arguments):
        done = flexmeter("events", *arguments, "--database", tmp_path / "fleet.db")
        return list(csv.DictReader(done.stdout.splitlines())), done

    window = "--start", iso_stamp(wanted.start_s), "--end", iso_stamp(wanted.end_s)
    asked = "choose", "e", *window, "--shed-pct", 100, "--release-minutes", 60, "--target-kw"
    previewed, done = run(*asked, 20, "--preview")
    assert "no event was created" in done.stderr and run("list")[0] == []
    refused = run(*asked, 900)[1]
    assert refused.returncode == 2 and "kW is firm in every slot" in refused.stderr
    assert run(*asked, 20)[0] == previewed == run("choices", "e")[0]
    [changed], _ = run("change", "e", "--target-kw", 30)
    assert (changed["for"], changed["release_minutes"]) == ("chosen", "60")
    assert all(float(row["firm_kw"]) >= 30 for row in run("choices", "e", "--slots")[0])
    assert len({row["end"] for row in run("receipts", "e")[0]}) > 1


def test_the_api(tmp_path):
    with Database(tmp_path / "fleet.db", fleet.Clock()) as db, dashboard.serving(db) as api:
        make_offers(db, wish())
        terms = {"target_kw": 20, "shed_pct": 100}
        asked = terms | {"start_s": START, "end_s": START + HOUR}
        preview = api.get("/targets/preview", params=asked).json()
        assert preview["shortfall"] is None and not events.find(db).items
        for bad in (
            {"target_kw": "nan"},
            {"release_minutes": 7},
            {"end_s": START},
            {"shed_pct": 101},
        ):
            assert api.get("/targets/preview", params=asked | bad).status_code in (400, 422)
        new = terms | {"id": "e", "start": iso_stamp(START), "end": iso_stamp(START + HOUR)}
        assert api.post("/targets", json=new | {"target_kw": 900}).status_code == 409
        assert api.post("/targets", json=new).json()["audience"] == "chosen"
        assert api.get("/events/e/choices").json()["homes"] == preview["homes"]
        for refused in ({"target_kw": None}, {"direction": "increase"}):
            assert api.patch("/events/e", json=refused).status_code == 409
        assert api.patch("/events/e", json={"release_minutes": 60}).json()["release_slots"] == 4
        assert max(spans(db).values()) > (0, 4)


@pytest.mark.long
def test_the_page_goes_from_a_forecast_to_an_event_and_its_reserves(tmp_path):
    expect.set_options(timeout=20_000)
    with Database(tmp_path / "fleet.db", fleet.Clock()) as db, dashboard.chromium() as browser:
        make_offers(db, wish(hours=2))
        with opened(browser, db) as page:
            main = visit(page, f"/forecast?start_s={START}&end_s={START + 2 * HOUR}&shed_pct=100")
            page.get_by_role("link", name="Meet a target").click()
            expect(page.locator("h1")).to_have_text("Meet a target")
            expect(page.get_by_label("For", exact=True)).to_be_visible()
            fill(page, target_kw="900")
            press(page, "Preview")
            expect(main).to_contain_text("A target of 900 kW is out of reach")
            fill(page, target_kw="20")
            page.get_by_label("Release after the end").select_option("120")
            press(page, "Preview")
            expect(main).to_contain_text("It takes over from homes at their limits")
            page.screenshot(path=tmp_path / "preview.png", full_page=True)
            assert not events.find(db).items
            press(page, "Create this event")
            fill(page, id="e")
            press(page, "Create event")
            expect(main).to_contain_text("Released in steps until 22:00")
            expect(main).to_contain_text("How the homes were chosen")
            press(page, "Change")
            fill(page, target_kw="15")
            press(page, "Save")
            says(page, "e is saved")
            confirm(db)
            called = run_to(db, 2, shed_w=900)
            page.reload()
            expect(main).to_contain_text("Live delivery")
            page.get_by_role("button", name="Called").click()
            expect(main).to_contain_text("It was next in the queue when delivery fell short")
            page.screenshot(path=tmp_path / "running.png", full_page=True)
            assert called
