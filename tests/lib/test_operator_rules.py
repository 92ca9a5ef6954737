"""Ranking by the event's hours, and the settings that skip, screen and make do with days."""

from flexmeter.baselines import make_method
from flexmeter.days import exclusion
from flexmeter.settings import Settings
from support.homes import day_of, event_at, figures_of, make_home

TODAY = day_of("2024-01-19")  # a Friday
EVENT = event_at("2024-01-19 17:00", 4)


def home_of(power, events=(), first="2024-01-01"):
    """`power(days back, slot)`"""
    return make_home(first, 21, lambda day, slot: power(TODAY - day, slot), [EVENT] + list(events))


def used(home, **settings):
    figures = figures_of(home, EVENT, **settings)
    return sorted(TODAY - day for day in figures.days.get(TODAY, []))


def evenings_against_days(back, slot):
    """The older a day, the more in the event's hour, and the less at all other times."""
    return 1000 + 100 * back if 68 <= slot < 72 else 2000 - 50 * back


def test_days_can_be_ranked_by_the_events_hours():
    home = home_of(evenings_against_days)
    assert used(home, method="high2of4") == [1, 2]
    assert used(home, method="high2of4", rank_by="event") == [3, 4]


def test_the_window_the_preheat_and_the_rebound_have_the_events_days():
    home = home_of(evenings_against_days)
    rules = {"method": "high2of4", "rank_by": "event", "preheat_slots": 2}
    figures = figures_of(home, EVENT, **rules)
    assert figures.adjustment.baseline_sum_w == 2 * 1825
    assert figures.before_baseline_w[0] == figures.after_baseline_w[0] == 1825


def test_the_day_before_any_event_can_be_skipped():
    home = home_of(lambda back, slot: 1000, [event_at("2024-01-16 06:00", 4)])
    assert used(home, method="high3of3") == [1, 2, 4]
    assert used(home, method="high3of3", skip_day_before=True) == [2, 7, 8]
    assert used(home, method="ema", skip_day_before=True)[:3] == [2, 7, 8]
    assert exclusion(home, TODAY - 4, False, Settings({"skip_day_before": True})) == (
        "day_before_event"
    )


def test_a_low_day_is_replaced_by_an_older_one_which_is_screened_in_turn():
    home = home_of(lambda back, slot: 100 if back in (2, 7) else 1000)
    assert used(home, method="high4of4") == [1, 2, 3, 4]
    assert used(home, method="high4of4", low_day_pct=25) == [1, 3, 4, 8]
    method = make_method(Settings({"method": "high4of4", "low_day_pct": 25}))
    assert method.screened_out(home, TODAY, TODAY) == [TODAY - 2, TODAY - 7]


def test_the_screen_looks_at_the_hours_that_rank():
    home = home_of(lambda back, slot: 0 if back == 2 and 68 <= slot < 72 else 1000)
    assert used(home, method="high3of3", low_day_pct=25) == [1, 2, 3]
    assert used(home, method="high3of3", low_day_pct=25, rank_by="event") == [1, 3, 4]


def test_a_home_that_exports_or_is_idle_has_no_low_days():
    for power_w in (0, -500):
        home = home_of(lambda back, slot, power_w=power_w: power_w * back)
        assert used(home, method="high3of3", low_day_pct=25) == [1, 2, 3]


def test_x_of_y_can_make_do_with_fewer_days():
    home = home_of(lambda back, slot: 1000 + back, first="2024-01-12")  # five workdays
    assert figures_of(home, EVENT, method="high4of10").status == "not_enough_days"
    assert figures_of(home, EVENT, method="high4of10", min_days=6).status == "not_enough_days"
    assert used(home, method="high4of10", min_days=5) == [2, 3, 4, 7]
    assert used(home, method="low2of10", min_days=5) == [1, 2]
    assert used(home, method="mid2of10", min_days=5) == [2, 3, 4]
    assert used(home, method="caiso", min_days=5) == [1, 2, 3, 4, 7]
