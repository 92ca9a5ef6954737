"""Totals by event, day, week and home, and the pool's rule."""

import math
from datetime import date

import pytest

from flexmeter.units import DAY_S
from flexmeter_host.aggregator.programme import events, homes
from flexmeter_host.aggregator.results import outcomes, spread, totals
from flexmeter_host.aggregator.results.sums import Counts, Energy, combine
from support.fleet import HOUR, MONDAY, deliver, event, receipt, report

E = event()
NO_BASELINE = {"status": "not_enough_days", "rebound": {"status": "no_baseline"}}
NO_BASELINE |= dict.fromkeys(("baseline_wh", "reduction_wh", "low_wh", "high_wh", "rebound_wh"))


def only(db, kind):
    return [each.home for each in outcomes.find(db, event="e", only=kind)]


def test_only_whole_reports_of_homes_that_were_asked_count(db, clock):
    homes.register(db, ["gap", "new", "out"])
    homes.register(db, ["ctl"], control=True)
    events.create(db, E)
    deliver(db, "receipt", receipt("c"))
    clock.now_s = E.end
    deliver(
        *(db, "report", report("a", E), report("b", E, 3000, 1000)),
        report("gap", E, actual_w=[0, None, 0, 0]),
        report("new", E) | NO_BASELINE | {"baseline_w": []},
        report("out", E, control={"reason": "opted_out"}),
        report("ctl", E, 1000, 1100),
    )
    total = totals.of_event(db, "e")
    assert total.counts == Counts(5, 2, 1, 1, 1, received=5, opted_out=1, control=1)
    margin_wh = round(500 * math.sqrt(3))
    assert total.energy == Energy(5000, 1400, 3600, 3600 - margin_wh, 3600 + margin_wh, 300, 3300)
    assert (total.delivered_w, total.missing_homes) == (3600, ["c"])
    assert (total.baseline_w, total.rebound_w) == ([5000] * 4, [800, 400])
    assert total.control.reduction_wh == -100
    kinds = ("counted", "missing", "incomplete", "no_baseline")
    assert [only(db, kind) for kind in kinds] == [["a", "b"], ["c"], ["gap"], ["new"]]
    assert totals.of_event(db, "e") == total  # now the kept one


def test_no_report_is_no_figure_and_not_zero(db, clock):
    events.create(db, E)
    clock.now_s = E.end
    total = totals.of_event(db, "e")
    assert (total.energy, total.delivered_w, total.pool) == (Energy(), None, None)
    assert totals.by_period(db, "day", "UTC")[0].energy == Energy()
    assert totals.by_home(db).items[0].reduction_wh is None


def test_net_adds_up_alike_in_every_grouping_though_rebounds_are_unknown(db, clock):
    later = event("later", 24 + 17)
    events.create_many(db, [E, later])
    clock.now_s = later.end
    deliver(db, "report", report("a", E), report("b", E, stage="provisional"))
    deliver(db, "report", report("a", later, stage="provisional"))
    for period in ("day", "week", "all"):
        assert sum(each.energy.net_wh for each in totals.by_period(db, period, "UTC")) == 4650
    by_home = totals.by_home(db).items
    assert [each.net_wh for each in by_home] == [3050, 1600, None]
    whole = totals.sum_of_homes(by_home)
    assert (whole.reduction_wh, whole.net_wh, whole.no_rebound) == (4800, 4650, 2)


def test_late_provisional_and_revised_reports_are_marked(db, clock):
    events.create(db, E)
    clock.now_s = E.end
    deliver(db, "report", *(report(home, E, stage="provisional") for home in "ab"))
    first = totals.of_event(db, "e")
    assert (first.counts.provisional, first.counts.no_rebound, first.energy.net_wh) == (2, 2, None)
    deliver(db, "report", report("a", E), report("b", E, actual_w=0))
    clock.now_s += 6 * HOUR
    deliver(db, "report", report("c", E))
    total = totals.of_event(db, "e")
    assert (total.energy.reduction_wh, total.counts.provisional) == (5200, 0)
    assert (total.counts.late, total.counts.revised) == (1, 1)
    assert (only(db, "late"), only(db, "revised")) == (["c"], ["b"])
    assert [each.report.stage for each in outcomes.history(db, "e", "b")] == [
        "provisional",
        "final",
    ]


def test_a_report_of_an_earlier_revision_does_not_stand(db, clock):
    events.create(db, E, homes=["a"])
    events.change(db, "e", end_s=E.end + HOUR)
    clock.now_s = E.end + HOUR
    assert len(deliver(db, "report", report("a", E))) == 1
    assert only(db, "missing") == ["a"]
    deliver(db, "report", report("a", event(hours=2), rev=2))
    total = totals.of_event(db, "e")
    assert (total.energy.reduction_wh, total.counts.revised) == (3200, 1)


def test_days_and_weeks_are_local_and_add_up(db, clock):
    week = [E, event("up", 20, direction="increase"), event("night", 23.5), event("next", 7 * 24)]
    events.create_many(db, [*week, event("coming", 9 * 24)], homes=["a", "b"])
    clock.now_s = MONDAY + 8 * DAY_S
    deliver(db, "report", *(report("a", e, actual_w=2500 if e.id == "up" else 400) for e in week))
    days = totals.by_period(db, "day", "Europe/Prague")
    assert [(day.first_day.day, day.events, day.energy.reduction_wh) for day in days] == [
        (7, 2, 1100),
        (8, 1, 1600),
        (14, 1, 1600),
    ]
    assert (days[0].energy.low_wh, days[0].energy.high_wh) == (100, 2100)
    first, _ = totals.by_period(db, "week", "Europe/Prague")
    assert (first.first_day, first.decrease_wh, first.increase_wh) == (date(2022, 3, 7), 3200, 500)
    assert (first.energy.net_wh, first.counts.missing) == (2700 - 450, 3)
    assert totals.by_home(db, until_s=MONDAY + 7 * DAY_S).items == [
        totals.HomeTotal("a", 3, 3, 0, 2700, 450, 2250, 3200, 500),
        totals.HomeTotal("b", 3, 0, 3, None, None, None, None, None),
        totals.HomeTotal("c", 0, 0, 0, None, None, None, None, None),
    ]


def test_a_large_fleets_range_does_not_vanish():
    home = Energy(2000, 1000, 1000, 800, 1600)
    total = combine([home] * 10_000, spread.BETWEEN_HOMES)
    assert total.low_wh / 10_000 == pytest.approx(1000 - 200 * math.sqrt(0.5), abs=1)
    assert total.high_wh / 10_000 == pytest.approx(1000 + 600 * math.sqrt(0.5), abs=1)


def test_a_range_needs_half_of_the_homes():
    ranged, bare = Energy(2000, 1000, 1000, 800, 1600), Energy(2000, 1000, 1000)
    assert combine([ranged], 0.5) == ranged
    assert combine([ranged, bare], 0.5) == combine([ranged, ranged], 0.5)
    assert combine([ranged, bare, bare], 0.5).low_wh is None


def window(actual_wh, baseline_wh):
    return {"outcome": "none", "actual_wh": actual_wh, "baseline_wh": baseline_wh}


def pool(db, *reports):
    events.create(db, E)
    deliver(db, "report", *reports)
    return totals.of_event(db, "e").pool


def test_the_pool_is_adjusted_on_its_sum(sqlite_db):
    # Alone, a's idle compressor would give it a factor of 40.
    found = pool(
        sqlite_db,
        report("a", E, 2000, [1000, 1000, 1000, 3000], window=window(800, 20)),
        report("b", E, 3000, 1000, window=window(400, 980)),
        report("c", E, 1000, 0, window={"outcome": "missing_data"}),
    )
    assert (found.homes, found.window_homes, found.adjustment) == (3, 2, "multiplicative")
    assert (found.factor, found.baseline_w) == (pytest.approx(1.2), [7200] * 4)
    assert (found.unadjusted_wh, found.baseline_wh, found.reduction_wh) == (6000, 7200, 4700)
    assert found.mape_pct == pytest.approx((3 * 260 + 80) / 4)


@pytest.mark.parametrize(
    ("sums", "adjustment", "baseline_wh"),
    [
        (window(1050, 1000), "within_threshold", 2000),
        (window(820, 1000), "multiplicative", 1640),
        (window(100, 0), "additive", 2200),
        ({"outcome": "overlaps_event"}, "no_window", 2000),
    ],
)
def test_the_pools_adjustments(sqlite_db, sums, adjustment, baseline_wh):
    found = pool(sqlite_db, report("a", E, actual_w=0, window=sums))
    assert (found.adjustment, found.baseline_wh, found.mape_pct) == (adjustment, baseline_wh, None)


def test_the_pool_undoes_a_homes_own_factor_and_finds_mid4of6_beside_another_method(sqlite_db):
    own = window(900, 300) | {"outcome": "multiplicative", "factor_ppm": 3_000_000}
    beside = {"mid4of6": {"status": "ok", "baseline_wh": 1500, "window": window(100, 700)}}
    flagged = {"flags": ["implausible_factor"]}
    found = pool(
        sqlite_db,
        report("a", E, 3000, method="ceps", unadjusted_w=[1000] * 4, window=own, quality=flagged),
        report("b", E, method="thermal", others=beside),
        report("c", E, method="thermal"),
    )
    assert (found.homes, found.baseline_wh, found.baseline_w) == (2, 2500, [])
    assert totals.of_event(sqlite_db, "e").counts.implausible == 1
