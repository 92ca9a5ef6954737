"""A gateway's rules agree with the zone database and the holiday calendars they came from."""

import pytest

from flexmeter.calendar import Calendar, Holidays
from flexmeter.dates import day_number
from flexmeter.zone import RuleZone
from flexmeter_host.calendars import holiday_rules, make_calendar, zone_rule
from flexmeter_host.errors import InputError

DAYS = range(day_number(2027, 1, 1), day_number(2030, 1, 1))


@pytest.mark.parametrize(
    "tz",
    [
        *("europe/prague", "Europe/Dublin", "America/New_York", "America/Havana"),
        *("America/Santiago", "America/Nuuk", "Australia/Lord_Howe", "Asia/Kathmandu", "UTC"),
    ],
)
def test_the_rule_follows_the_database(tz):
    host, device = make_calendar(tz), Calendar(RuleZone(zone_rule(tz)))
    for time_s in range(DAYS[0] * 86400, DAYS[400] * 86400, 1800):
        assert device.zone.offset_s(time_s) == host.zone.offset_s(time_s)
    for day in DAYS:
        start_s = device.day_start(day)
        assert (host.day(start_s - 1), host.day(start_s)) == (day - 1, day)


@pytest.mark.parametrize("country", ["CZ", "de-ni", "GB", "US", "GR"])
def test_holiday_rules_give_the_same_days(country):
    host = make_calendar("UTC", country).holidays
    device = Holidays(holiday_rules(country, range(2027, 2030)))
    assert [day for day in DAYS if day in device] == [day for day in DAYS if day in host]


def test_unknown_names_are_refused():
    with pytest.raises(InputError, match="--tz"):
        make_calendar("../Europe/Atlantis")
    with pytest.raises(InputError, match="--holidays"):
        make_calendar("UTC", "XX")
