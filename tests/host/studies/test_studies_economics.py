"""Shared savings and rebates, on figures worked by hand and on fleets whose true load is known."""

from dataclasses import replace

import numpy as np
import pytest

from flexmeter.settings import Settings
from flexmeter_host.backtest.windows import Windows
from flexmeter_host.baseline import assess_homes
from flexmeter_host.errors import InputError
from flexmeter_host.settlement.savings import QuadraticCost
from flexmeter_host.studies.economics import (
    Behaviour,
    Line,
    Rebate,
    fit_rebates,
    rebate_study,
    sharing_study,
)
from flexmeter_host.studies.economics.customers import CUSTOMERS, play
from flexmeter_host.studies.economics.energies import Energies, measure, named_methods
from flexmeter_host.studies.economics.payments import Payments
from flexmeter_host.studies.economics.rebates import Bill, bills_of
from flexmeter_host.studies.economics.sharing_report import leader
from support.made_fleet import DAY_S, HOUR_S, START_S, during, event, made_fleet

SQUARE, FLAT = QuadraticCost(1.0, 0.0, 0.0), QuadraticCost(0.0, 1.0, 0.0)
HALF = Behaviour(reduction=0.5)
RANKED = ("low2of6", "low4of6", "mid4of6", "high4of6", "high2of6")


def played(customers, baseline_kwh, true_kwh, cost=SQUARE, behaviour=HALF):
    return play(
        customers, np.array(baseline_kwh, float), np.array(true_kwh, float), cost, behaviour
    )


def steady(events=(), days=28, **more):
    """Home `hN` always draws N + 1 kW, so every method is exact."""
    fleet = made_fleet(events, days=days, homes=3, **more)
    fleet.load.values[:] = 1000, 2000, 3000
    return fleet


def test_naive_customers_by_hand():
    # Loads of 2 and 3 are left, so a kWh costs 7 at the baseline and 5 at the load.
    run = played("naive", [[5, 2]], [[4, 6]])
    assert run.paid == pytest.approx([5 * 7 - 2 * 5])
    assert run.deserved == pytest.approx([(4 * 7 - 2 * 5) + (6 * 7 - 3 * 5)])
    assert (run.cost[0], run.saving[0], run.perceived_saving[0]) == (100, 75, 24)
    assert (run.profit(0.2), run.break_even_share) == (70, 3)


def test_a_rational_home_sits_out_when_its_baseline_is_too_low():
    run = played("rational", [[5, 2, 2]], [[4, 6, 2]], FLAT)
    assert run.shed_kwh[0] == 3 and run.taking_part[0] == pytest.approx(2 / 3)
    assert (run.paid[0], run.deserved[0]) == (4, 3)


def test_an_adaptive_home_follows_paid_over_deserved():
    behaviour = Behaviour(reduction=0.2, learning_events=2, memory=0.75)
    run = played("adaptive", [[11], [12], [10], [10], [10]], [[10]] * 5, FLAT, behaviour)
    # The ratios 1.5 and 2 start it at 1.75. Two ratios of 1 then give 1.5625 and 1.421875.
    assert run.shed_kwh == pytest.approx([2, 2, 3.5, 3.5 * 1.5625, 3.5 * 1.5625 * 1.421875])


def test_adaptive_homes_stay_between_nothing_and_everything():
    behaviour = Behaviour(learning_events=1)
    run = played("adaptive", [[30, 5, 1]] * 4, [[10, 10, 0]] * 4, FLAT, behaviour)
    assert run.shed_kwh == pytest.approx([4, 10, 10, 10])
    assert run.taking_part == pytest.approx([1, 2 / 3, 2 / 3, 2 / 3])


def test_a_gap_neither_pays_nor_teaches():
    behaviour = Behaviour(learning_events=1)
    run = played("adaptive", [[11], [np.nan], [10]], [[10]] * 3, FLAT, behaviour)
    assert run.shed_kwh == pytest.approx([2, 0, 3]) and run.paid[1] == 0


def test_exports_are_not_shed_and_save_nothing():
    run = played("naive", [[-8, 2]], [[-8, 2]])
    assert (run.shed_kwh[0], run.paid[0], run.saving[0]) == (1, 0, 0)


def test_baselines_are_the_gateways_own_for_each_audience():
    events = [event(15), event(16, 6, 1), event(17, 23, 2)]
    fleet = made_fleet(events, days=21, homes=3)
    fleet = replace(fleet, audiences={"d15h17": frozenset({"h0"})}).with_controls(["h2"])
    windows = Windows(*np.array([(each.start, each.slots) for each in events]).T)
    methods = named_methods(["thermal", "ceps", Settings({"method": "ema", "adjust": "additive"})])
    found = measure(fleet, windows, list(methods.items()))
    assert list(methods) == ["thermal", "ceps", "ema+additive"]
    assert np.isnan(found.load_kwh[:, 2]).all()
    for home, own in enumerate((events, events[1:])):
        inputs = replace(fleet.select([f"h{home}"]).inputs, events=own)
        for name, settings in methods.items():
            wanted_wh = [r.baseline_wh for r in assess_homes(inputs, fleet.calendar, settings)]
            assert 1000 * found.baselines_kwh[name][home:, home] == pytest.approx(wanted_wh, abs=2)


def test_an_exact_baseline_pays_the_share_of_the_saving():
    study = sharing_study(steady(), ["mid4of6"], cost=SQUARE, count=7)
    for customers in CUSTOMERS:
        run = study.runs[customers]["mid4of6"]
        assert run.saving == pytest.approx([18**2 * 0.36] * 7)
        assert run.paid == pytest.approx(run.saving) and run.deserved == pytest.approx(run.saving)


def test_a_higher_baseline_pays_more_and_draws_more_homes():
    study = sharing_study(made_fleet(), RANKED, hours="17-19")
    paid = [study.runs["naive"][method].paid.sum() for method in RANKED]
    taking_part = [study.runs["rational"][method].taking_part.mean() for method in RANKED]
    assert paid == sorted(paid) and taking_part == sorted(taking_part)
    assert study.follows(paid)[0] == pytest.approx(1)
    assert np.isnan(study.follows([1.0] * 5)).all()
    assert study.best("naive", 0.1) == "low2of6"
    assert [leader(-0.9, 0.3), leader(0.1, 0.8)] == ["bias", "accuracy"]
    assert leader(0.9, 0.8) == leader(0.4, 0.0) == "neither more clearly"


def test_made_up_events_avoid_real_ones_and_repeat_with_the_seed():
    fleet = made_fleet([event(day, 6) for day in (20, 22, 30)])

    def days(**terms):
        starts_s = sharing_study(fleet, ["ema"], **terms).energies.windows.starts_s
        return ((starts_s - START_S) // DAY_S).tolist()

    assert {21, 23} <= set(days()) and not {20, 22, 30} & set(days())
    assert days(count=8) == sorted(days(count=8)) != days(count=8, seed=1)


def test_methods_are_compared_on_the_same_homes():
    fleet = made_fleet()
    fleet.load.values[: 20 * 96, 0] = np.nan
    fleet = replace(fleet, inputs=replace(fleet.inputs, temperature=None))
    found = sharing_study(fleet, ["smoothing", "mid4of6", "thermal"]).energies
    assert found.left_out == ("thermal",)
    assert all((~np.isnan(kwh) == found.counted).all() for kwh in found.baselines_kwh.values())
    assert set(found.counted.sum(axis=1)) == {5, 6}


def test_a_bill_by_hand():
    windows = Windows(np.array([START_S]), np.array([8]))
    proxy = Energies(windows, np.array([[4.0, 6, np.nan]]), {"m": np.array([[8.0, 2, np.nan]])})
    (bill,) = bills_of(proxy, [0.5], [Rebate.flat(2, 1)])["m"]
    # Reductions are truly 2 and 3, and seem 6 and -1.
    assert bill == Bill(paid=13, ideal=5 + 7, misplaced=8 + 7, shown_kw=2.5, true_kw=2.5)
    assert (bill.payment_error, bill.cost_per_kw) == (1, 5.2)
    assert np.isnan(replace(bill, shown_kw=-1).cost_per_kw)


def test_the_impact_of_real_events_goes_on_their_proxies():
    events = [event(2), event(15), event(16, 6, 1), event(18, direction="increase"), event(26)]
    fleet = steady(events)
    fleet = replace(fleet, audiences={"d16h6": frozenset({"h0"})})
    during(fleet, events[1])[:] *= 0.75
    during(fleet, events[2])[:, 0] *= 0.5
    study = rebate_study(fleet, Rebate.flat(2), ["mid4of6"])
    assert study.skipped == ["d2h17"] and study.impacts == pytest.approx([0.25, 0.5, 0])
    hours = (study.proxy.windows.starts_s - START_S) // HOUR_S
    assert hours.tolist() == [14 * 24 + 17, 14 * 24 + 6, 20 * 24 + 17]
    assert [bill.paid for bill in study.bills["mid4of6"]] == pytest.approx([6, 1, 0])
    assert [bill.cost_per_kw for bill in study.bills["mid4of6"][:2]] == pytest.approx([4, 2])
    assert study.total("mid4of6").misplaced == pytest.approx(0)
    assert study.shown_impact("mid4of6") == pytest.approx(3.5 / 25)


def test_the_highest_proxy_comes_after_the_event_before():
    fleet = steady([event(15), event(22)])
    for day, factor in ((14, 3), (17, 2)):
        fleet.load.values[day * 96 : (day + 1) * 96] *= factor
    study = rebate_study(fleet, Rebate.flat(1), ["mid4of6"], proxy="highest")
    assert ((study.proxy.windows.starts_s - START_S) // DAY_S).tolist() == [14, 17]


def test_a_proxy_keeps_the_wall_clock_across_a_clock_change():
    start_s = START_S + 63 * DAY_S  # Monday, 11 March; the clocks change on the 31st
    fleet = steady([event(63 + 21, 15)], tz="Europe/Prague", start_s=start_s)
    study = rebate_study(fleet, Rebate.flat(1), ["mid4of6"])
    assert study.proxy.windows.starts_s.tolist() == [start_s + 18 * DAY_S + 16 * HOUR_S]


def test_the_fit_finds_each_events_rule():
    kwh = np.random.default_rng(0).normal(0.5, 2, 200)
    rules = {"a": Rebate(Line(4.5, 0.05)), "b": Rebate(Line(3), Line(1))}
    paid = {name: np.column_stack([kwh, rule(kwh).round(2)]) for name, rule in rules.items()}
    fits = fit_rebates(Payments(paid | {"few": np.array([[1.0, 4], [0, 0]])}))
    for name, rule in rules.items():
        assert fits.of(name)(kwh) == pytest.approx(rule(kwh), abs=0.003)
        assert fits.events[name].r2 > 0.9999
    assert fits.overall.r2 < 0.99
    assert fits.of("few") is fits.of("other") is fits.rebate
    with pytest.raises(InputError, match="needs 3 payments"):
        fit_rebates(Payments({"a": np.array([[1.0, 2]] * 5)}))


def test_too_little_data_says_how_much_is_needed():
    with pytest.raises(InputError, match=r"needs 6 days without events .* there are 2"):
        sharing_study(made_fleet(days=10), ["mid4of6"])
    with pytest.raises(InputError, match="needs 1 day without events"):
        rebate_study(made_fleet(days=1), Rebate.flat(1), impact=0.2)
    with pytest.raises(InputError, match="in the 14 days before it"):
        rebate_study(made_fleet([event(day) for day in range(9)], days=9), Rebate.flat(1))
    idle = steady()
    idle.load.values[:] = 0
    with pytest.raises(InputError, match="draw no power"):
        sharing_study(idle, ["ema"])
