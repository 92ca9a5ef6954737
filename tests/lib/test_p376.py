"""BL01, point by point."""

from flexmeter.report import settlement_fields
from flexmeter.settings import Settings
from support.homes import day_of, event_at, figures_of, make_home

LONDON = "GMT0BST,M3.5.0/1,M10.5.0"


def p376(home, event, **settings):
    return figures_of(home, event, method="p376", **settings)


def days_used(figures, date):
    return sorted(day_of(date) - past for past in figures.days[day_of(date)])


def test_the_worked_example_of_a_non_working_day():
    # Whole days of 20, 24, 30 and 40 kWh, each with 3 kWh from 13:00 to 16:00.
    past = {"01-06": (20, 1800), "01-07": (24, 1200), "01-13": (30, 1600), "01-14": (40, 1000)}
    past = {day_of("2024-" + date): pair for date, pair in past.items()}

    def power(day, slot):
        if day not in past:
            return 1200 if 52 <= slot < 64 else 100
        kwh, at_five_w = past[day]
        rest_w = (kwh * 4000 - 12000 - 2 * at_five_w) // 40
        return 1000 if 52 <= slot < 64 else at_five_w if slot in (68, 69) else rest_w * (slot < 40)

    event = event_at("2024-01-20 17:00", 2)
    figures = p376(make_home("2024-01-01", 21, power, [event]), event)
    assert (sum(figures.unadjusted_w) / 4, figures.baseline_wh) == (700, 800)
    assert (figures.status, days_used(figures, "2024-01-20")) == ("ok", [7, 13])


def test_working_days_are_the_latest_ten_or_all_of_five_to_nine():
    for date, count in (("01-08", 5), ("01-12", 9), ("01-15", 10), ("01-19", 10)):
        event = event_at("2024-%s 17:00" % date, 2)
        figures = p376(make_home("2024-01-01", 20, lambda day, slot: 1000, [event]), event)
        assert len(days_used(figures, "2024-" + date)) == count
    assert days_used(figures, "2024-01-19") == [1, 2, 3, 4, 7, 8, 9, 10, 11, 14]


def test_eligible_days_are_whole_recent_and_free_of_events_and_holidays_however_low():
    date, today = "2024-03-06", day_of("2024-03-06")
    known = {0, 1, 2, 5, 6, 7, 8, 9, 58, 61}

    def power(day, slot):
        back = today - day
        return None if back not in known or (back, slot) == (1, 7) else 1000 * (back != 6)

    events = [event_at("2024-03-04 03:00", 1), event_at(date + " 17:00", 2)]
    home = make_home("2024-01-01", 67, power, events, holidays=["03-01"])
    assert days_used(p376(home, events[1]), date) == [6, 7, 8, 9, 58]


def test_with_too_few_days_the_baseline_is_the_meter():
    for date in ("2024-01-05", "2024-01-14"):  # four working days, and three others
        event = event_at(date + " 17:00", 4)
        home = make_home("2024-01-01", 15, lambda day, slot: 400, [event])
        found = p376(home, event)
        assert (found.status, found.baseline_wh, found.actual_wh, found.reduction_wh) == (
            "not_enough_days",
            400,
            400,
            0,
        )


def test_both_quarters_of_a_half_hour_get_its_mean():
    event = event_at("2024-01-19 17:15", 3)
    home = make_home("2024-01-01", 20, lambda day, slot: 10 * slot, [event])
    assert p376(home, event).baseline_w == [685, 705, 705]


def raised_today(events, added_w, date="2024-01-19", first="2024-01-01"):
    """1000 W, and `added_w(slot)` more, with slots counted from that date's midnight."""
    today = day_of(date)

    def power(day, slot):
        extra_w = added_w((day - today) * 96 + slot) if day >= today - 1 else 0
        return None if extra_w is None else 1000 + extra_w

    return make_home(first, 25, power, events)


def test_the_window_ends_an_hour_before_the_first_events_half_hour_and_serves_the_day():
    events = [event_at("2024-01-19 07:15", 2), event_at("2024-01-19 17:00", 4)]
    home = raised_today(events, lambda slot: -600 if 12 <= slot < 24 else 5000 * (slot >= 0))
    for event in events:
        for settings in ({}, {"preheat_slots": 16}, {"cap_pct": 10, "window_slots": 2}):
            assert set(p376(home, event, **settings).baseline_w) == {400}
    assert set(p376(home, events[1], adjust="none").baseline_w) == {1000}


def test_a_gap_in_the_window_makes_the_adjustment_zero():
    event = event_at("2024-01-19 17:00", 2)
    home = raised_today([event], lambda slot: None if slot == 55 else 500 * (slot >= 0))
    figures = p376(home, event)
    assert (figures.baseline_w, figures.adjustment.outcome) == ([1000, 1000], "missing_data")


def test_a_window_in_the_day_before_has_that_days_own_baseline_even_in_an_event():
    sunday = day_of("2024-01-21")
    events = [event_at("2024-01-21 22:00", 4), event_at("2024-01-22 02:00", 2)]

    def power(day, slot):
        return (3000 if (day - sunday) % 7 in (0, 6) else 1000) + 300 * (day == sunday)

    # From 22:00 to 01:00, of which two hours are 300 W above a Sunday's baseline.
    assert p376(make_home("2024-01-01", 23, power, events), events[1]).baseline_w == [1200, 1200]
    # With too few rest days, Sunday's baseline is its meter.
    assert p376(make_home("2024-01-10", 14, power, events), events[1]).baseline_w == [1000, 1000]


def test_the_day_before_counts_for_the_part_of_the_window_after_it():
    event = event_at("2024-01-19 02:00", 2)
    home = raised_today([event], lambda slot: 1200 * (-96 <= slot < -92))
    figures = p376(home, event)
    assert abs(figures.adjustment.offset_w + 40) < 0.01  # 00:00 to 01:00 is 120 W below


def test_each_day_of_an_event_over_midnight_has_its_own_adjustment():
    event = event_at("2024-01-18 23:00", 8)
    home = raised_today([event], lambda slot: 300 if -20 <= slot < -16 else 900 * (-8 <= slot < -4))
    figures = p376(home, event)
    assert figures.baseline_w == [1100] * 4 + [1300] * 4
    report = settlement_fields(figures, Settings({"method": "p376"}))
    assert (report["unadjusted_w"], report["window"]["offset_w"]) == ([1000] * 8, 200)


def test_over_midnight_only_the_day_with_too_few_days_has_the_meter():
    for start, delivered_wh in (("2024-01-12 23:00", 300), ("2024-01-14 23:00", 300)):
        event = event_at(start, 8)
        first = event.start // 900

        def power(day, slot, first=first):
            return 700 if 0 <= day * 96 + slot - first < 8 else 1000

        figures = p376(make_home("2024-01-01", 16, power, [event]), event)
        assert (figures.status, figures.reduction_wh) == ("ok", delivered_wh)


def periods_of(start, slots, first):
    """The historical period that each half-hour of an event takes its baseline from."""
    event = event_at(start, slots)
    home = make_home(first, 30, lambda day, slot: slot // 2 + 1, [event], LONDON)
    return p376(home, event, adjust="none").baseline_w[::2]


def test_days_with_a_clock_change_map_their_periods_by_number():
    assert periods_of("2024-10-26 23:00", 16, "2024-10-01") == [1, 2, 1, 2, 3, 4, 5, 6]
    assert periods_of("2024-10-27 23:00", 4, "2024-10-01") == [47, 48]
    assert periods_of("2024-03-31 00:00", 92, "2024-03-04") == [1, 2] + list(range(5, 49))


def test_a_day_with_a_clock_change_is_not_eligible():
    event = event_at("2024-11-02 17:00", 2)
    home = make_home("2024-10-01", 34, lambda day, slot: day % 100, [event], LONDON)
    assert days_used(p376(home, event), "2024-11-02") == [13, 14]


def test_a_home_that_exports_has_a_negative_baseline():
    event = event_at("2024-01-19 12:00", 4)
    today = day_of("2024-01-19")
    home = make_home(
        "2024-01-01", 20, lambda day, slot: -3000 if day == today and slot >= 48 else -2000, [event]
    )
    figures = p376(home, event)
    assert (figures.baseline_wh, figures.reduction_wh) == (-2000, 1000)
