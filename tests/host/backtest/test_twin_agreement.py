"""Every method and adjustment in numpy stays within 1 Wh of the gateway's code."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flexmeter.adjust import measure_adjustment
from flexmeter.baselines import make_method
from flexmeter.events import Event
from flexmeter.settings import ADJUSTMENTS, PRESETS, Settings
from flexmeter.steps import finish
from flexmeter_host.backtest import Grid, Twin, baselines_w
from flexmeter_host.backtest.run import METHODS
from flexmeter_host.baseline import make_home
from flexmeter_host.calendars import make_calendar
from flexmeter_host.files import Table
from support.random_homes import random_home

CALENDAR = make_calendar("Europe/Prague", "CZ")
CLOCK_CHANGES_S = (1711846800, 1729990800)  # of 2024
RULES = [
    {},
    {"lookback_days": 20, "min_day_slots": 60, "cap_pct": 20},
    {"rest_x": 1, "rest_y": 3, "ema_days": 2, "ema_weight_pct": 100, "regression_days": 15},
    {"window_slots": 12, "buffer_slots": 4, "threshold_pct": 40},
    {"preheat_slots": 8},
    {"preheat_slots": 40, "buffer_slots": 0},
    {"skip_day_before": True},
    {"rank_by": "event", "low_day_pct": 80, "min_days": 3, "skip_day_before": True},
]


def check_agreement(chosen, first_s, load_w, outdoor_c, events, starts_s, count):
    twin = Twin(Grid(first_s, len(load_w), CALENDAR, events), load_w, outdoor_c)
    home = make_home(first_s, load_w, outdoor_c, CALENDAR, events)
    compared = 0
    for start_s, found_w in zip(starts_s, twin.baseline_w(chosen, starts_s, count), strict=True):
        event = Event("e", start_s, start_s + min(count, 96) * 900, "decrease")
        method = make_method(chosen).for_event(home, event)
        wanted_w = finish(method.predicting_event(home, start_s, count)).power_w
        wanted_w = measure_adjustment(home, method, start_s).apply(wanted_w)
        assert np.isnan(found_w).tolist() == [slot >= len(wanted_w) for slot in range(count)]
        assert np.abs(found_w[: len(wanted_w)] - wanted_w).sum() / 4 < 1
        compared += len(wanted_w)
    return compared


@pytest.mark.parametrize("method", sorted({*METHODS, *PRESETS, "low1of1", "p376"}))
@settings(max_examples=10)
@given(
    seed=st.integers(0, 10**6),
    change_s=st.sampled_from(CLOCK_CHANGES_S),
    days=st.sampled_from([45, 20, 140]),
    size_w=st.sampled_from([2000, 15, 20000]),
    gaps=st.integers(0, 12),
    events=st.integers(0, 20),
    count=st.sampled_from([8, 1, 24, 112]),
    adjust=st.sampled_from(ADJUSTMENTS),
    rules=st.sampled_from(RULES),
)
def test_twin_agrees(method, seed, change_s, days, size_w, gaps, events, count, adjust, rules):
    random = np.random.default_rng(seed)
    first_s = change_s - (days - 4) * 86400 + 900 * int(random.integers(96))
    load_w, outdoor_cc = random_home(seed, days, size_w, gaps)
    times_s = (first_s + 900 * random.integers(0, load_w.size, events + 4)).tolist()
    schedule = [Event("e", at_s, at_s + 3600, "decrease") for at_s in times_s[:events]]
    # Anywhere, on the heels of events, and across the clock change.
    starts_s = times_s[events:] + [event.end + 900 * (seed % 4) for event in schedule[:2]]
    starts_s = [min(at_s, change_s + 86400) for at_s in starts_s] + [change_s - 3600, change_s]
    chosen = Settings({**rules, "method": method, "adjust": adjust})
    check_agreement(chosen, first_s, load_w, outdoor_cc / 100, schedule, starts_s, count)


@pytest.mark.parametrize("method", METHODS)
def test_the_agreement_is_not_one_of_missing_baselines(method):
    load_w, outdoor_cc = random_home(5, 50, 3000, gaps=0)
    first_s, chosen = CLOCK_CHANGES_S[1] - 46 * 86400, Settings({"method": method})
    starts_s = [CLOCK_CHANGES_S[1] + hours * 3600 for hours in (-30, -4, 0, 20)]
    assert check_agreement(chosen, first_s, load_w, outdoor_cc / 100, [], starts_s, 24) == 96


def test_a_table_of_homes_takes_shared_or_own_temperatures():
    load_w, outdoor_cc = random_home(1, 30, 2000, gaps=0)
    first_s, chosen = 19730 * 86400, Settings({"method": "linear"})
    table = Table(first_s, ["a", "b"], np.column_stack([load_w, 2 * load_w]))
    arguments = table, [first_s + 28 * 86400, first_s - 86400], 96, chosen, CALENDAR, []
    shared_w = baselines_w(*arguments, outdoor_cc / 100)
    assert np.isfinite(shared_w[:, 0]).all() and np.isnan(shared_w[:, 1]).all()
    assert shared_w[1, 0] == pytest.approx(2 * shared_w[0, 0])
    own_w = baselines_w(*arguments, np.column_stack([outdoor_cc / 100, load_w * np.nan]))
    assert (own_w[0, 0] == shared_w[0, 0]).all() and np.isnan(own_w[1]).all()
