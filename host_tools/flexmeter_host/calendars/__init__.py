"""Turns an IANA zone and a country into a calendar, and into the rules that a gateway keeps."""

from flexmeter.calendar import Calendar
from flexmeter_host.calendars.days_off import CountryHolidays, holiday_rules
from flexmeter_host.calendars.zones import IanaZone, local_zone, wall_time, zone_info, zone_rule

__all__ = [
    "CountryHolidays",
    "IanaZone",
    "holiday_rules",
    "local_zone",
    "make_calendar",
    "wall_time",
    "zone_info",
    "zone_rule",
]


def make_calendar(tz: str, country: str | None = None) -> Calendar:
    return Calendar(IanaZone(tz), CountryHolidays(country) if country else ())
