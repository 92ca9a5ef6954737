"""Zones whose rule has changed, and weekends on other days."""

from flexmeter.calendar import Calendar, Holidays
from flexmeter.zone import RuleZone, Zone
from support.homes import day_of


def test_listed_offsets_hold_until_the_rule_does():
    zone = RuleZone("MST7;1762074000=7;1772964000=8")
    times_s = (1762073999, 1762074000, 1772963999, 1772964000, 2500000000)
    assert [zone.offset_s(time_s) // 3600 for time_s in times_s] == [-7, -8, -8, -7, -7]


def test_a_weekend_of_friday_and_saturday():
    calendar, thursday = Calendar(Zone(), Holidays(["weekend-56"])), day_of("2027-01-07")
    assert [calendar.is_rest_day(thursday + day) for day in range(4)] == [False, True, True, False]
