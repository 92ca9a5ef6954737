"""Gregorian dates as day numbers. Day 0 is 1970-01-01, on every platform's epoch."""

_BEFORE_MONTH = (0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365)
_DAYS_TO_1970 = 719162


def day_number(year: int, month: int, day: int) -> int:
    """The day number of a date. Month 13 is the next January."""
    past = year - 1
    leap_day = month > 2 and year % 4 == 0 and (year % 100 != 0 or year % 400 == 0)
    days = past * 365 + past // 4 - past // 100 + past // 400
    return days + _BEFORE_MONTH[month - 1] + leap_day + day - 1 - _DAYS_TO_1970


def civil(day: int) -> tuple[int, int, int]:
    """Year, month and day of the month."""
    year = 1971 + day * 400 // 146097
    while day_number(year, 1, 1) > day:
        year -= 1
    month = 12
    while day_number(year, month, 1) > day:
        month -= 1
    return year, month, day - day_number(year, month, 1) + 1


def weekday(day: int) -> int:
    """0 for Monday to 6 for Sunday."""
    return (day + 3) % 7


def iso_date(day: int) -> str:
    return "%04d-%02d-%02d" % civil(day)


def easter(year: int) -> int:
    """The day number of western Easter Sunday: the first Sunday after the paschal full moon."""
    cycle = year % 19
    century = year // 100
    moon_after_21_march = (19 * cycle + 15 + century - century // 4 - (8 * century + 13) // 25) % 30
    if moon_after_21_march == 29 or (moon_after_21_march == 28 and cycle > 10):
        moon_after_21_march -= 1
    moon = day_number(year, 3, 21) + moon_after_21_march
    return moon + 7 - (weekday(moon) + 1) % 7
