"""What docs/accuracy.md promises of `thermal` and the ranges, on the measured homes."""

import pytest

from support import placebo

pytestmark = pytest.mark.long


@pytest.fixture(scope="module", params=["hamelin", "swiss"])
def measured(request, shared):
    trial = placebo.read_trial(shared, request.param)
    thermal, reference = placebo.run(trial, 1, method="thermal"), placebo.run(trial, 1)
    return request.param, placebo.score(thermal, reference), placebo.score(reference, reference)


def test_thermal_meets_its_targets(measured):
    name, thermal, reference = measured
    assert thermal.count == reference.count > 150
    assert thermal.error <= 0.70
    assert abs(thermal.bias) <= 0.03
    assert thermal.fleet_error <= 0.12 or name == "swiss"  # four homes are no fleet


def test_ranges_hold_the_truth_nine_times_in_ten(measured):
    for score in measured[1:]:
        assert score.ranged > 0.85
        assert 0.87 <= score.held <= 0.93


def test_thermal_keeps_its_lead_under_the_czech_schedule(shared):
    trial = placebo.pilot_schedule(placebo.read_trial(shared, "swiss"))
    score = placebo.score(placebo.run(trial, 1, method="thermal"), placebo.run(trial, 1))
    assert score.count > 100
    assert score.error < 0.85


def test_thermal_is_harder_to_game_than_either_adjustment(shared):
    trial = placebo.read_trial(shared, "swiss")
    gain_kwh = placebo.gaming_gain_kwh(trial, method="thermal")
    for adjust in ("additive", "multiplicative"):
        assert gain_kwh < placebo.gaming_gain_kwh(trial, adjust=adjust) / 2
