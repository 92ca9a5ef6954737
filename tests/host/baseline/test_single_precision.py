"""A board's single precision keeps every figure within 1 Wh."""

import importlib

import pytest

from flexmeter.events import Event
from flexmeter.settings import ADJUSTMENTS
from flexmeter_host.backtest.run import METHODS
from flexmeter_host.baseline import make_home
from flexmeter_host.calendars import make_calendar
from support.random_homes import random_home
from support.single_precision import single_precision

FIRST_S = 339 * 56 * 86400  # `thermal` has its longest history 111 days on


def figures_of(home, method, adjust, event, with_range):
    assess, baselines, homes, settings = (
        importlib.import_module(f"flexmeter.{name}")
        for name in ("assess", "baselines", "home", "settings")
    )
    chosen = baselines.make_method(settings.Settings({"method": method, "adjust": adjust}))
    fresh = homes.Home(home.history, home.calendar, home.events)
    return assess.assess(fresh, chosen, event, with_range=with_range)


def test_the_copy_really_rounds():
    with single_precision():
        adjustment = importlib.import_module("flexmeter.adjust").Adjustment("additive")
    adjustment.offset_w = 1.0
    assert adjustment.apply([2.0**24]) == [2.0**24]


@pytest.mark.parametrize("method", [*METHODS, "p376"])
def test_every_figure_stays_within_a_watt_hour(method):
    cases = []
    for index, (size_w, slots) in enumerate([(20000, 96), (15, 8), (2000, 8), (20000, 16)]):
        load_w, outdoor_cc = random_home(index, 114, size_w, gaps=0)
        start_s = FIRST_S + (111 - index) * 86400 + 17 * 3600
        event = Event("e", start_s, start_s + slots * 900, "decrease")
        # A standby load keeps the multiplicative factor to a size that anyone would pay on.
        series = load_w + size_w // 10, outdoor_cc / 100
        home = make_home(FIRST_S, *series, make_calendar("UTC"), [event])
        cases.append((home, method, ADJUSTMENTS[index], event, index == 2))
    doubles = [figures_of(*case) for case in cases]
    with single_precision():
        singles = [figures_of(*case) for case in cases]

    assert doubles[2].low_wh is not None
    for single, double in zip(singles, doubles, strict=True):
        assert (single.status, single.days) == ("ok", double.days)
        pairs = zip(single.baseline_w, double.baseline_w, strict=True)
        assert sum(abs(a - b) for a, b in pairs) / 4 < 1
        for name in ("baseline_wh", "reduction_wh", "low_wh", "high_wh", "rebound_wh"):
            assert getattr(single, name) == pytest.approx(getattr(double, name), abs=1), name
