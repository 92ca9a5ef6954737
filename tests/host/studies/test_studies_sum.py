"""The sum of all homes by a gateway's methods, while homes come and go."""

from dataclasses import replace

import numpy as np
import pytest

from flexmeter.settings import Settings
from flexmeter_host.baseline import assess_homes
from flexmeter_host.files import Table
from flexmeter_host.studies.baselines import fleet_baseline
from flexmeter_host.studies.shares import Shares
from support.made_fleet import during, event, made_fleet, with_inputs

EVENT = event(30)


def only(fleet, method="mid4of6"):
    (outcome,) = fleet_baseline(fleet, method).outcomes
    return outcome


@pytest.mark.parametrize("method", ["mid4of6", "ceps", "ema", "linear", "lagged", "thermal"])
def test_without_gaps_it_is_the_baseline_of_the_sum(method):
    fleet = made_fleet([event(1), event(25, 23), EVENT])
    total = Table(fleet.load.start_s, ["fleet"], fleet.load.values.sum(axis=1, keepdims=True))
    settings = Settings({"method": method})
    expected = assess_homes(replace(fleet.inputs, load=total), fleet.calendar, settings)
    assert [each.row for each in fleet_baseline(fleet, settings).outcomes] == list(expected)


def test_a_home_with_a_gap_in_the_event_leaves_both_sides():
    fleet = made_fleet([EVENT])
    expected = only(fleet.select(fleet.load.names[:5]))
    during(fleet, EVENT)[3, 5] = np.nan
    outcome = only(fleet)
    assert outcome.row == expected.row
    assert (outcome.row.status, outcome.homes, outcome.left_out) == ("ok", 5, {"h5": "gap"})


def test_too_many_missing_homes_make_it_incomplete():
    fleet = made_fleet([EVENT])
    during(fleet, EVENT)[:, :2] = np.nan
    assert only(fleet).row.status == "incomplete"


def test_an_outage_of_all_homes_costs_only_its_slots():
    fleet = made_fleet([EVENT], noise=0)
    during(fleet, EVENT)[:2] = np.nan
    outcome = only(fleet, "linear")
    assert (outcome.row.status, outcome.homes) == ("incomplete", 6)
    assert outcome.row.actual_wh == pytest.approx(np.nansum(during(fleet, EVENT)) / 4, abs=1)
    assert abs(outcome.row.reduction_wh) < 20


def test_gaps_in_the_history_do_not_lower_the_baseline():
    fleet = made_fleet([EVENT], noise=0.02)
    whole = only(fleet).row
    fleet.load.values[20 * 96 : 30 * 96, 5] = np.nan  # 29% of the load
    assert only(fleet).row.baseline_wh == pytest.approx(whole.baseline_wh, rel=0.01)


def test_homes_that_left_or_just_joined_are_named():
    fleet = made_fleet([EVENT], homes=8)
    fleet.load.values[: 29 * 96, 0] = np.nan
    fleet.load.values[28 * 96 :, 1] = np.nan
    outcome = only(fleet)
    assert outcome.left_out == {"h0": "no_history", "h1": "absent"}
    assert outcome.row == only(fleet.select(fleet.load.names[2:])).row


@pytest.mark.parametrize("method", ["mid4of6", "elastic-net", "control-mean", "control-matching"])
def test_events_beyond_the_data_get_no_figures(method):
    events = [event(-9), event(-1, 23), event(20, 23), event(60)]
    fleet = made_fleet(events, days=21).with_controls(["h0", "h1", "h2"])
    rows = [each.row for each in fleet_baseline(fleet, method).outcomes]
    assert "ok" not in {row.status for row in rows}
    assert rows[0].baseline_wh is rows[3].baseline_wh is rows[3].actual_wh is None
    assert rows[2].actual_wh == pytest.approx(fleet.load.values[-4:, 3:].sum() / 4, abs=1)


def test_only_those_asked_are_summed_and_others_events_cost_no_days():
    others = [event(day) for day in range(30)]
    fleet = made_fleet([*others, EVENT])
    audiences = {each.id: frozenset({"h0"}) for each in others} | {
        EVENT.id: frozenset({"h1", "h2"})
    }
    outcome = fleet_baseline(replace(fleet, audiences=audiences)).outcomes[-1]
    assert outcome.row == only(with_inputs(fleet, events=[EVENT]).select(["h1", "h2"])).row


def test_shares_are_right_for_homes_seen_in_different_seasons():
    level_w = np.repeat([3000.0, 1000.0, 200.0], 960)
    load_w = np.outer(level_w, [1.0, 2.0, 1.0])
    load_w[960:, 0] = load_w[:1920, 2] = np.nan
    shares = Shares(load_w, ~np.isnan(load_w), np.arange(len(load_w)) % 96)
    assert shares.by_hour == pytest.approx(np.tile([0.25, 0.5, 0.25], (24, 1)), abs=0.01)
