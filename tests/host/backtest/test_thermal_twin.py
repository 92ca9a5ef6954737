"""The numpy twin stays within 1 Wh of the library's `thermal`."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from flexmeter.baselines import make_method
from flexmeter.calendar import Calendar
from flexmeter.events import Event
from flexmeter.settings import Settings
from flexmeter.zone import Zone
from flexmeter_host.engine.homes import make_home
from flexmeter_host.engine.thermal_twin import ThermalTwin
from support.random_homes import random_home

CALENDAR = Calendar(Zone(), {19010, 19040})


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

    twin_w = ThermalTwin(*grids, rest, first_day, chosen).predict(starts, count)

    home, method = (
        make_home(start_s, load_w, outdoor_cc / 100, CALENDAR, spans),
        make_method(chosen),
    )
    for start, found_w in zip(starts.tolist(), twin_w, strict=True):
        wanted_w = method.predict(home, start_s + start * 900, count).power_w
        assert np.isnan(found_w).tolist() == [slot >= len(wanted_w) for slot in range(count)]
        assert np.abs(found_w[: len(wanted_w)] - wanted_w).sum() / 4 < 1
