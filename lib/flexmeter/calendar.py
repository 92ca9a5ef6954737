"""Local days, wall-clock slots and rest days. A day is a day number (see `dates`)."""

from flexmeter.checks import Invalid
from flexmeter.dates import civil, day_number, easter, weekday
from flexmeter.units import DAY_S, SLOT_S
from flexmeter.zone import Zone

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Container, Iterable

WEEKEND = (5, 6)


class Holidays:
    """Public holidays from rules: `12-25`, `2027-05-06`, `easter`, `easter+1`, `easter-2`.

    The rule `weekend-56` makes Friday and Saturday the weekend; Monday is 1.
    """

    weekend: tuple[int, ...] = WEEKEND

    def __init__(self, rules: "Iterable[object]") -> None:
        self._dates: set[int] = set()  # YYYYMMDD, or MMDD for every year
        self._from_easter: set[int] = set()
        for index, rule in enumerate(rules):
            try:
                self._add(rule.lower() if isinstance(rule, str) else "")
            except ValueError:
                raise Invalid("holidays[%d]: must be like 12-25, 2027-05-06 or easter+1" % index)

    def _add(self, rule: str) -> None:
        if rule[:7] in ("easter", "easter+", "easter-"):
            self._from_easter.add(int(rule[6:] or "0"))
            return
        if rule[:8] == "weekend-" and rule[8:] and not rule[8:].strip("1234567"):
            self.weekend = tuple([int(digit) - 1 for digit in rule[8:]])
            return
        yearly = len(rule) == 5
        year, month, day = (int(part) for part in ("2000-" + rule if yearly else rule).split("-"))
        if year < 1970 or not 1 <= month <= 12 or not 1 <= day <= 31:
            raise ValueError
        if civil(day_number(year, month, day)) != (year, month, day):
            raise ValueError
        self._dates.add((0 if yearly else year * 10000) + month * 100 + day)

    def __contains__(self, day: object) -> bool:
        if not isinstance(day, int) or not (self._dates or self._from_easter):
            return False
        year, month, date = civil(day)
        yearly = month * 100 + date
        return (
            yearly in self._dates
            or year * 10000 + yearly in self._dates
            or day - easter(year) in self._from_easter
        )


class Calendar:
    def __init__(self, zone: Zone, holidays: "Container[int]" = ()) -> None:
        self.zone = zone
        self.holidays = holidays

    def day(self, time_s: int) -> int:
        return (time_s + self.zone.offset_s(time_s)) // DAY_S

    def slot(self, time_s: int) -> int:
        """The wall-clock slot, 0 to 95. A clock change repeats or skips some."""
        return (time_s + self.zone.offset_s(time_s)) % DAY_S // SLOT_S

    def slots(self, start_s: int, end_s: int) -> list[int]:
        """The wall-clock slots of a stretch of time."""
        # Never `range` over Unix times: a 32-bit MicroPython cuts them short, or overflows.
        return [self.slot(start_s + nth * SLOT_S) for nth in range((end_s - start_s) // SLOT_S)]

    def day_start(self, day: int) -> int:
        """The UTC time of the day's first second, also where the clock changes at midnight."""
        midnight = day * DAY_S
        before = midnight - self.zone.offset_s(midnight - DAY_S)
        after = midnight - self.zone.offset_s(midnight + DAY_S)
        early = min(before, after)
        return early if before == after or self.day(early) == day else max(before, after)

    def has_clock_change(self, day: int) -> bool:
        return self.day_start(day + 1) - self.day_start(day) != DAY_S

    def is_rest_day(self, day: int) -> bool:
        return weekday(day) in getattr(self.holidays, "weekend", WEEKEND) or day in self.holidays
