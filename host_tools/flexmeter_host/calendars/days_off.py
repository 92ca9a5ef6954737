"""The days that people have off in a country or region. docs/calendars.md is the reference."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cache
from typing import TYPE_CHECKING

from flexmeter.calendar import WEEKEND, Holidays
from flexmeter.checks import Invalid
from flexmeter.dates import easter
from flexmeter_host.errors import InputError

if TYPE_CHECKING:
    from holidays import HolidayBase

LEGAL = ":legal"
"""After a code, it asks for the holidays by law alone."""

_EPOCH = date(1970, 1, 1)
_FRIDAY = 4
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
# The categories of the `holidays` package that most people have off, besides `de_facto`.
_ALSO_OFF = {"DK": "optional", "CH": "optional", "LI": "bank", "DE-BY": "catholic"}
# Where regions make the holidays, so that the national list lacks days that nearly all keep.
_MADE_BY_REGIONS = ("AU", "CA", "CH", "ES", "GB")
# What those two rules would add, but most people work on: month and day.
_WORKED = {"CA": ((11, 11), (11, 12), (11, 13)), "DK": ((5, 1),)}
# Workdays by law that many have off, or half off. That is for the pilot to say.
_OFTEN_OFF = dict.fromkeys(("AT", "CH", "DE", "IS", "LU", "NO"), "+12-24+12-31")
_NAMED_REGIONS = 20


@dataclass(frozen=True)
class Place:
    """A code such as `DE-BY`, `SE:legal` or `NO+12-24+12-31`, taken apart."""

    country: str
    region: str | None
    is_legal: bool
    added: tuple[str, ...]
    """Rules of `flexmeter.calendar.Holidays`."""

    @property
    def name(self) -> str:
        return "-".join(filter(None, (self.country, self.region)))


@cache
def place_of(code: str) -> Place:
    name, *added = (part.strip().lower() for part in re.split(r"(?i)(?<!easter)\+", code))
    country, _, region = name.removesuffix(LEGAL).partition("-")
    try:
        national = _listed(country.strip().upper(), None, "public")
    except NotImplementedError:
        raise InputError(
            f"--holidays: no calendar for {code!r}; use an ISO code like CZ or DE-NI"
        ) from None
    known = {each.lower(): each for each in national.subdivisions}
    known = {alias.lower(): each for alias, each in national.subdivisions_aliases.items()} | known
    if region and region.strip() not in known:
        cure = f"use {_regions(national)}" if known else f"use {national.country} alone"
        raise InputError(f"--holidays: no calendar for {code!r}; {cure}")
    try:
        Holidays(added)
    except Invalid:
        cure = "after each + give a day like 12-24, 2027-05-07 or easter+40"
        raise InputError(f"--holidays: cannot read {code!r}; {cure}") from None
    return Place(national.country, known.get(region.strip()), name.endswith(LEGAL), tuple(added))


def as_legal(code: str) -> str:
    """The code that means what this one meant in release 0.1.0."""
    name, plus, added = code.partition("+")
    return code if name.strip().lower().endswith(LEGAL) else name.strip() + LEGAL + plus + added


class CountryHolidays:
    def __init__(self, country: str) -> None:
        self._place = place_of(country)
        self._added = Holidays(self._place.added)
        self.weekend = self._added.weekend
        if self.weekend == WEEKEND:
            self.weekend = _weekend(self._place)

    def __contains__(self, day: object) -> bool:
        if not isinstance(day, int):
            return False
        when = _EPOCH + timedelta(day)
        return when in _days_off(self._place, when.year) or day in self._added


def holiday_rules(country: str, years: Iterable[int]) -> list[str]:
    """A country's days off in `years`: yearly and Easter rules where they fit, else dates."""
    place, years = place_of(country), list(years)
    every = {day for year in years for day in _days_off(place, year)}
    left, rules = set(every), []
    for day in sorted(day for day in every if day.year == years[0]):
        offset = (day - _EPOCH).days - easter(day.year)
        leap_day = (day.month, day.day) == (2, 29)
        for rule, dates in (
            (f"{day:%m-%d}", set() if leap_day else {day.replace(year=year) for year in years}),
            (f"easter{offset:+d}", {_EPOCH + timedelta(easter(year) + offset) for year in years}),
        ):
            if len(dates) > 1 and dates <= every:
                rules.append(rule)
                left -= dates
    if (weekend := _weekend(place)) != WEEKEND:
        rules.append("weekend-" + "".join(str(weekday + 1) for weekday in weekend))
    return [*rules, *place.added, *(day.isoformat() for day in sorted(left))]


def what_was_added(code: str, year: int) -> str | None:
    """A sentence on the days that are taken beyond the law's, if there are any."""
    place = place_of(code)
    legal = _days_off(replace(place, is_legal=True), year)
    added = [name for day, name in sorted(_days_off(place, year).items()) if day not in legal]
    if (weekend := _weekend(place)) != WEEKEND:
        added.append(" and ".join(_WEEKDAYS[day] for day in weekend) + " as the weekend")
    if not added:
        return None
    words = f"{place.name} is taken with {', '.join(added)}"
    if place.region is None and place.country in _MADE_BY_REGIONS:
        regions = _regions(_listed(place.country, None, "public"))
        words += f", as in most of its regions; name yours as {regions}"
    return f"{words}. {place.name}{LEGAL} gives only the list by law"


def days_off_in_words(code: str, today: date) -> list[str]:
    """What a new pilot is told: the coming year's days, and what else it may want."""
    place, holidays = place_of(code), CountryHolidays(code)
    coming = [
        f"{day.day} {day:%b} {_days_off(place, day.year).get(day, '(added)')}"
        for day in (today + timedelta(ahead) for ahead in range(365))
        if (day - _EPOCH).days in holidays
    ]
    lines = [f"Days off in {place.name} in the next 12 months: {'; '.join(coming)}."]
    if added := what_was_added(code, today.year):
        lines.append(f"{added}.")
    national = _listed(place.country, None, "public")
    is_hinted = added and place.country in _MADE_BY_REGIONS
    if place.region is None and not is_hinted and _regions_differ(place, today.year):
        lines.append(f"Some regions have more days off; name yours as {_regions(national)}.")
    if not place.added and (more := _OFTEN_OFF.get(place.country)):
        lines.append(f"If most homes have 24 and 31 December off, give {code.strip()}{more}.")
    return lines


@cache
def _days_off(place: Place, year: int) -> dict[date, str]:
    """With their names."""
    found = _of_year(place.country, place.region, "public", year)
    if place.is_legal:
        return found
    more: dict[date, str] = {}
    for category in ("de_facto", _ALSO_OFF.get(place.name) or _ALSO_OFF.get(place.country)):
        if category in _listed(place.country, None, "public").supported_categories:
            more |= _of_year(place.country, place.region, category, year)
    if place.region is None and place.country in _MADE_BY_REGIONS:
        regional = _of_regions(place.country, year)
        kept = Counter(day for days in regional for day in days)
        for days in reversed(regional):
            more |= {day: name for day, name in days.items() if 2 * kept[day] > len(regional)}
    worked = _WORKED.get(place.country, ())
    return {day: name for day, name in more.items() if (day.month, day.day) not in worked} | found


def _weekend(place: Place) -> tuple[int, ...]:
    """The package also names Sunday alone for countries in which many have Saturday off."""
    weekend = _listed(place.country, place.region, "public", date.today().year).weekend
    return tuple(sorted(weekend)) if _FRIDAY in weekend and not place.is_legal else WEEKEND


def _regions_differ(place: Place, year: int) -> bool:
    taken = _days_off(place, year).keys()
    return any(days.keys() - taken for days in _of_regions(place.country, year))


def _of_regions(country: str, year: int) -> list[dict[date, str]]:
    regions = _listed(country, None, "public").subdivisions
    return [_of_year(country, region, "public", year) for region in regions]


def _regions(national: "HolidayBase") -> str:
    names = [f"{national.country}-{region}" for region in national.subdivisions]
    return ", ".join(names[:_NAMED_REGIONS]) + " and so on" * (len(names) > _NAMED_REGIONS)


def _of_year(country: str, region: str | None, category: str, year: int) -> dict[date, str]:
    listed = _listed(country, region, category, year)
    return {day: name for day, name in listed.items() if day.year == year}


@cache
def _listed(
    country: str, region: str | None, category: str, year: int | None = None
) -> "HolidayBase":
    import holidays

    # A day that is observed on the eve of New Year may be listed with either year.
    years = () if year is None else (year, year + 1)
    return holidays.country_holidays(
        country, subdiv=region, years=years, categories=(category,), language="en_US"
    )
