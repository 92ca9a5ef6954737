"""The 90% range: when there is one, what it rests on, and how often it holds."""

from support.homes import PRAGUE, day_of, event_at, figures_of, make_home
from support.portable import Random

FIRST = "2022-01-03"
EVENT = event_at("2022-03-02 17:00", 8)
TODAY = day_of("2022-03-02")
EVERY_KIND = (
    {"method": "mid4of6"},
    {"method": "mid4of6", "adjust": "multiplicative"},
    {"method": "ema", "adjust": "additive"},
    {"method": "thermal"},
    {"method": "thermal", "adjust": "isone"},
)


def noise(seed, spread_w=1000):
    random = Random(seed)
    hours = [(random.below(100) + random.below(100)) * spread_w // 100 for _ in range(24 * 97)]
    return lambda day, slot: 1000 + hours[day % 97 * 24 + slot // 4]


def home_of(power, events=(EVENT,), first=FIRST, days=60, zone="UTC0"):
    return make_home(first, days, power, events, zone, outdoor=lambda day, slot: 300)


def margins(figures):
    return figures.reduction_wh - figures.low_wh, figures.high_wh - figures.reduction_wh


def test_does_not_depend_on_how_much_was_shed():
    power = noise(1)
    shed = home_of(lambda d, s: 0 if d == TODAY and s >= 68 else power(d, s))
    for settings in EVERY_KIND:
        idle = figures_of(home_of(power), EVENT, **settings)
        obeyed = figures_of(shed, EVENT, **settings)
        assert obeyed.reduction_wh > idle.reduction_wh + 2000
        assert margins(obeyed) == margins(idle)
        assert min(margins(idle)) > 0


def test_holds_the_truth_about_nine_times_in_ten():
    held = []
    for seed in range(5):
        home = home_of(noise(seed), ())
        for hour in range(0, 24, 2):
            for day in ("2022-02-21", "2022-02-26", "2022-03-02"):
                figures = figures_of(home, event_at("%s %02d:00" % (day, hour), 8))
                held.append(figures.low_wh <= 0 <= figures.high_wh)
    assert 0.85 <= sum(held) / len(held) <= 0.96


def test_is_as_wide_as_the_home_is_erratic():
    calm, erratic = (sum(margins(figures_of(home_of(noise(2, w)), EVENT))) for w in (100, 1000))
    assert 8 < erratic / calm < 12
    assert margins(figures_of(home_of(lambda day, slot: 800), EVENT)) == (0, 0)


def test_is_empty_until_the_method_has_been_tried_on_seven_days():
    short = figures_of(home_of(noise(3), first="2022-02-17"), EVENT, method="thermal")
    assert (short.status, short.low_wh, short.high_wh) == ("ok", None, None)
    enough = figures_of(home_of(noise(3), first="2022-02-16"), EVENT, method="thermal")
    assert enough.low_wh < enough.high_wh


def test_earlier_events_and_rebounds_do_not_widen_it():
    power = noise(4)
    events = [event_at("2022-02-%d 14:00" % day, 4) for day in (22, 25)] + [EVENT]
    days = (day_of("2022-02-22"), day_of("2022-02-25"))
    wild = home_of(lambda d, s: 9000 if d in days and 56 <= s < 76 else power(d, s), events)
    for settings in EVERY_KIND:
        calm = figures_of(home_of(power, events), EVENT, **settings)
        assert margins(figures_of(wild, EVENT, **settings)) == margins(calm)


def test_with_events_on_all_days_it_needs_the_same_hours_left_alone():
    def daily(hour):
        events = [event_at("2022-02-%02d %02d:00" % (day, hour), 8) for day in range(1, 29)]
        events += [event_at("2022-03-01 %02d:00" % hour, 8), EVENT]
        return figures_of(home_of(noise(5), events, "2022-02-01"), EVENT, method="thermal")

    assert min(margins(daily(6))) > 0
    unseen = daily(17)
    assert (unseen.status, unseen.low_wh) == ("hours_not_seen", None)


def test_never_allows_a_negative_load_unless_the_home_exports():
    def spikes(day, slot):
        return 4000 if day % 7 == 0 else 0

    figures = figures_of(home_of(spikes), EVENT)
    assert figures.low_wh == -figures.actual_wh
    exporting = figures_of(home_of(lambda day, slot: -spikes(day, slot)), EVENT)
    assert exporting.low_wh < -exporting.actual_wh


def test_covers_only_the_measured_slots_of_an_incomplete_event():
    power = noise(6)
    gap = home_of(lambda d, s: None if d == TODAY and 72 <= s < 76 else power(d, s))
    figures = figures_of(gap, EVENT)
    assert figures.status == "incomplete"
    assert margins(figures) == margins(figures_of(gap, event_at("2022-03-02 17:00", 4)))


def test_an_event_that_got_no_adjustment_gets_the_unadjusted_range():
    home = home_of(noise(7), [event_at("2022-03-02 16:00", 2), EVENT])
    figures = figures_of(home, EVENT, adjust="multiplicative")
    assert figures.adjustment.outcome == "overlaps_event"
    assert margins(figures) == margins(figures_of(home, EVENT))


def test_past_windows_match_by_wall_clock():
    power, event = noise(8), event_at("2022-03-30 15:00", 4)  # 17:00 in summer time
    home = home_of(lambda d, s: 900 if 68 <= s < 72 else power(d, s), [event], FIRST, 90, PRAGUE)
    assert margins(figures_of(home, event)) == (0, 0)
