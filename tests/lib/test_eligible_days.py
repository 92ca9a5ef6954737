"""Which days a baseline may use, and how their gaps are filled."""

from flexmeter.dates import iso_date
from flexmeter.days import day_power_w, day_sum_w, eligible_days, exclusion, fill_gaps, keep_days
from flexmeter.settings import Settings
from support.homes import PRAGUE, day_of, event_at, make_home


def steady(day, slot):
    return 1000


def eligible(home, date, **settings):
    day = day_of(date)
    return [iso_date(past)[5:] for past in eligible_days(home, day, day, Settings(settings))]


def test_days_have_the_events_type_and_come_latest_first():
    home = make_home("2024-01-01", 20, steady)
    assert eligible(home, "2024-01-09") == ["01-08", "01-05", "01-04", "01-03", "01-02", "01-01"]
    assert eligible(home, "2024-01-14") == ["01-13", "01-07", "01-06"]


def test_a_holiday_is_a_rest_day_as_history_and_as_the_events_day():
    home = make_home("2024-01-01", 20, steady, holidays=["01-01", "2024-01-09"])
    assert eligible(home, "2024-01-04") == ["01-03", "01-02"]
    assert eligible(home, "2024-01-09") == ["01-07", "01-06", "01-01"]


def test_the_lookback_includes_its_last_day():
    home = make_home("2024-01-01", 130, steady)
    assert eligible(home, "2024-05-02")[-1] == "01-03"  # 120 days earlier
    assert eligible(home, "2024-05-02", lookback_days=2) == ["05-01", "04-30"]


def test_an_event_takes_out_every_local_day_that_it_touches_and_no_other():
    # In Prague these are 23:30 to 00:30, and 23:00 to midnight.
    events = [event_at("2024-01-02 22:30", 4), event_at("2024-01-04 22:00", 4)]
    home = make_home("2024-01-01", 10, steady, events, PRAGUE)
    assert eligible(home, "2024-01-08") == ["01-05", "01-01"]
    assert exclusion(home, day_of("2024-01-03"), False, Settings()) == "had_event"


def test_both_clock_changes_are_left_out():
    for first, change, event in (("03-23", "03-31", "04-06"), ("10-19", "10-27", "11-02")):
        home = make_home("2024-" + first, 20, steady, zone=PRAGUE)
        found = eligible(home, "2024-" + event)
        assert len(found) == 3 and change not in found
        assert exclusion(home, day_of("2024-" + change), True, Settings()) == "clock_change"


def test_a_day_needs_92_intervals():
    missing = {day_of("2024-01-02"): 4, day_of("2024-01-03"): 5}
    home = make_home("2024-01-01", 5, lambda day, slot: None if slot < missing.get(day, 0) else 0)
    assert eligible(home, "2024-01-04") == ["01-02", "01-01"]
    assert eligible(home, "2024-01-04", min_day_slots=91) == ["01-03", "01-02", "01-01"]
    assert exclusion(home, day_of("2024-01-03"), False, Settings()) == "missing_data"


def test_gaps_are_filled_linearly_and_the_ends_with_the_nearest_value():
    assert fill_gaps([None, None, 10, None, None, 40, 0, None]) == [10, 10, 10, 20, 30, 40, 0, 0]
    assert fill_gaps([100, None, None, -101]) == [100, 33, -34, -101]
    assert fill_gaps([None, None]) == []


def test_a_gap_at_midnight_is_not_filled_from_the_next_day():
    day = day_of("2024-01-02")
    home = make_home(
        "2024-01-01", 3, lambda at, slot: (slot if slot < 94 else None) if at == day else 5000
    )
    assert day_power_w(home, day)[92:] == [92, 93, 93, 93]
    assert day_sum_w(home, day) == sum(range(94)) + 2 * 93


def test_a_day_of_net_export_keeps_its_sum_and_is_eligible():
    home = make_home("2024-01-01", 3, lambda day, slot: -701)
    assert day_sum_w(home, day_of("2024-01-01")) == -701 * 96
    assert eligible(home, "2024-01-02") == ["01-01"]


def test_days_are_remembered_only_where_asked():
    home, day = make_home("2024-01-01", 3, steady), day_of("2024-01-01")
    assert day_power_w(home, day) is not day_power_w(home, day)
    keep_days(home)
    assert day_power_w(home, day) is day_power_w(home, day)
