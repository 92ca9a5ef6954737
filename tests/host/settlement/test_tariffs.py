"""Each tariff against figures worked by hand, and each reason for not paying."""

from dataclasses import replace
from decimal import ROUND_HALF_UP, Decimal
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexmeter.messages import encode
from flexmeter_host.aggregator.ingest.validate import decode
from flexmeter_host.errors import InputError
from flexmeter_host.settlement.lines import Claim, event_lines
from flexmeter_host.settlement.money import rounded
from flexmeter_host.settlement.prices import Prices
from flexmeter_host.settlement.records import REASONS
from flexmeter_host.settlement.savings import QuadraticCost, incentive
from flexmeter_host.settlement.tariffs import Span
from support.fleet import event, report
from support.settling import HOURLY, REBATE, SHARED, amounts, prices

DOWN, UP = event(), event(direction="increase")
FLAT = prices(*["0.2"] * 5)


def settle(tariff, *reports, prices=None):
    claims = [Claim(r["home"], None, 1, decode("report", r["home"], encode(r))) for r in reports]
    span = Span(*(reports[0][key] for key in ("event", "start", "end", "direction")))
    lines = event_lines(span, claims, tariff, prices or Prices())
    for line in lines:
        assert line.amount == line.credit - line.penalty + line.waived
        assert line.reason in REASONS
    return lines


def money(line):
    return line.reason, *map(str, (line.credit, line.penalty, line.waived, line.amount))


def rebound(baseline_w, actual_w, first=0):
    slots = {"first": first, "baseline_w": baseline_w, "actual_w": actual_w}
    energy_wh = round((sum(actual_w[first:]) - sum(baseline_w[first:])) / 4)
    return {"rebound": {"status": "closed", **slots}, "rebound_wh": energy_wh}


@given(st.integers(-(10**12), 10**12), st.integers(0, 6))
def test_rounding_is_that_of_a_spreadsheet(halves, decimals):
    exact = (Decimal(halves) / 2).scaleb(-decimals - halves % 3)
    expected = exact.quantize(Decimal(1).scaleb(-decimals), ROUND_HALF_UP) + 0
    assert str(rounded(Fraction(exact), decimals)) == str(expected)


def test_an_amount_beyond_a_spreadsheets_digits_is_refused():
    assert str(rounded(Fraction(10**15 - 1, 100), 2)) == "9999999999999.99"
    with pytest.raises(InputError, match="check the tariff's units"):
        rounded(Fraction(10**13), 2)


def test_rebate():
    # 1.6, 0.02, 0.019, 0 and -0.5 kWh at 0.25
    loads_w = {"a": 400, "half": 1980, "below": 1981, "same": 2000, "more": 2500}
    reports = [report(home, DOWN, 2000, actual_w) for home, actual_w in loads_w.items()]
    expected = {
        "a": ("paid", "0.40"),
        "half": ("paid", "0.01"),
        "below": ("nothing_due", "0.00"),
        "same": ("no_delivery", "0.00"),
        "more": ("no_delivery", "0.00"),
    }
    assert amounts(settle(REBATE, *reports)) == expected
    charging = replace(REBATE, allow_negative=True)
    assert amounts(settle(charging, *reports)) == expected | {"more": ("charged", "-0.13")}


def test_a_half_that_floats_would_round_down():
    tariff = replace(REBATE, rate_per_kwh=Decimal("1.005"))
    assert amounts(settle(tariff, report("a", DOWN, 2000, 1000))) == {"a": ("paid", "1.01")}


def test_an_increase_has_its_own_rate_or_none():
    reports = report("a", UP, 1000, 3000), report("b", UP, 1000, 500)
    assert {line.reason for line in settle(REBATE, *reports)} == {"direction_not_paid"}
    assert {line.reason for line in settle(SHARED, *reports)} == {"direction_not_paid"}
    lines = settle(replace(REBATE, increase_rate_per_kwh=Decimal("0.05")), *reports)
    assert amounts(lines) == {"a": ("paid", "0.10"), "b": ("no_delivery", "0.00")}
    assert [line.delivered_wh for line in lines] == [2000, -500]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        # Credit: 2 kWh × 0.30 + 1 kWh × 0.50. Penalty: 1.5 kWh × 0.20 + 0.5 kWh × 0.10.
        ({}, ("paid", "1.10", "0.35", "0.00", "0.75")),
        ({"rebound_hours": 1}, ("paid", "1.10", "0.30", "0.00", "0.80")),
        ({"rebound_factor": Decimal(0)}, ("paid", "1.10", "0.00", "0.00", "1.10")),
        ({"rebound_factor": Decimal(4)}, ("nothing_due", "1.10", "1.40", "0.30", "0.00")),
        (
            {"rebound_factor": Decimal(4), "allow_negative": True},
            ("charged", "1.10", "1.40", "0.00", "-0.30"),
        ),
    ],
)
def test_hourly_prices(changes, expected):
    after = rebound([1000] * 6, [0, 3000, 3000, 3000, 2000, 2000], first=1)
    sent = report("a", event(hours=2), 2000, [0] * 4 + [1000] * 4, **after)
    market = prices("0.30", "0.50", "0.20", "0.10", "9", "9")
    assert money(*settle(replace(HOURLY, **changes), sent, prices=market)) == expected


def test_an_event_off_the_hour_takes_each_slots_price():
    # 0.5 kWh × 0.30 + 1.5 kWh × 0.50, and a rebound of 0.15 kWh × 0.20
    sent = report("a", event(hour=17.75, hours=1.25), 2000, [0, 0, 0, 0, 2000])
    market = prices("0.30", "0.50", *["0.20"] * 4)
    assert money(*settle(HOURLY, sent, prices=market)) == ("paid", "0.90", "0.03", "0.00", "0.87")


def test_negative_prices():
    market = prices("-0.10", *["0.20"] * 4)
    # 2 kWh more at -0.10, and then 0.5 kWh less at 0.20
    boost = report("a", UP, 1000, 3000, **rebound([1000, 1000], [0, 0]))
    assert money(*settle(HOURLY, boost, prices=market)) == ("paid", "0.20", "-0.10", "0.00", "0.30")
    shed, defiant = settle(HOURLY, report("a", DOWN), report("b", DOWN, 0, 3000), prices=market)
    assert money(shed) == ("nothing_due", "-0.16", "0.03", "0.19", "0.00")
    assert money(defiant) == ("no_delivery", "0.00", "0.00", "0.00", "0.00")


def test_an_unknown_rebound_is_not_taken_as_none():
    reports = (
        report("a", DOWN, stage="provisional"),
        report("b", DOWN, rebound={"status": "missing_data"}, rebound_wh=None),
    )
    assert amounts(settle(HOURLY, *reports, prices=FLAT)) == {
        "a": ("provisional", "0.00"),
        "b": ("rebound_unknown", "0.00"),
    }
    early, _ = lines = settle(REBATE, *reports)
    assert amounts(lines) == dict.fromkeys("ab", ("paid", "0.40"))
    assert early.flags == ("provisional",)


def test_shared_savings():
    # B = 10 and L = 5, so c(B) = 15 and c(L) = 6.5: a kWh costs 1.5 and 1.3. The incomplete home
    # is in neither sum, and the one that used more is in both.
    lines = settle(
        SHARED,
        report("a", DOWN, 5000, 1000),  # 0.5 × (5 × 1.5 - 1 × 1.3)
        report("b", DOWN, 4000, 2000),  # 0.5 × (4 × 1.5 - 2 × 1.3)
        report("c", DOWN, 1000, 2000),
        report("d", DOWN, 9000, [0, 0, 0, None]),
    )
    assert amounts(lines) == {
        "a": ("paid", "3.10"),
        "b": ("paid", "1.70"),
        "c": ("no_delivery", "0.00"),
        "d": ("incomplete", "0.00"),
    }


def test_shared_savings_at_the_edges_of_the_formula():
    # Every pump off: half of c(10) - c(0) = 12, by baseline.
    off = settle(SHARED, report("a", DOWN, 6000, 0), report("b", DOWN, 4000, 0))
    assert amounts(off) == {"a": ("paid", "3.60"), "b": ("paid", "2.40")}
    assert amounts(settle(SHARED, report("a", DOWN, 500, -100))) == {"a": ("no_cost", "0.00")}
    assert amounts(settle(SHARED, report("a", DOWN, 0, 0))) == {"a": ("no_cost", "0.00")}
    # The fleet used more, and a kWh went from 1.5 to 2.35: 0.5 × (5 × 1.5 - 4 × 2.35)
    helper, _ = settle(SHARED, report("a", DOWN, 5000, 4000), report("b", DOWN, 5000, 16000))
    assert money(helper) == ("nothing_due", "-0.95", "0.00", "0.95", "0.00")


@given(st.lists(st.tuples(st.integers(1, 50), st.integers(0, 50)), min_size=1, max_size=6))
def test_where_all_reduce_the_shares_sum_to_the_share_of_the_saving(homes):
    pairs = [(Fraction(less + load), Fraction(load)) for less, load in homes]
    cost, share = QuadraticCost(Fraction(1, 7), Fraction(2), Fraction(5)), Fraction(3, 10)
    sums = [sum(side) for side in zip(*pairs, strict=True)]
    paid = sum(incentive(share, *pair, cost.unit_costs(*sums)) for pair in pairs)
    assert paid == share * cost.saving(*sums)


def test_the_formula_takes_floats():
    costs = QuadraticCost(0.1, 0.2, 3.0).unit_costs(10.0, 5.0)
    assert incentive(0.5, 5.0, 1.0, costs) == pytest.approx(3.1)


def adjusted(home, factor, flags):
    window = {"outcome": "multiplicative", "factor_ppm": round(factor * 1e6)}
    changes = {"window": window, "unadjusted_w": [1000] * 4, "quality": {"flags": flags}}
    return report(home, DOWN, round(1000 * factor), 0, **changes)


def test_an_implausible_baseline_is_not_paid_unless_a_cap_held_it():
    window = {"outcome": "additive", "offset_w": 2_000_000}
    lines = settle(
        REBATE,
        adjusted("high", 2.5, ["implausible_factor"]),
        adjusted("unflagged", 0.4, []),
        adjusted("edge", 2, []),
        adjusted("capped", 1.2, ["implausible_factor", "=1+1"]),
        report("huge", DOWN, 2_001_000, 0, window=window, unadjusted_w=[1000] * 4),
    )
    assert amounts(lines) == {
        "high": ("implausible_factor", "0.00"),
        "unflagged": ("implausible_factor", "0.00"),
        "edge": ("paid", "0.50"),
        "capped": ("paid", "0.30"),
        "huge": ("implausible_baseline", "0.00"),
    }
    assert lines[3].flags == ("implausible_factor",)


@pytest.mark.parametrize("status", ["not_enough_days", "no_temperature"])
def test_no_baseline_means_no_figure(status):
    sent = report("a", DOWN, status=status, rebound={"status": "no_baseline"}) | {"baseline_w": []}
    sent |= dict.fromkeys(("baseline_wh", "reduction_wh", "low_wh", "high_wh", "rebound_wh"))
    (line,) = settle(REBATE, sent)
    assert (line.reason, line.delivered_wh, line.amount) == (status, None, 0)
