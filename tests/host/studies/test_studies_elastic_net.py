"""The elastic net: its solver against scikit-learn's, what it may see, and its ranges."""

from unittest import mock

import numpy as np
import pytest
from sklearn import linear_model

from flexmeter_host.calendars import make_calendar
from flexmeter_host.errors import InputError
from flexmeter_host.studies import Fleet
from flexmeter_host.studies.baselines import fleet_baseline
from flexmeter_host.studies.elastic_net import ElasticNet, solver
from support import placebo
from support.made_fleet import DAY_S, START_S, during, event, made_fleet, with_inputs

EVENTS = [event(day, hour) for day in range(2, 42, 4) for hour in (2, 10, 17)]


def outcomes(fleet, **options):
    return fleet_baseline(fleet, "elastic-net", **options).outcomes


def held(found):
    inside = [(o.band_w[0] <= o.actual_w) & (o.actual_w <= o.band_w[1]) for o in found]
    return np.mean([o.row.low_wh <= 0 <= o.row.high_wh for o in found]), np.hstack(inside).mean()


def fleet_error(found):
    return sum(abs(o.row.reduction_wh) for o in found) / sum(o.row.actual_wh for o in found)


@pytest.fixture(scope="module")
def placebos():
    return outcomes(made_fleet(EVENTS))


def test_solver_agrees_with_a_fit_on_the_rows():
    random = np.random.default_rng(0)
    terms, weights = random.normal(size=(300, 20)), random.uniform(0.2, 1, 300)
    target = 50 + terms[:, :3] @ [9, -6, 3] + random.normal(0, 8, 300)
    folds = np.arange(300) // 30
    fit, scale = solver.fit(terms, target, weights, folds), np.cov(target, aweights=weights) ** 0.5
    peer = linear_model.ElasticNet(fit.strength, l1_ratio=1 - fit.ridge_share, tol=1e-9)
    assert fit.coefficients == pytest.approx(
        peer.fit(terms, target / scale, weights).coef_ * scale, abs=0.02
    )
    peer.fit(terms[30:], target[30:] / scale, weights[30:])
    assert fit.held_out[:30] == pytest.approx(peer.predict(terms[:30]) * scale, abs=0.1)
    assert solver.STRENGTHS[-1] < fit.strength < solver.STRENGTHS[0]


def test_it_learns_weather_and_clock_and_its_bounds_hold(placebos):
    assert fleet_error(placebos) < 0.025
    in_range, in_band = held(placebos)
    assert in_range >= 0.8
    assert 0.91 <= in_band <= 0.99


def test_no_load_of_an_events_day_moves_the_baseline_or_its_range(placebos):
    fleet = made_fleet(EVENTS)
    fleet.load.values[fleet.grid.had_event[fleet.day_rows]] *= 3
    for steered, honest in zip(outcomes(fleet), placebos, strict=True):
        assert steered.row.baseline_wh == honest.row.baseline_wh
        assert steered.row.high_wh - steered.row.low_wh == honest.row.high_wh - honest.row.low_wh
        assert (steered.band_w == honest.band_w).all()


def test_a_reduction_and_a_rebound_past_midnight_are_measured():
    late = event(20, 22)
    fleet = made_fleet([late], days=28, noise=0)
    during(fleet, late)[:, 5] -= 1000
    during(fleet, late, 4)[8:, 5] += 1500
    fleet.load.values[fleet.index(late.end) + 4, 5] -= 500
    (outcome,) = outcomes(fleet)
    assert outcome.row.reduction_wh == pytest.approx(2000, abs=100)
    assert outcome.row.rebound_wh == pytest.approx(1500, abs=100)


def test_homes_that_join_leave_or_have_gaps_are_no_reduction():
    fleet = made_fleet(EVENTS, homes=8)
    values = fleet.load.values
    values[: 20 * 96, 7] = values[25 * 96 :, 6] = values[9 * 96 : 15 * 96, 5] = np.nan
    found = outcomes(fleet)
    assert {o.homes for o in found} == {6, 7, 8}
    assert {o.row.status for o in found} == {"ok"}
    assert fleet_error(found) < 0.025


def test_the_band_is_wide_at_the_hours_that_are_noisy():
    fleet = made_fleet(days=21, noise=0.01)
    noon = (fleet.wall_slots >= 44) & (fleet.wall_slots < 56)
    fleet.load.values[noon, 5] += np.random.default_rng(1).normal(0, 1000, noon.sum())
    low_w, high_w = ElasticNet(fleet).band_by_time_w()
    assert high_w[50] - low_w[50] == pytest.approx(2 * 1960, rel=0.3)
    assert high_w[10] - low_w[10] < 1000


@pytest.mark.parametrize(("event_days", "run_days"), [([9], 1), (range(30, 42), 6)])
def test_folds_are_whole_days_and_longer_where_events_are_far_from_them(event_days, run_days):
    fleet = with_inputs(made_fleet(map(event, event_days)), temperature=None)
    with mock.patch.object(solver, "fit", wraps=solver.fit) as fit:
        ElasticNet(fleet)
    folds = fit.call_args.args[3].reshape(-1, run_days * 96)
    assert (folds == folds[:, :1]).all()
    assert len(np.unique(folds)) == min(10, len(folds))


def test_an_event_on_a_clock_change_has_a_baseline():
    fleet = made_fleet([event(83, 0, 4)], days=21, tz="Europe/Prague", start_s=START_S + 70 * DAY_S)
    (outcome,) = outcomes(fleet)
    assert fleet.grid.clock_change[13]
    assert outcome.row.status == "ok"
    assert np.isfinite(outcome.band_w).all()


def test_what_it_cannot_know_gets_a_named_reason():
    weekends = [event(day) for day in range(28) if day % 7 >= 5]
    fleet = made_fleet([event(1), event(3), *weekends], days=28)
    fleet.inputs.temperature.values[96 : 2 * 96] = np.nan
    fleet.inputs.temperature.values[3 * 96 : 3 * 96 + 76] -= 40
    fleet.inputs.temperature.values[4 * 96 : 5 * 96] = np.nan
    rows = [each.row for each in outcomes(fleet)]
    assert [row.status for row in rows[:3]] == [
        "no_temperature",
        "unseen_weather",
        "not_enough_days",
    ]
    assert {row.baseline_wh for row in rows} == {None}


def test_too_few_days_are_refused_with_the_number_needed():
    with pytest.raises(InputError, match="needs 14 days without events.* there are 11"):
        outcomes(made_fleet([event(3)], days=12))


def test_hamelin_is_within_the_target(shared):
    inputs = placebo.read_trial(shared, "hamelin").inputs
    found = outcomes(Fleet(inputs, make_calendar("Europe/Berlin")))
    assert [each.row.status for each in found] == ["ok"] * 50
    assert fleet_error(found) <= 0.18
    in_range, in_band = held(found)
    assert 0.85 <= in_range <= 0.98
    assert 0.92 <= in_band <= 0.98
