"""Pre-heat from the report to the payment, the rule's settings, and netting over a period."""

from dataclasses import replace
from decimal import Decimal

import pytest

from flexmeter.messages import encode
from flexmeter_host.aggregator.ingest.validate import Refused, decode
from flexmeter_host.aggregator.results import outcomes, totals
from flexmeter_host.errors import InputError
from flexmeter_host.settlement import closed, export, holds, periods, rules
from flexmeter_host.settlement.tariff_file import parse_tariff
from support.cli import flexmeter
from support.fleet import MONDAY, deliver, event, report
from support.settling import DAY, HOURLY, REBATE, amounts, past_event, prices, terms

NETTED = replace(REBATE, net_over_period=True)


def heated(home, made, actual_w=(3000,) * 4, **changes):
    """1.6 kWh less in the event, 150 Wh of rebound, and by default 1 kWh more before it."""
    preheat = {"baseline_w": [2000] * len(actual_w), "actual_w": list(actual_w)}
    preheat_wh = None if None in actual_w else sum(w - 2000 for w in actual_w) // 4
    own = {"settings": {"preheat_slots": 4}, "preheat": preheat, "preheat_wh": preheat_wh}
    return report(home, made, **own | changes)


@pytest.fixture
def made(db, clock):
    made = past_event(db)
    clock.now_s = MONDAY + 30 * DAY
    return made


def test_net_energy_is_less_preheat_in_every_total(db, made):
    gap = heated("c", made, [3000, None, 3000, 3000])
    deliver(db, "report", heated("a", made), heated("b", made, [2400, 2400]), gap)
    total, (day,) = totals.of_event(db, "e"), totals.by_period(db, "day", "UTC")
    homes = totals.sum_of_homes(totals.by_home(db).items)
    for energy in (total.energy, day.energy, homes):
        assert (energy.preheat_wh, energy.net_wh) == (1200, 4800 - 450 - 1200)
    assert total.counts.no_preheat == day.counts.no_preheat == homes.no_preheat == 1
    assert total.preheat_w == [1000, 1000, 1400, 1400]
    assert [each.preheat_wh for each in outcomes.find(db)] == [1000, 200, None]


def test_the_commands_add_a_last_column_and_say_where_no_rebound_was_found(sqlite_db, clock):
    db, made = sqlite_db, past_event(sqlite_db)
    clock.now_s = MONDAY + 30 * DAY
    where = "--database", db.engine.url.database
    deliver(db, "report", report("a", made, rebound={"status": "closed"}, rebound_wh=0))
    for command in (["totals"], ["reports"]):
        done = flexmeter(*command, *where)
        assert "preheat" not in done.stdout and "none found in 1 of" in done.stderr
    deliver(db, "report", heated("b", made))
    for by in ("event", "day", "home", "slot"):
        lines = flexmeter("totals", "--by", by, "--tz", "UTC", *where).stdout.splitlines()
        assert ",preheat_kw" in lines[0][-12:] and any(row.endswith(",1.000") for row in lines)


def test_the_hourly_tariff_charges_preheat_at_its_own_price(db, made):
    deliver(db, "report", heated("a", made), report("b", made), heated("c", made, [None] * 4))
    with pytest.raises(InputError, match="no price for 2022-03-07 16:00.*pre-heat needs"):
        periods.preview(db, terms(tariff=HOURLY, prices=prices("1", "0", "0", "0", "0")))
    periods.close(db, terms(tariff=HOURLY, prices=prices("0.3", "1", *"0000", hour=16)))
    settled = closed.load(db, "2022-03-07")
    assert amounts(settled.lines) == {
        "a": ("paid", "1.30"),
        "b": ("paid", "1.60"),
        "c": ("preheat_unknown", "0.00"),
    }
    assert [str(row[-1]) for row in export.rows_of(settled, "lines")][:2] == [
        "preheat_kwh",
        "1.000",
    ]


def test_a_late_report_finds_the_price_before_the_periods_first_hour(db, clock):
    made = past_event(db, hour=0)
    clock.now_s = MONDAY + 30 * DAY
    periods.close(db, terms(tariff=HOURLY, prices=prices("0.3", "1", *"0000", hour=-1)))
    longer = heated("b", made, [3000] * 5, settings={"preheat_slots": 5})
    deliver(db, "report", heated("a", made), longer)
    found = amounts(periods.preview(db, terms(1), with_lines=True).lines)
    assert found == {"a": ("paid", "1.30"), "b": ("no_price", "0.00")}


@pytest.mark.parametrize(
    "changes",
    [
        {"preheat_wh": -1000},
        {"preheat": None},
        {"settings": {"preheat_slots": 2}},
        {"settings": {"preheat_slots": "many"}},
        {"preheat": {"baseline_w": [2000], "actual_w": [None]}},
    ],
)
def test_a_preheat_that_does_not_add_up_is_set_aside(changes):
    with pytest.raises(Refused, match="preheat"):
        decode("report", "a", encode(heated("a", event(), **changes)))


def held(db):
    return {line.home: line.faults for line in holds.find(db)}


def test_a_preheat_that_no_home_can_have_is_held(db, made):
    deliver(db, "report", heated("a", made, [-9000] * 4))
    assert held(db) == {"a": ["impossible_preheat"]}


def test_the_rule_covers_the_settings_once_it_names_any(db, made):
    other = heated("b", made, settings={"preheat_slots": 4, "lookback_days": 9})
    deliver(db, "report", heated("a", made), other, report("c", made))  # c is of the first release
    assert any("mix settings" in each for each in periods.preview(db, terms()).period.warnings)
    for settings, homes in (
        ({"preheat_slots": 4}, "bc"),
        ({"preheat_slots": 4, "lookback_days": 9, "window_slots": 2}, "ac"),
        ({"preheat_slots": 0}, "ab"),
        (None, "ab"),
        ({"cap_pct": 20}, "ab"),
        ({}, ""),
    ):
        rules.set_rule(db, method="mid4of6", settings=settings)
        assert held(db) == {home: ["other_rule"] for home in homes}


@pytest.mark.parametrize(("actual_wh", "is_plain"), [(2000, True), (1400, False)])
def test_homes_that_plainly_preheat_are_warned_of(db, made, actual_wh, is_plain):
    window = {"outcome": "none", "actual_wh": actual_wh, "baseline_wh": 1000}
    deliver(db, "report", *(report(home, made, window=window) for home in "abc"))
    (week,), period = totals.by_period(db, "week", "UTC"), periods.preview(db, terms()).period
    for said in (totals.of_event(db, "e"), week, period):
        assert any("plainly pre-heat" in each for each in said.warnings) == is_plain


def test_a_settlement_on_a_preset_says_that_it_is_only_day_counts(db, made):
    deliver(db, "report", report("a", made, method="pjm"))
    assert any("only the day counts" in w for w in periods.preview(db, terms()).period.warnings)


def three_events(db, clock, **delivered_wh):
    """None is a report that has not come."""
    events = [past_event(db, f"e{hour}", hour=hour) for hour in (1, 9, 17)]
    clock.now_s = MONDAY + 30 * DAY
    for home, energies_wh in delivered_wh.items():
        for made, energy_wh in zip(events, energies_wh, strict=True):
            if energy_wh is not None:
                deliver(db, "report", report(home, made, 3000, 3000 - energy_wh))
    return events


def totals_of(statements):
    return [str(each.total) for each in statements]


def test_netting_sets_a_homes_events_against_each_other_and_never_charges(db, clock):
    three_events(db, clock, a=(2000, -800, 400), b=(-2000, 400, 800), c=(-400, 2000, -2000))
    assert totals_of(periods.preview(db, terms()).statements) == ["0.60", "0.30", "0.50"]
    period = periods.close(db, terms(tariff=NETTED))
    found = closed.load(db, period.id)
    assert totals_of(found.statements) == ["0.40", "0.00", "0.00"]
    assert [each.delivered_wh for each in found.statements] == [1600, -800, -400]
    assert [line.reason for line in found.lines][:3] == ["paid", "netted", "paid"]
    assert all(line.amount == line.credit - line.penalty + line.waived for line in found.lines)
    assert sum(each.amount for each in period.events) == period.total == Decimal("0.40")
    assert closed.terms(db, period.id).tariff == NETTED


def test_a_late_report_is_netted_within_its_own_period(db, clock):
    first, *_ = three_events(db, clock, a=(None, -800, 400), b=(None, 400, 400), c=(400, 0, 0))
    periods.close(db, terms(tariff=NETTED))
    own = past_event(db, "next", hour=24 + 9)
    late = [report("a", first, 3000, 1000), report("b", first, 1000, 3000)]
    deliver(db, "report", *late, report("a", own, 1000, 3000))
    period = periods.close(db, terms(1, tariff=NETTED))
    assert totals_of(closed.load(db, period.id).statements) == ["0.40", "-0.20", "0.00"]
    assert periods.preview(db, terms(2)).period.events == []


def test_netting_is_a_key_of_the_tariff_file_but_not_for_shared_savings():
    common = '"currency": "EUR", "net_over_period": true'
    assert parse_tariff(f'{{"kind": "rebate", "rate_per_kwh": 0.25, {common}}}') == NETTED
    with pytest.raises(InputError, match="net_over_period: shared_savings"):
        parse_tariff(f'{{"kind": "shared_savings", "share": 0.5, "a1": 1, {common}}}')
