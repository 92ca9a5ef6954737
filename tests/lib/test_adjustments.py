"""Every form and outcome of the same-day adjustment."""

from support.homes import day_of, event_at, figures_of, make_home

DAY = day_of("2024-01-16")
EVENT = event_at("2024-01-16 12:00", 4)  # slots 48 to 51; the usual window is 45 and 46


def adjusted(today, usual=None, events=(EVENT,), **settings):
    """`today` and `usual` give the slots that are not 1000 W. The last event is assessed."""

    def power(day, slot):
        return (today if day == DAY else usual or {}).get(slot, 1000)

    figures = figures_of(make_home("2024-01-01", 17, power, events), events[-1], **settings)
    return figures.adjustment, figures.baseline_wh


def outcome(*arguments, **settings):
    adjustment, baseline_wh = adjusted(*arguments, **settings)
    return adjustment.outcome, baseline_wh


def test_without_an_adjustment_the_sums_are_still_measured_for_the_pool():
    adjustment, baseline_wh = adjusted({45: 300, 46: 500})
    assert (adjustment.outcome, adjustment.applied, baseline_wh) == ("none", False, 1000)
    assert (adjustment.actual_sum_w, adjustment.baseline_sum_w) == (800, 2000)


def test_the_window_is_the_third_and_second_slot_before():
    today = {44: 9000, 45: 1200, 46: 1400, 47: 9000}
    assert outcome(today, {48: 3000}, adjust="multiplicative") == ("multiplicative", 1950)
    assert outcome(today, {48: 3000}, adjust="additive") == ("additive", 1800)


def test_a_factor_is_applied_only_beyond_5_percent():
    for load_w, expected in ((1100, 1000), (1102, 1051), (900, 1000), (898, 949)):
        name = "within_threshold" if expected == 1000 else "multiplicative"
        assert outcome({45: load_w}, adjust="multiplicative") == (name, expected)
    assert outcome({45: 1100}, adjust="multiplicative", threshold_pct=0)[1] == 1050


def test_a_zero_baseline_makes_the_adjustment_additive():
    assert outcome({45: 100, 46: 300}, {45: 0, 46: 0}, adjust="multiplicative") == (
        "additive",
        1200,
    )


def test_a_factor_outside_half_to_double_is_flagged_even_if_capped():
    for load_w, flagged in ((2000, False), (2001, True), (500, False), (499, True)):
        adjustment = adjusted({45: load_w, 46: load_w}, adjust="multiplicative", cap_pct=20)[0]
        assert adjustment.implausible == flagged


def test_a_cap_limits_every_form_in_both_directions():
    for form in ("multiplicative", "additive"):
        assert outcome({45: 5000}, adjust=form, cap_pct=20) == (form, 1200)
        assert outcome({45: 0}, adjust=form, cap_pct=20) == (form, 800)
    assert outcome({45: 9000}, adjust="isone", cap_pct=20) == ("additive", 1200)


def test_iso_ne_takes_the_two_hours_before_and_only_raises():
    assert outcome({39: 9000, 40: 1400, 47: 1400}, adjust="isone") == ("additive", 1100)
    assert outcome({40: 200}, adjust="isone") == ("not_upwards", 1000)


def test_window_and_buffer_can_be_set():
    today = {44: 9000, 45: 1300, 46: 1300, 47: 1600}
    assert outcome(today, adjust="additive", window_slots=3, buffer_slots=0)[1] == 1400


def test_missing_data_in_the_window_gives_no_adjustment():
    assert outcome({45: None, 46: 4000}, adjust="additive") == ("missing_data", 1000)
    assert outcome({46: 4000, 47: None}, adjust="additive") == ("additive", 2500)


def test_a_window_that_overlaps_an_earlier_event_gives_no_adjustment():
    for start, expected in (("10:30", ("overlaps_event", 1000)), ("10:15", ("additive", 1500))):
        events = (event_at("2024-01-16 " + start, 4), EVENT)
        assert outcome({46: 2000}, None, events, adjust="additive") == expected


def test_events_that_touch_share_the_first_ones_adjustment():
    events = (event_at("2024-01-16 10:00", 4), event_at("2024-01-16 11:00", 4, "increase"), EVENT)
    today = {37: 1500, 38: 1500, 45: 0, 46: 0}
    assert outcome(today, None, events, adjust="multiplicative") == ("multiplicative", 1500)


def test_a_window_before_midnight_takes_the_previous_days_baseline():
    def at_midnight(first, days):
        event = event_at("2024-01-15 00:00", 4)  # a Monday

        def power(day, slot):
            return 600 if day == DAY - 2 else 300 if (day - DAY + 1) % 7 > 4 else 1000

        figures = figures_of(make_home(first, days, power, [event]), event, adjust="multiplicative")
        return figures.adjustment.outcome, figures.baseline_wh

    assert at_midnight("2023-12-25", 23) == ("multiplicative", 2000)
    assert at_midnight("2024-01-01", 16) == ("no_baseline", 1000)  # three rest days are too few
