"""Baselines from a control group."""

import numpy as np
import pytest
from scipy.optimize import minimize

from flexmeter_host.errors import InputError
from flexmeter_host.studies.baselines import fleet_baseline
from flexmeter_host.studies.control_group import blend, control_baselines
from support.made_fleet import during, event, made_fleet

EVENT = event(10)
CONTROLS = ["h0", "h2", "h5"]


def test_weights_are_the_constrained_best_where_the_closed_form_goes_negative():
    random = np.random.default_rng(0)
    controls_w = random.uniform(0, 2, (40, 4))
    load_w = controls_w @ [0.9, 0.5, -0.4, 0] + random.normal(0, 0.05, 40)
    errors = (controls_w - load_w[:, None]).T @ (controls_w - load_w[:, None])
    assert np.linalg.solve(errors, np.ones(4)).min() < 0
    whole = {"type": "eq", "fun": lambda w: w.sum() - 1}
    best = minimize(lambda w: w @ errors @ w, [0.25] * 4, bounds=[(0, 1)] * 4, constraints=whole)
    assert blend(load_w, controls_w) == pytest.approx(best.x, abs=1e-3)
    assert blend(np.zeros(5), np.zeros((5, 3))).sum() == pytest.approx(1)


def test_the_mean_is_that_of_the_controls_that_were_measured():
    fleet = made_fleet([EVENT], days=12).with_controls(CONTROLS)
    during(fleet, EVENT)[2, 5] = np.nan
    rows = control_baselines(fleet, "mean")
    mean_wh = during(fleet, EVENT)[:, [0, 2]].sum() / 2 / 4
    assert [row.home for row in rows] == ["h1", "h3", "h4"]
    assert [row.baseline_wh for row in rows] == pytest.approx([mean_wh] * 3, abs=1)
    (total,) = fleet_baseline(fleet, "control-mean").outcomes
    assert total.row.baseline_wh == pytest.approx(3 * mean_wh, abs=1)
    assert total.row.actual_wh == pytest.approx(sum(row.actual_wh for row in rows), abs=2)


def test_matching_needs_no_history_and_is_not_fooled_by_the_rebound():
    first = event(0, 12)
    fleet = made_fleet([first], days=1, noise=0).with_controls(CONTROLS)
    during(fleet, first)[:, 3] -= 500
    during(fleet, first, 8)[8:, 3] += 400
    during(fleet, first, 9)[16, 3] -= 50
    rows = control_baselines(fleet)
    assert [row.reduction_wh for row in rows] == pytest.approx([0, 1000, 0], abs=3)
    assert rows[1].rebound_wh == pytest.approx(800, abs=3)
    assert rows[1].low_wh is None


def test_a_home_is_matched_within_its_own_kind():
    fleet = made_fleet([event(0)], days=1, homes=22)
    values, random = fleet.load.values, np.random.default_rng(0)
    values[:] = random.normal(500, 20, values.shape)
    values[24:32, ::2] += 3000
    values[68:76, ::2] += 3000
    rows = control_baselines(fleet.with_controls(fleet.load.names[2:]))
    assert [row.baseline_wh for row in rows] == pytest.approx([7000, 1000], abs=40)


def test_ranges_hold_and_ignore_the_response():
    events = [event(day) for day in range(10, 40)]
    fleet = made_fleet(events[::2], days=40).with_controls(CONTROLS)
    rows = control_baselines(fleet)
    assert 0.8 <= np.mean([row.low_wh <= 0 <= row.high_wh for row in rows]) < 1
    during(fleet, events[4])[:, 1] = 0
    shed, before = control_baselines(fleet)[2], rows[2]
    assert shed.high_wh - shed.low_wh == before.high_wh - before.low_wh


def test_what_is_missing_gets_a_named_reason():
    fleet = made_fleet([event(3), EVENT], days=12).with_controls(CONTROLS)
    during(fleet, event(3))[0, 0] = during(fleet, EVENT)[0, 3] = np.nan
    fleet.load.values[10 * 96 : 10 * 96 + 60, 1] = np.nan
    assert [row.status for row in control_baselines(fleet)] == [
        *("not_enough_controls", "nothing_to_match"),
        *("not_enough_controls", "incomplete"),
        *("not_enough_controls", "ok"),
    ]
    first, second = fleet_baseline(fleet, "control-matching").outcomes
    assert (first.row.status, first.row.baseline_wh) == ("not_enough_controls", None)
    assert (second.row.status, second.left_out) == ("incomplete", {"h1": "no_history", "h3": "gap"})


def test_too_small_a_group_is_refused_with_the_need():
    with pytest.raises(InputError, match="has 1 homes and matching needs at least 3"):
        control_baselines(made_fleet([EVENT], days=12).with_controls(["h0"]))
