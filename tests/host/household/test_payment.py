"""From kWh to money: each tariff's sum gives the line that was settled."""

from dataclasses import replace
from decimal import Decimal

import pytest

from flexmeter_host.aggregator.programme import homes
from flexmeter_host.household import links, overview
from flexmeter_host.output.document import Document, flattened
from flexmeter_host.output.language import Language
from flexmeter_host.settlement import payment, periods
from flexmeter_host.settlement.tariffs import Hourly
from support import fleet, settling
from support.cli import flexmeter


@pytest.fixture
def db(db):
    db.clock.now_s = fleet.MONDAY + 3 * settling.DAY
    homes.register(db, ["a", "b"])
    return db


def said(db, home="a", event="e"):
    found = payment.sections(db, event, home, Language())
    return " ".join(Document("", flattened(found)).text().split())


def test_a_rebate_and_its_correction(db):
    event = settling.past_event(db)
    fleet.deliver(db, "report", fleet.report("a", event))
    assert "in no statement yet" in said(db)
    periods.close(db, settling.terms())
    assert "1.600 kWh at 0.25 EUR per kWh 0.40 EUR Amount 0.40 EUR" in said(db)
    assert "changed since" not in said(db)
    fleet.deliver(db, "report", fleet.report("b", event, actual_w=1000))
    assert "has not confirmed" in said(db, "b") and "changed since" in said(db, "b")
    dearer = settling.Rebate(currency="EUR", rate_per_kwh=Decimal(9))
    periods.close(db, settling.terms(1, tariff=dearer))
    corrected = said(db, "b").partition("Corrected in the statement for Tue 8 Mar")[2]
    assert "1.000 kWh at 0.25 EUR per kWh 0.25 EUR" in corrected and "changed" not in corrected


def test_an_hourly_period_shows_its_prices_and_what_each_gave(db):
    event = settling.past_event(db, hours=2)
    fleet.deliver(db, "report", fleet.report("a", event))
    tariff = Hourly(currency="EUR", rebound_hours=1, rebound_factor=Decimal("0.5"))
    periods.close(db, settling.terms(tariff=tariff, prices=settling.prices("0.30", "0.125", "0.4")))
    for part in (
        "17:00–18:00 1.600 kWh 0.3 0.4800 18:00–19:00 1.600 kWh 0.125 0.2000 Sum 3.200 kWh 0.6800",
        "multiplied by 0.5",
        "19:00–19:30 0.150 kWh 0.4 0.0600",
        "at those prices 0.68 EUR For the rebound -0.03 EUR Amount 0.65 EUR",
    ):
        assert part in said(db)
    database = "--database", db.engine.url.database if db.is_sqlite else db.name
    shown = flexmeter("settle", "show", "2022-03-07", "--table", "prices", *database).stdout
    assert shown.splitlines()[2] == "2022-03-07,2022-03-07T18:00:00Z,2022-03-07T19:00:00Z,0.125,EUR"
    assert "Amount 0.65 EUR" in " ".join(
        flexmeter("homes", "explain", "a", "e", *database).stdout.split()
    )


def test_preheating_is_charged_at_its_own_price(db):
    preheat = {"baseline_w": [2000] * 4, "actual_w": [3000] * 4}
    told = {"settings": {"preheat_slots": 4}, "preheat": preheat, "preheat_wh": 1000}
    fleet.deliver(db, "report", fleet.report("a", settling.past_event(db), **told))
    prices = settling.prices("0.1", "0.5", *["0.2"] * 4, hour=16)
    periods.close(db, settling.terms(tariff=settling.HOURLY, prices=prices))
    assert "16:00–17:00 1.000 kWh 0.1 0.1000" in said(db)
    assert "0.80 EUR For the pre-heating and the rebound -0.13 EUR Amount 0.67 EUR" in said(db)


def test_netting_shows_where_a_bad_event_went(db):
    bad, good = settling.past_event(db, "bad", 10), settling.past_event(db)
    fleet.deliver(db, "report", fleet.report("a", bad, actual_w=2400), fleet.report("a", good))
    periods.close(db, settling.terms(tariff=replace(settling.REBATE, net_over_period=True)))
    assert (
        "-0.400 kWh at 0.25 EUR per kWh -0.10 EUR Not charged here, but set against the period's "
        "later events, if any 0.10 EUR Amount 0.00 EUR"
    ) in said(db, event="bad")
    assert "came out below zero -0.10 EUR Amount 0.30 EUR" in said(db)


def test_a_households_overview_has_the_amount_after_its_correction(db):
    event = settling.past_event(db)
    household = links.holder(db, links.make(db, ["a"])["a"], "page")
    periods.close(db, settling.terms())
    fleet.deliver(db, "report", fleet.report("a", event))
    periods.close(db, settling.terms(1))
    found = overview.of_home(db, household, Language(), 10, "")
    assert found.results[0].notes[-1].text == "Settled: 0.40 EUR"
    owed = [card.notes[0].text for card in found.statements]
    assert owed == ["Due to you: 0.40 EUR", "Due to you: 0.00 EUR"]
    assert links.revoke(db, ["a", "b"]) == ["a"]
