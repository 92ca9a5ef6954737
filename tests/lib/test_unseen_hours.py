"""Hours that events hide get no baseline, and `thermal` learns them from the few days without."""

from flexmeter.baselines import make_method
from flexmeter.events import Event
from flexmeter.settings import Settings
from support.homes import PRAGUE, day_of, figures_of, make_home
from support.portable import Random

FIRST = "2022-09-05"  # a Monday
DAY_0 = day_of(FIRST)


def at(day, hour, slots=8):
    start_s = (DAY_0 + day) * 86400 + hour * 3600
    return Event("%d-%d" % (day, hour), start_s, start_s + slots * 900, "decrease")


def judged(event, earlier, power=lambda day, slot: 1000, zone="UTC0", **settings):
    days = event.end // 86400 - DAY_0 + 2
    home = make_home(FIRST, days, power, earlier + [event], zone, outdoor=lambda day, slot: 500)
    settings["method"] = settings.get("method", "thermal")
    return figures_of(home, event, **settings)


def daily(first, end, hour=17):
    return [at(day, hour) for day in range(first, end)]


def test_the_fifteenth_day_in_a_row_has_no_figures_by_any_method():
    for method in ("thermal", "mid4of6", "ema"):
        assert judged(at(30, 17), daily(17, 30), method=method).status == "ok"
        found = judged(at(30, 17), daily(16, 30), method=method)
        assert (found.status, found.actual_wh) == ("hours_not_seen", 2000)
        assert (found.baseline_wh, found.reduction_wh, found.low_wh) == (None, None, None)


def test_the_limit_is_a_setting():
    assert judged(at(30, 17), daily(16, 30), unseen_days=0).status == "ok"
    assert judged(at(30, 17), daily(16, 30), unseen_days=15).status == "ok"
    assert judged(at(30, 17), daily(23, 30), unseen_days=7).status == "hours_not_seen"


def test_one_free_day_is_enough_if_it_was_measured():
    earlier = daily(10, 22) + daily(23, 30)
    assert judged(at(30, 17), earlier).status == "ok"
    found = judged(at(30, 17), earlier, lambda day, slot: None if day == DAY_0 + 22 else 1000)
    assert found.status == "hours_not_seen"


def test_rebounds_and_preheating_hide_hours_and_other_hours_stay_seen():
    earlier = daily(10, 30)
    assert judged(at(30, 20), earlier).status == "hours_not_seen"
    assert judged(at(30, 20), earlier, rebound_max_slots=4).status == "ok"
    assert judged(at(30, 15), earlier).status == "ok"
    assert judged(at(30, 15), earlier, preheat_slots=8).status == "hours_not_seen"


def test_a_quarter_of_an_event_may_be_unseen():
    assert judged(at(30, 14, 16), daily(10, 30)).status == "ok"
    assert judged(at(30, 14, 17), daily(10, 30)).status == "hours_not_seen"


def test_a_home_that_joins_a_daily_programme_has_never_shown_its_hours():
    assert judged(at(6, 17), daily(0, 6)).status == "not_enough_days"
    assert judged(at(7, 17), daily(0, 7)).status == "hours_not_seen"


def test_a_long_gap_in_a_light_programme_is_not_blamed_on_its_events():
    def away(day, slot):
        return None if 14 <= day - DAY_0 < 30 else 1000

    assert judged(at(30, 17), [at(day, 17) for day in range(0, 30, 3)], away).status == "ok"


def test_hours_are_those_of_the_wall_clock():
    # 17:00 in Prague, where summer time ends on day 55.
    earlier = [at(day, 15 if day < 55 else 16, 4) for day in range(40, 60)]
    found = judged(at(60, 16, 4), earlier, zone=PRAGUE, rebound_max_slots=1)
    assert found.status == "hours_not_seen"


def test_a_method_of_whole_days_needs_a_free_day_of_the_events_type():
    workdays = [at(day, 17) for day in range(14, 35) if day % 7 < 5]
    assert judged(at(35, 17), workdays).status == "ok"
    assert judged(at(35, 17), workdays, method="mid4of6").status == "hours_not_seen"
    assert judged(at(35, 17), workdays[1:], method="mid4of6").status == "ok"


def growing_peak(day, slot):
    if 68 <= slot < 76:
        return 1000 + 40 * (day - DAY_0)
    return 500 + Random(day * day % 9973 * (slot // 4 + 7) ** 2).below(1000)


def test_thermal_keeps_up_with_hours_that_it_sees_on_one_day_in_five():
    days = [day for day in range(10, 60) if day % 5]
    home = make_home(FIRST, 60, growing_peak, [at(day, 17) for day in days], outdoor=lambda *_: 500)

    def season_miss_w(**settings):
        method = make_method(Settings(dict(settings, method="thermal")))
        found_w = [sum(method.predict(home, at(day, 17).start, 8).power_w) / 8 for day in days]
        return sum(found_w) - sum(growing_peak(DAY_0 + day, 68) for day in days)

    assert abs(season_miss_w()) < -season_miss_w(unseen_days=0) * 2 / 3


def test_a_light_programme_gets_nothing_added():
    earlier = [at(day, 17) for day in range(0, 48, 3)]
    found = judged(at(48, 17), earlier, growing_peak)
    plain = judged(at(48, 17), earlier, growing_peak, unseen_days=0)
    assert (found.baseline_w, found.low_wh) == (plain.baseline_w, plain.low_wh)
