"""Pre-heating moves no baseline, is measured, and is counted once."""

from flexmeter.assess import assess
from flexmeter.baselines import make_method
from flexmeter.days import exclusion
from flexmeter.report import settlement_fields
from flexmeter.settings import Settings
from support.homes import day_of, event_at, figures_of, make_home

METHODS = ("mid4of6", "high5of10", "ema", "linear", "lagged", "thermal")


def home_with(events, changes, days=33, usual=lambda day, slot: 1000):
    """`changes` are `(event, first slot from its start, count, W added or None for a gap)`."""
    added = {}
    for event, first, count, power_w in changes:
        for slot in range(first, first + count):
            added[event.start // 900 + slot] = power_w

    def power(day, slot):
        extra_w = added.get(day * 96 + slot, 0)
        return None if extra_w is None else usual(day, slot) + extra_w

    return make_home("2024-01-01", days, power, events, outdoor=lambda day, slot: day % 7 * 100)


def varied(day, slot):
    return 1000 + (day * 37 + slot * 101) % 400


def test_no_method_adjustment_or_range_moves_with_preheating_of_any_event():
    earlier = [event_at("2024-01-24 00:30", 8), event_at("2024-01-26 18:30", 8)]
    for start in ("2024-02-01 17:00", "2024-02-01 01:00"):
        event = event_at(start, 4)
        events = earlier + [event]
        calm = home_with(events, [], usual=varied)
        heated = home_with(events, [(each, -8, 8, 2000) for each in events], usual=varied)
        for method in METHODS:
            rules = {"method": method, "adjust": "additive", "preheat_slots": 8}
            one, two = figures_of(calm, event, **rules), figures_of(heated, event, **rules)
            assert (two.status, two.adjustment.outcome) == ("ok", "additive"), method
            assert one.baseline_w == two.baseline_w, method
            assert (one.low_wh, one.high_wh) == (two.low_wh, two.high_wh), method
            assert abs(two.preheat_wh - one.preheat_wh - 4000) <= 1, method


def test_without_the_setting_preheating_buys_a_reduction_and_is_not_measured():
    event = event_at("2024-02-01 17:00", 8)
    figures = figures_of(home_with([event], [(event, -8, 8, 2000)]), event, method="thermal")
    assert figures.reduction_wh > 500 and figures.preheat_wh is None


def test_a_day_that_ends_in_preheating_is_not_eligible():
    home, day = home_with([event_at("2024-01-24 01:00", 4)], []), day_of("2024-01-23")
    assert exclusion(home, day, False, Settings({"preheat_slots": 5})) == "had_preheat"
    assert exclusion(home, day, False, Settings({"preheat_slots": 4})) is None


def test_a_gap_leaves_the_preheat_unknown_and_the_reduction_standing():
    event = event_at("2024-02-01 17:00", 4)
    home = home_with([event], [(event, -8, 8, 500), (event, -3, 1, None), (event, 0, 4, -600)])
    figures = figures_of(home, event, preheat_slots=8)
    assert (figures.status, figures.reduction_wh, figures.preheat_wh) == ("ok", 600, None)


def test_a_day_before_without_a_baseline_costs_only_the_preheat():
    event = event_at("2024-01-15 00:30", 4)  # a Monday, with too few rest days before it
    figures = figures_of(home_with([event], []), event, preheat_slots=8)
    assert (figures.status, figures.baseline_wh, figures.preheat_wh) == ("ok", 1000, None)


def test_a_slot_between_two_events_is_rebound_or_preheat_and_never_both():
    for gap, rebound_wh, preheat_wh in ((0, 0, 0), (4, 0, 400), (12, 400, 800)):
        first = event_at("2024-02-01 06:00", 4)
        second = event_at("2024-02-01 %02d:00" % (7 + gap // 4), 4)
        home = home_with([first, second], [(first, 0, 4, -900), (first, 4, gap, 400)])
        assert figures_of(home, first, preheat_slots=8).rebound_wh == rebound_wh
        assert figures_of(home, second, preheat_slots=8).preheat_wh == preheat_wh


def test_a_window_in_an_earlier_events_preheating_gives_no_adjustment():
    first, second = event_at("2024-02-01 12:00", 1), event_at("2024-02-01 13:00", 4)
    figures = figures_of(home_with([first, second], []), second, adjust="additive", preheat_slots=8)
    assert figures.adjustment.outcome == "overlaps_event"


def test_a_report_has_the_slots_and_the_settings():
    event = event_at("2024-02-01 17:00", 4)
    home = home_with([event], [(event, -2, 2, 600)])
    settings = Settings({"method": "high4of5", "preheat_slots": 3})
    report = settlement_fields(assess(home, make_method(settings), event), settings)
    assert report["preheat"] == {"baseline_w": [1000] * 3, "actual_w": [1000, 1600, 1600]}
    assert (report["preheat_wh"], report["settings"]) == (300, {"preheat_slots": 3})


def test_no_rebound_found_is_told_from_one_that_was_measured():
    event = event_at("2024-02-01 17:00", 4)
    for changes, found in (([], False), ([(event, 4, 1, 1)], True)):
        figures = figures_of(home_with([event], changes), event)
        assert (figures.rebound_wh, figures.rebound_found) == (0, found)
