"""The baselines that work on eligible days, against figures worked by hand."""

from flexmeter.baselines import make_method
from flexmeter.checks import Invalid
from flexmeter.dates import iso_date
from flexmeter.settings import PRESETS, Settings
from support.homes import PRAGUE, day_of, event_at, make_home
from support.portable import Random, raises, utc

MONDAY = day_of("2024-01-01")
NEEDED = {
    "mid4of6": 6,
    "high5of10": 10,
    "low3of4": 4,
    "ema": 5,
    "smoothing": 1,
    "linear": 5,
    "quadratic": 8,
    "lagged": 10,
}


def predict(home, start, count=1, **settings):
    return make_method(Settings(settings)).predict(home, utc(start), count)


def dates(baseline):
    return sorted(iso_date(past)[5:] for used in baseline.days.values() for past in used)


def workday(nth):
    return MONDAY + nth // 5 * 7 + nth % 5


def workdays(loads_w, outdoor_cc=None):
    """A home whose workdays have these steady values, and the noon of the next workday."""

    def series(values):
        by_day = {workday(nth): value for nth, value in enumerate(values)}
        return lambda day, slot: by_day.get(day)

    last = workday(len(loads_w))
    outdoor = outdoor_cc and series(outdoor_cc)
    home = make_home("2024-01-01", last - MONDAY + 1, series(loads_w), outdoor=outdoor)
    return home, iso_date(last) + " 12:00"


def baseline_w(method, loads_w, outdoor_cc=None, **settings):
    home, noon = workdays(loads_w, outdoor_cc)
    baseline = predict(home, noon, method=method, **settings)
    return baseline.reason or round(baseline.power_w[0], 2)


def test_x_of_y_ranks_only_the_latest_y():
    loads_w = [9000, 0, 600, 100, 3200, 200, 1600, 400]
    assert baseline_w("mid4of6", loads_w) == 700
    assert baseline_w("high2of6", loads_w) == 2400
    assert baseline_w("low2of6", loads_w) == 150


def test_days_are_ranked_by_the_whole_day_not_the_events_hours():
    def power(day, slot):
        return (900 if slot == 48 else 0) if day == MONDAY else 100

    assert predict(
        make_home("2024-01-01", 3, power), "2024-01-03 12:00", method="high1of2"
    ).power_w == [100]


def test_among_equal_days_the_later_ranks_higher():
    home, noon = workdays([500] * 6)
    assert dates(predict(home, noon, method="high2of6")) == ["01-05", "01-08"]
    assert dates(predict(home, noon, method="low2of6")) == ["01-01", "01-02"]
    assert dates(predict(home, noon, method="mid2of6")) == ["01-03", "01-04"]


def test_rest_days_have_their_own_sizes():
    home = make_home("2024-01-01", 28, lambda day, slot: day - MONDAY)
    for settings, expected in (
        ({"method": "mid4of6"}, ["01-14", "01-20"]),
        ({"method": "high5of10"}, ["01-20", "01-21"]),
        ({"method": "low5of10"}, ["01-14", "01-20"]),
        ({"method": "low5of10", "rest_x": 1, "rest_y": 5}, ["01-07"]),
        ({"method": "caiso"}, ["01-13", "01-14", "01-20", "01-21"]),
    ):
        assert dates(predict(home, "2024-01-27 12:00", **settings)) == expected, settings


def test_presets():
    loads_w = [100 * nth for nth in range(1, 11)]
    found = {name: baseline_w(name, loads_w) for name in PRESETS}
    ema_w = baseline_w("ema", loads_w)
    assert found == {"pjm": 850, "nyiso": 800, "caiso": 550, "ceps": 750, "isone": ema_w}
    assert Settings({"method": "CEPS"}).adjust == "multiplicative"
    assert Settings({"method": "ceps", "adjust": "none"}).adjust == "none"


def test_wrong_methods_are_refused():
    for settings, text in (
        ({"method": "mid5of6"}, "even"),
        ({"method": "high7of6"}, "X <= Y"),
        ({"method": "low0of6"}, "X <= Y"),
        ({"method": "high5of61"}, "60"),
        ({"method": "median"}, "thermal"),
        ({"rest_x": 2, "rest_y": 3}, "rest_x"),
        ({"rest_x": 2}, "rest_y"),
    ):
        with raises(Invalid, text):
            make_method(Settings(settings))


def test_each_method_needs_its_days_and_no_other_stands_in():
    for method, needed in NEEDED.items():
        outdoor_cc = [100 * nth for nth in range(needed + 1)]
        assert baseline_w(method, [800] * needed, outdoor_cc) == 800, method
        assert baseline_w(method, [800] * (needed - 1), outdoor_cc) == "not_enough_days", method


def test_ema():
    first_w = [100, 200, 300, 400, 500]
    assert baseline_w("ema", first_w) == 300
    assert baseline_w("ema", first_w + [1300, 0]) == 360  # 400, then 360
    assert baseline_w("ema", [100, 300, 1000], ema_days=2, ema_weight_pct=50) == 600


def test_smoothing():
    assert baseline_w("smoothing", [300, 600]) == 500
    assert baseline_w("smoothing", [300, 600, 100]) == 300


def test_linear_is_least_squares():
    # Slope -80 W/K through the means of 2 °C and 860 W.
    assert baseline_w("linear", [1000, 900, 1000, 700, 700], [0, 100, 200, 300, 400, -300]) == 1260


def test_quadratic_finds_a_parabola():
    degrees = [-7, -3, 0, 1, 4, 8, 9, 12, -10]
    loads_w = [5 * (15 - c) ** 2 + 40 for c in degrees]
    assert baseline_w("quadratic", loads_w[:-1], [100 * c for c in degrees]) == loads_w[-1]


def test_temperatures_that_fix_no_curve_or_slope_give_a_line_or_the_mean():
    assert baseline_w("quadratic", [1000, 800] * 4, [0, 100] * 4 + [300]) == 400
    for method in ("linear", "quadratic"):
        assert baseline_w(method, [1000, 800] * 4, [500] * 8 + [-900]) == 900


def test_a_regression_stops_at_zero_or_at_the_lowest_load_seen():
    outdoor_cc = [0, 100, 200, 300, 400, 2000]
    assert baseline_w("linear", [500, 400, 300, 200, 100], outdoor_cc) == 0
    assert baseline_w("linear", [200, 100, 0, -100, -200], outdoor_cc) == -200


def test_a_regression_looks_back_60_days():
    home = make_home("2024-01-01", 80, lambda day, slot: 700, outdoor=lambda day, slot: day % 9)
    assert dates(predict(home, "2024-03-18 12:00", method="linear"))[0] == "01-18"
    assert (
        dates(predict(home, "2024-03-18 12:00", method="linear", regression_days=10))[0] == "03-08"
    )


def test_a_regression_says_when_temperature_is_lacking():
    loads_w = [900] * 6
    assert baseline_w("linear", loads_w) == "no_temperature"
    assert baseline_w("linear", loads_w, [1, 2, 3, 4, 5, 6, None]) == "no_temperature"
    assert baseline_w("linear", loads_w, [1, 2, 3, 4, None, None, 7]) == "no_temperature"
    home, noon = workdays(loads_w, [1, 2, None, 4, 5, 6, 7])
    assert dates(predict(home, noon, method="linear")) == [
        "01-01",
        "01-02",
        "01-04",
        "01-05",
        "01-08",
    ]


def test_lagged_leans_towards_a_pattern_that_the_mean_misses():
    # The mean of the latest seven days is 857 W and 1143 W.
    assert baseline_w("lagged", [2000, 0] * 20) > 1050
    assert baseline_w("lagged", [0, 2000] * 20) < 900


def test_lagged_stays_within_reason_when_an_idle_pump_starts():
    assert 0 < baseline_w("lagged", [10] * 30 + [3000]) < 3000


def test_lagged_needs_8_rest_days():
    home = make_home("2024-01-01", 36, lambda day, slot: 640)
    assert predict(home, "2024-01-28 12:00", method="lagged").reason == "not_enough_days"
    assert round(predict(home, "2024-02-03 12:00", method="lagged").power_w[0]) == 640


def test_slots_match_by_wall_clock_on_and_after_a_clock_change():
    home = make_home("2024-03-01", 40, lambda day, slot: slot, zone=PRAGUE)
    assert predict(home, "2024-03-31 00:30", 4).power_w == [6, 7, 12, 13]
    assert predict(home, "2024-04-02 15:00", 2).power_w == [68, 69]  # 17:00, from winter days
    home = make_home("2024-10-01", 30, lambda day, slot: slot, zone=PRAGUE)
    assert predict(home, "2024-10-27 00:30", 4).power_w == [10, 11, 8, 9]


def test_across_midnight_each_slot_takes_its_own_days_baseline():
    event = event_at("2024-01-26 23:30", 4)
    home = make_home(
        "2024-01-01", 28, lambda day, slot: slot + 500 * ((day - MONDAY) % 7 > 4), [event]
    )
    baseline = predict(home, "2024-01-26 23:30", 4)
    assert baseline.power_w == [94, 95, 500, 501]
    assert sorted(len(used) for used in baseline.days.values()) == [2, 4]


def test_a_baseline_stops_at_the_midnight_after_which_it_has_too_few_days():
    baseline = predict(make_home("2024-01-01", 14, lambda day, slot: 70), "2024-01-12 23:30", 4)
    assert (baseline.power_w, baseline.reason) == ([70, 70], "not_enough_days")


def test_no_method_sees_the_load_of_its_own_day_and_long_events_extend_short_ones():
    def noisy(from_day):
        random = Random(3)
        return make_home(
            "2024-01-01",
            26,
            lambda day, slot: random.below(3000) + 9000 * (day >= from_day),
            outdoor=lambda day, slot: day * 37 % 900 + slot,
        )

    changed, unchanged = noisy(day_of("2024-01-23")), noisy(day_of("2025-01-01"))
    for method in NEEDED:
        whole_w = predict(unchanged, "2024-01-23 12:00", 96, method=method).power_w
        assert len(whole_w) == 96
        assert predict(changed, "2024-01-23 12:00", 96, method=method).power_w == whole_w, method
        assert predict(changed, "2024-01-23 12:00", 30, method=method).power_w == whole_w[:30]
        assert predict(changed, "2024-01-23 20:00", 1, method=method).power_w == whole_w[32:33]
