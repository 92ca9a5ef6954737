"""A rebound at 15, 30 and 60 minutes, against one whose size is known."""

import numpy as np
import pandas as pd
import pytest

import flexmeter_host
from flexmeter.rebound import rebound_span
from flexmeter.settings import Settings
from support import placebo
from support.season import Programme, heating_season, make_season, rebound_share

TZ = "Europe/Berlin"


def span(readings_w, step=4, direction="decrease", room=16, **settings):
    """Against a baseline of zero."""
    actual_w = [each for each in readings_w for _ in range(step)]
    return rebound_span([0.0] * len(actual_w), actual_w, direction, room, Settings(settings), step)


def test_the_reading_that_ends_a_coarse_rebound_is_part_of_it():
    assert span([900, -300, 500, 500]) == (0, 8)
    assert span([0, -900, 300, -500], step=2, direction="increase") == (2, 6)
    assert span([900, 900, -300], room=10) == (0, 10)
    assert span([900, -300, 500, 500], step=1) == (0, 1)
    assert span([900, -300, 500, 500], rebound_start_slots=3) == (0, 4)


def test_a_stretch_that_the_next_reading_undoes_is_no_rebound():
    assert span([300, -900, 0, 0]) == span([-300, 300, 0, 0], direction="increase") == (0, 0)


def test_a_rebound_over_all_the_time_keeps_its_sign_and_needs_every_slot():
    assert span([-900, 0, 0, 300], rebound_start_slots=0) == (0, 16)
    assert span([900, 0, 0], rebound_start_slots=0) is None
    assert span([900, 0, 0, None], rebound_start_slots=0) is None
    assert span([], room=0, rebound_start_slots=0) == (0, 0)


def test_chance_in_hourly_readings_adds_little_to_a_rebound():
    """Each home takes back 1 kWh in the hour after its event."""
    starts = pd.date_range("2024-01-01", periods=24 * 31, freq="h", tz="UTC")
    load = pd.DataFrame(np.random.default_rng(1).normal(2000, 400, (len(starts), 200)), starts)
    load.loc["2024-01-30 18:00"] += 1000
    events = pd.DataFrame(
        [{"id": "e", "start": starts[-31], "end": starts[-30], "direction": "decrease"}]
    )
    table = flexmeter_host.baseline_table(load, events, "UTC", method="high10of10")
    assert table.rebound_kwh.fillna(0).mean() == pytest.approx(1, abs=0.1)


@pytest.mark.long
def test_measured_heat_pumps_at_each_step(shared):
    inputs = placebo.read_trial(shared, "hamelin").inputs
    season = make_season(inputs, TZ, Programme((17,), "third"), *heating_season(inputs, TZ))
    assert all(0.9 < rebound_share(season, step, jobs=1) < 1.2 for step in (2, 4))
    whole = [rebound_share(season, step, jobs=1, rebound_start_slots=0) for step in (1, 2, 4)]
    assert np.allclose(whole, 1, atol=0.06) and np.ptp(whole) < 0.02
