"""The numpy twin, and single precision, both stay within 1 Wh of the library's `thermal`."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flexmeter.baselines import make_method, thermal_ridge
from flexmeter.calendar import Calendar
from flexmeter.events import Event
from flexmeter.home import Home
from flexmeter.settings import Settings
from flexmeter.zone import Zone
from flexmeter_host.backtest.thermal_twin import predict_windows
from flexmeter_host.baseline.homes import make_home

CALENDAR = Calendar(Zone(), {19010, 19040})


def random_home(seed, days, size_w, gaps):
    """Cycling load that follows the weather, with spikes, a blocked hour and maybe export."""
    random = np.random.default_rng(seed)
    slots = np.arange(days * 96)
    outdoor_cc = 600 + np.cumsum(random.normal(0, 12, slots.size)) + 400 * np.sin(slots / 15.28)
    running = slots % random.integers(5, 30) < 4
    load_w = size_w * running * np.clip(1.2 - outdoor_cc / 2000, 0.1, 2) * (slots % 96 // 4 != 11)
    load_w += size_w * (random.random(slots.size) < 0.01) * 3 - size_w * random.choice([0, 0, 0.5])
    for series in (load_w, outdoor_cc):
        for _ in range(gaps):
            first = random.integers(-50, slots.size)
            series[max(first, 0) : max(first + random.choice([1, 3, 30, 110, 900]), 0)] = np.nan
    return load_w.round(), outdoor_cc.round()


@settings(max_examples=25)
@given(
    seed=st.integers(0, 10**6),
    first_day=st.integers(18950, 19010),
    days=st.integers(10, 130),
    size_w=st.sampled_from([15, 2000, 20000]),
    gaps=st.integers(0, 12),
    events=st.integers(0, 150),
    count=st.sampled_from([1, 8, 24, 144]),
    given=st.sampled_from([{}, {"lookback_days": 30}, {"rebound_max_slots": 48}]),
)
def test_twin_agrees_with_the_library(seed, first_day, days, size_w, gaps, events, count, given):
    chosen = Settings({"method": "thermal", **given})
    load_w, outdoor_cc = random_home(seed, days, size_w, gaps)
    random, start_s = np.random.default_rng(seed), first_day * 86400
    disturbed, spans = np.zeros(load_w.size, bool), []
    for first in random.integers(0, load_w.size, events).tolist():
        disturbed[first : first + 6 + chosen.rebound_max_slots] = True
        spans.append(Event("e", start_s + first * 900, start_s + (first + 6) * 900, "decrease"))
    starts = np.sort(random.integers(0, (days - 2) * 96, 12))
    rest = np.array([CALENDAR.is_rest_day(first_day + row) for row in range(days)])
    grids = [series.reshape(-1, 96) for series in (load_w, outdoor_cc, disturbed)]

    twin_w = predict_windows(*grids, rest, first_day, starts, count, chosen)

    home, method = (
        make_home(start_s, load_w, outdoor_cc / 100, CALENDAR, spans),
        make_method(chosen),
    )
    for start, found_w in zip(starts.tolist(), twin_w, strict=True):
        wanted_w = method.predict(home, start_s + start * 900, count).power_w
        assert np.isnan(found_w).tolist() == [slot >= len(wanted_w) for slot in range(count)]
        assert np.abs(found_w[: len(wanted_w)] - wanted_w).sum() / 4 < 1


class Singles(list):
    """Stands in for `array("f")`. Its items keep arithmetic in single precision, as a Pico does."""

    def __init__(self, typecode, values):
        super().__init__(
            np.frombuffer(values, "f") if isinstance(values, bytes) else np.float32(values)
        )

    def __setitem__(self, index, value):
        super().__setitem__(index, np.float32(value))

    def __deepcopy__(self, memo):
        return Singles("f", self)


@pytest.mark.parametrize(("seed", "size_w"), [(1, 15), (2, 2000), (3, 20000), (4, 20000)])
def test_single_precision_is_enough(monkeypatch, seed, size_w):
    load_w, outdoor_cc = random_home(seed, 112, size_w, gaps=2)
    first_s, method = 339 * 56 * 86400, make_method(Settings({"method": "thermal"}))
    home = make_home(first_s, load_w, outdoor_cc / 100, CALENDAR, [])
    start_s = first_s + 111 * 86400 + 17 * 3600  # after the longest history there is
    double_w = method.predict(home, start_s, 24).power_w

    monkeypatch.setattr(thermal_ridge, "array", Singles)
    single_w = method.predict(Home(home.history, CALENDAR, home.events), start_s, 24).power_w

    assert any(isinstance(value, np.float32) for value in single_w)
    assert np.abs(np.subtract(single_w, double_w)).sum() / 4 < 1
