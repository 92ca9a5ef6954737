"""Turns an IANA zone and a country into a calendar, and into the rules that a gateway keeps."""

import zoneinfo
from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta
from functools import cache
from importlib import resources
from typing import TYPE_CHECKING

from flexmeter.calendar import Calendar
from flexmeter.checks import Invalid
from flexmeter.dates import easter
from flexmeter.zone import RuleZone, Zone
from flexmeter_host.errors import InputError

if TYPE_CHECKING:
    from holidays import HolidayBase

_EPOCH = date(1970, 1, 1)


class IanaZone(Zone):
    """Knows a zone's past rules too, which a gateway's one rule does not."""

    def __init__(self, name: str) -> None:
        self.info = zone_info(name)

    def offset_s(self, time_s: int) -> int:
        offset = datetime.fromtimestamp(time_s, self.info).utcoffset() or timedelta()
        return offset.days * 86400 + offset.seconds


class CountryHolidays:
    def __init__(self, country: str) -> None:
        self._dates = _public_holidays(country, ())

    def __contains__(self, day: object) -> bool:
        return isinstance(day, int) and _EPOCH + timedelta(day) in self._dates


@cache
def zone_info(name: str) -> zoneinfo.ZoneInfo:
    """The zone of that name, in any letter case."""
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        for known in zoneinfo.available_timezones():
            if known.lower() == name.strip().lower():
                return zoneinfo.ZoneInfo(known)
    raise InputError(
        f"--tz: no time zone is named {name!r}; use an IANA name like Europe/Prague, "
        "not a time zone's abbreviation"
    )


def wall_time(zone: Zone, time_s: int) -> datetime:
    """What the clock on the wall shows, for formatting only."""
    return datetime.fromtimestamp(time_s + zone.offset_s(time_s), UTC)


def local_zone(tz: str | None) -> str:
    """The checked name, for work that cannot be done without local days."""
    if tz is None:
        raise InputError("days are local, so give the homes' time zone: --tz Europe/Prague")
    return zone_info(tz).key


def make_calendar(tz: str, country: str | None = None) -> Calendar:
    return Calendar(IanaZone(tz), CountryHolidays(country) if country else ())


def zone_rule(tz: str) -> str:
    """The zone's present POSIX rule, which is the last line of its compiled file."""
    key = zone_info(tz).key
    try:
        compiled = resources.files("tzdata").joinpath("zoneinfo", *key.split("/")).read_bytes()
        rule = compiled.rstrip(b"\n").rpartition(b"\n")[2].decode()
        RuleZone(rule)
    except (OSError, Invalid):
        raise InputError(f"--tz: {key} has no rule a gateway can follow; use another") from None
    return rule


def holiday_rules(country: str, years: Iterable[int]) -> list[str]:
    """A country's holidays in `years`: yearly and Easter rules where they fit, else dates."""
    years = list(years)
    left = set(_public_holidays(country, years))
    rules = []
    for day in sorted(day for day in left if day.year == years[0]):
        offset = (day - _EPOCH).days - easter(day.year)
        leap_day = (day.month, day.day) == (2, 29)
        for rule, dates in (
            (f"{day:%m-%d}", set() if leap_day else {day.replace(year=year) for year in years}),
            (f"easter{offset:+d}", {_EPOCH + timedelta(easter(year) + offset) for year in years}),
        ):
            if len(dates) > 1 and all(each in _public_holidays(country, ()) for each in dates):
                rules.append(rule)
                left -= dates
    return rules + [day.isoformat() for day in sorted(left)]


def _public_holidays(country: str, years: Iterable[int]) -> "HolidayBase":
    import holidays

    code, _, region = country.strip().upper().partition("-")
    try:
        return holidays.country_holidays(code, subdiv=region or None, years=years)
    except NotImplementedError:
        raise InputError(
            f"--holidays: no calendar for {country!r}; use an ISO code like CZ or DE-NI"
        ) from None
