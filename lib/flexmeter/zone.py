"""A time zone from a POSIX rule such as `CET-1CEST,M3.5.0,M10.5.0/3`, with no database.

Where that rule has not always held, or does not yet, `;TIME=OFFSET` follows for each stretch before
it: the Unix time at which the stretch ends, and its offset as POSIX writes one.
"""

import re

from flexmeter.checks import Invalid
from flexmeter.dates import civil, day_number, weekday
from flexmeter.units import DAY_S, SLOT_S

MAX_RULE_LENGTH = 1024
_NAME = "([A-Za-z][A-Za-z][A-Za-z]+|<[-+A-Za-z0-9]+>)"
_CLOCK = "([-+]?[0-9:]+)"


class Zone:
    """Offsets from UTC. This base class is UTC itself."""

    def offset_s(self, time_s: int) -> int:
        """Local time less UTC, at a UTC time."""
        return 0


class RuleZone(Zone):
    def __init__(self, rule: str) -> None:
        try:
            self._parse(rule)
        except (ValueError, IndexError):
            raise Invalid(
                "timezone: must be a POSIX rule such as CET-1CEST,M3.5.0,M10.5.0/3 or UTC0; "
                "`flexmeter enrol` makes one from a zone's name"
            )
        self._year = (0, 0, 0, 0)  # UTC start and end of a year, and of its summer time

    def _parse(self, rule: str) -> None:
        stretches = rule.split(";")
        self._before: list[tuple[int, int]] = []  # the slot that ends each, and its offset
        for stretch in stretches[1:]:
            until, clock = stretch.split("=")
            end, offset_s = int(until) // SLOT_S, -_seconds(clock, 15)
            if int(until) % SLOT_S or offset_s % SLOT_S or end <= max(self._before + [(0, 0)])[0]:
                raise ValueError
            self._before.append((end, offset_s))
        parts = stretches[0].split(",")
        match = re.match("^" + _NAME + _CLOCK + "(" + _NAME + _CLOCK + "?)?$", parts[0])
        if not match or len(parts) != (3 if match.group(3) else 1):
            raise ValueError
        # POSIX counts westwards.
        self._standard_s = -_seconds(match.group(2), 15)
        summer = match.group(5)
        self._summer_s = -_seconds(summer, 15) if summer else self._standard_s + 3600
        self._changes = [_change(part) for part in parts[1:]]
        if self._standard_s % SLOT_S or self._summer_s % SLOT_S:
            raise ValueError

    def offset_s(self, time_s: int) -> int:
        for end, offset_s in self._before:
            if time_s // SLOT_S < end:
                return offset_s
        if not self._changes:
            return self._standard_s
        if not self._year[0] <= time_s < self._year[1]:
            year = civil(time_s // DAY_S)[0]
            self._year = (
                day_number(year, 1, 1) * DAY_S,
                day_number(year, 13, 1) * DAY_S,
                _local_s(year, *self._changes[0]) - self._standard_s,
                _local_s(year, *self._changes[1]) - self._summer_s,
            )
        _, _, start, end = self._year
        summer = start <= time_s < end if start < end else not end <= time_s < start
        return self._summer_s if summer else self._standard_s


def _seconds(clock: str, max_hours: int) -> int:
    parts = [int(part) for part in clock.lstrip("+-").split(":")]
    if len(parts) > 3 or parts[0] > max_hours or max(parts[1:] + [0]) > 59:
        raise ValueError
    total = sum(part * unit for part, unit in zip(parts, (3600, 60, 1)))
    return -total if clock[0] == "-" else total


def _change(text: str) -> tuple[int, int, int, int]:
    match = re.match(r"^M([0-9]+)\.([1-5])\.([0-6])(/" + _CLOCK + ")?$", text)
    if not match or not 1 <= int(match.group(1)) <= 12:
        raise ValueError
    at_s = _seconds(match.group(5), 167) if match.group(4) else 7200
    return int(match.group(1)), int(match.group(2)), int(match.group(3)), at_s


def _local_s(year: int, month: int, week: int, sunday_based: int, at_s: int) -> int:
    first = day_number(year, month, 1)
    day = first + (sunday_based - 1 - weekday(first)) % 7 + 7 * (week - 1)
    if day >= day_number(year, month + 1, 1):  # week 5 means the last
        day -= 7
    return day * DAY_S + at_s
