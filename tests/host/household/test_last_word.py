"""A household is told that something is settled, or over, only where that is the last word."""

from dataclasses import replace

import pytest

from flexmeter_host.aggregator.programme import dispatch, events, homes
from flexmeter_host.household import links, overview, pages
from flexmeter_host.output.language import Language
from flexmeter_host.settlement import holds, payment, periods
from support import fleet, settling

CHANGED = "has changed since"
HOURLY = {"tariff": settling.HOURLY, "prices": settling.prices(*["0.2"] * 5)}


@pytest.fixture
def household(db):
    db.clock.now_s = fleet.MONDAY + 5 * settling.DAY
    homes.register(db, ["a"])
    return links.holder(db, links.make(db, ["a"])["a"], "page")


def latest(db, household):
    card = overview.of_home(db, household, Language(), 10, "").results[0]
    return " ".join(note.text for note in card.notes)


def explained(db):
    return str(payment.sections(db, "e", "a", Language()))


def test_a_late_report_is_not_shown_as_settled_for_nothing(db, household):
    event = settling.past_event(db)
    periods.close(db, settling.terms())
    assert "Settled so far: 0.00 EUR" in latest(db, household)
    fleet.deliver(db, "report", fleet.report("a", event))
    assert "Settled so far" in latest(db, household) and CHANGED in latest(db, household)
    periods.close(db, settling.terms(1))
    assert latest(db, household).endswith("Settled: 0.40 EUR")
    (section,) = pages.statement(db, household, "2022-03-08", Language()).sections
    assert "0 of 0" not in str(section)


@pytest.mark.parametrize(("terms", "matters"), [(HOURLY, True), ({}, False)])
def test_a_rebound_that_comes_later_is_a_change_where_it_is_priced(db, household, terms, matters):
    event = settling.past_event(db)
    fleet.deliver(db, "report", fleet.report("a", event, stage="provisional"))
    periods.close(db, settling.terms(**terms))
    fleet.deliver(db, "report", fleet.report("a", event))
    assert (CHANGED in explained(db)) == (CHANGED in latest(db, household)) == matters


def test_a_change_that_needed_no_correction_is_not_awaited_for_ever(db, household):
    event = settling.past_event(db)
    fleet.deliver(db, "report", fleet.report("a", event, stage="provisional"))
    periods.close(db, settling.terms())
    fleet.deliver(db, "report", fleet.report("a", event, baseline_w=2100, actual_w=500))
    assert CHANGED in explained(db)
    periods.close(db, settling.terms(1))
    assert CHANGED not in explained(db) + latest(db, household)


def test_the_operators_decisions_show(db, household):
    event = settling.past_event(db)
    fleet.deliver(db, "report", fleet.report("a", event, baseline_w=40_000))
    periods.close(db, settling.terms())
    assert "Settled so far" in latest(db, household) and CHANGED not in explained(db)
    holds.decide(db, "released", "e", ["a"], who="operator")
    assert CHANGED in explained(db)
    periods.close(db, settling.terms(1))
    assert latest(db, household).endswith("Settled: 9.90 EUR")
    holds.decide(db, "refused", "e", ["a"], who="operator")
    assert CHANGED in latest(db, household) and "refused it" in explained(db)


def test_a_netted_statements_energy_is_that_of_the_events_that_it_calls_paid(db, household):
    bad, good = settling.past_event(db, "bad", 10), settling.past_event(db)
    fleet.deliver(db, "report", fleet.report("a", bad, actual_w=2400), fleet.report("a", good))
    periods.close(db, settling.terms(tariff=replace(settling.REBATE, net_over_period=True)))
    page = pages.statement(db, household, "2022-03-07", Language())
    assert page.sections[0].blocks[0] == "Paid: 1 of 2 events, for 1.600 kWh."


def test_an_early_end_is_unconfirmed_until_the_gateway_answers(db, household):
    event = fleet.event(hour=5 * 24 + 1, hours=3)
    events.create(db, event)
    dispatch.take_due(db)
    fleet.deliver(db, "receipt", fleet.receipt("a"))
    db.clock.now_s = event.start + 60
    events.cancel(db, "e")
    db.clock.now_s = event.start + fleet.HOUR
    assert "may steer your heat pump by the earlier ones" in latest(db, household)
    fleet.deliver(db, "receipt", fleet.receipt("a", rev=2))
    assert "Unconfirmed" not in latest(db, household)
