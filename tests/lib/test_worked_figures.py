"""The worked figures of the study of ČEZ's 2021/22 heat-pump pilot, by its table numbers."""

from flexmeter.dates import iso_date, weekday
from flexmeter.days import eligible_days
from flexmeter.settings import Settings
from support.homes import day_of, event_at, figures_of, make_home

# Table 7: each day's sum over its 96 slots, in units of 10 W.
DAY_SUMS = {
    "2022-02-16": 16246,
    "2022-02-17": 12922,
    "2022-02-18": 13805,
    "2022-02-21": 17109,
    "2022-02-22": 17347,
    "2022-02-23": 15310,
    "2022-02-24": 14818,
    "2022-02-25": 16203,
    "2022-02-28": 21320,
    "2022-03-04": 21046,
}
HIGH_DAYS = ["2022-02-16", "2022-02-21", "2022-02-22", "2022-03-04", "2022-02-28"]
# Table 8: slot, the five days' loads and their mean, in units of 10 W.
SLOTS = {
    0: (267, 109, 146, 261, 93, 175),
    1: (243, 170, 157, 242, 368, 236),
    2: (15, 192, 168, 260, 169, 161),
    3: (0, 208, 219, 123, 407, 192),
    4: (91, 199, 191, 0, 335, 163),
    5: (196, 173, 321, 202, 276, 234),
    6: (328, 173, 256, 416, 26, 240),
    7: (323, 100, 226, 338, 0, 197),
    88: (57, 253, 129, 432, 250, 224),
    89: (0, 212, 159, 344, 29, 149),
    90: (0, 61, 191, 332, 0, 117),
    91: (157, 0, 234, 189, 107, 137),
    92: (203, 14, 200, 51, 417, 177),
    93: (203, 274, 122, 0, 339, 188),
    94: (198, 287, 127, 18, 313, 188),
    95: (180, 255, 115, 0, 225, 155),
}


def pilot_events():
    """Table 15: every day but Fridays, with a pause from 2 to 28 February."""
    days = [
        day
        for day in range(day_of("2021-12-11"), day_of("2022-03-27"))
        if weekday(day) != 4 and not day_of("2022-02-02") <= day <= day_of("2022-02-28")
    ]
    assert len(days) == 68
    return [event_at(iso_date(day) + " 17:00", 4) for day in days]


def table_power(day, slot):
    date = iso_date(day)
    known = {}
    if date in HIGH_DAYS:
        known = {each: row[HIGH_DAYS.index(date)] for each, row in SLOTS.items()}
    known[40] = DAY_SUMS.get(date, 15000) - sum(known.values())
    return known.get(slot, 0) * 10


def days_used(method):
    home = make_home("2022-02-01", 40, table_power, pilot_events())
    figures = figures_of(home, event_at("2022-03-07 17:00", 4), method=method)
    return sorted(iso_date(day)[5:] for day in figures.days[day_of("2022-03-07")])


def test_table_7_day_choices():
    assert days_used("high5of10") == ["02-16", "02-21", "02-22", "02-28", "03-04"]
    assert days_used("mid4of6") == ["02-22", "02-23", "02-25", "03-04"]
    assert days_used("low5of10") == ["02-17", "02-18", "02-23", "02-24", "02-25"]


def test_table_8_means():
    home = make_home("2022-02-01", 40, table_power, pilot_events())
    baseline_w = figures_of(home, event_at("2022-03-07", 96), method="high5of10").baseline_w
    for slot, row in SLOTS.items():
        # The table's inputs and its means are each rounded to 10 W.
        assert abs(baseline_w[slot] - row[5] * 10) <= 10, slot


def test_table_10_factors():
    usual = {37: 2230, 38: 1470, 39: 1680, 40: 2330, 63: 2100, 64: 2320, 65: 1970, 66: 1830}
    actual = {37: 1650, 38: 1390, 39: 1860, 63: 1080, 64: 1990, 65: 2230}
    events = [event_at("2022-03-07 10:00", 12), event_at("2022-03-07 16:30", 10)]

    def power(day, slot):
        return (actual if day == day_of("2022-03-07") else usual).get(slot, 1000)

    home = make_home("2022-02-01", 40, power, events)
    for event, factor, first_w in zip(events, (82, 69), (1910, 1270)):
        figures = figures_of(home, event, method="high5of10", adjust="multiplicative")
        assert round(figures.adjustment.factor * 100) == factor
        assert abs(figures.baseline_w[0] - first_w) <= 5


def test_table_17_eligible_weekdays():
    home = make_home("2021-12-11", 106, lambda day, slot: 1000, pilot_events())
    monday = day_of("2022-03-28")
    found = sorted(iso_date(day)[5:] for day in eligible_days(home, monday, monday, Settings()))
    february = [2, 3, 4, 7, 8, 9, 10, 11, 14, 15, 16, 17, 18, 21, 22, 23, 24, 25, 28]
    fridays = "12-17 12-24 12-31 01-07 01-14 01-21 01-28 03-04 03-11 03-18 03-25"
    assert found == sorted(fridays.split() + ["02-%02d" % day for day in february])
    assert len(found) == 30
