"""Reads a weekly schedule, or a list of homes, from a user's table."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from flexmeter_host import files
from flexmeter_host.aggregator.programme.lookup import checked_name
from flexmeter_host.aggregator.programme.schedules import DAY_MINUTES, WEEKDAYS, Entry
from flexmeter_host.errors import InputError

_DAY_SETS = {"daily": range(7), "weekdays": range(5), "weekend": range(5, 7)}
# A spreadsheet keeps a time of day as a moment on its own first day.
_TIME = re.compile(r"(?:(?:1899|1900)-\d\d-\d\d[ T])?(\d{1,2})[:.]([0-5]\d)(?::00)?")
_YES, _NO = ("yes", "y", "true", "1", "x"), ("no", "n", "false", "0", "")


@dataclass
class HomeList:
    ids: list[str] = field(default_factory=list)
    groups: dict[str, list[str]] = field(default_factory=dict)
    controls: list[str] = field(default_factory=list)


def read_schedule(path: Path, options: files.ReadOptions | None = None) -> list[Entry]:
    """Columns `day`, `start`, `end`, `direction` and, if wanted, `target_kw`."""
    entries = []
    for row in files.read_rows(path, options, required=("day", "start", "end", "direction")):
        day, start, end, direction = map(row.text, ("day", "start", "end", "direction"))
        target_kw = row.number("target_kw")
        try:
            entries += parse_entries(day, start, end, direction, target_kw)
        except InputError as error:
            raise InputError(f"{row.where}: {error}") from None
    return entries


def parse_entries(
    days: str, start: str, end: str, direction: str, target_kw: float | None = None
) -> list[Entry]:
    """From text such as `mon-fri`, `17:00`, `19:00`. An end before the start is on the next day."""
    start_minute, end_minute = _minute(start), _minute(end)
    end_minute += DAY_MINUTES * (end_minute < start_minute)
    return [
        Entry(weekday, start_minute, end_minute, direction.strip().lower(), target_kw)
        for weekday in _weekdays(days)
    ]


def read_homes(path: Path, options: files.ReadOptions | None = None) -> HomeList:
    """Columns `home` and, if wanted, `groups` (separated by spaces) and `control`."""
    found = HomeList()
    for row in files.read_rows(path, options, required=("home",)):
        # A gateway's configuration calls it control_group; to miss it would switch a control home.
        home, control = row.text("home"), (row.text("control") or row.text("control_group")).lower()
        groups = f"{row.text('group')} {row.text('groups')}".replace(",", " ").split()
        try:
            found.ids.append(checked_name(home, "home"))
            for group in groups:
                found.groups.setdefault(checked_name(group, "group"), []).append(home)
            if control not in _YES + _NO:
                raise InputError("control must be yes or no")
        except InputError as error:
            raise InputError(f"{row.where}: {error}") from None
        if control in _YES:
            found.controls.append(home)
    return found


def _minute(text: str) -> int:
    match = _TIME.fullmatch(text.strip())
    if not match or (minute := int(match[1]) * 60 + int(match[2])) > DAY_MINUTES:
        raise InputError(f"{text[:40]!r} is no time of day; write it like 17:00")
    return minute


def _weekdays(text: str) -> list[int]:
    days: list[int] = []
    for part in re.split(r"[,\s]+", re.sub(r"\s*[-–]\s*", "-", text.strip().lower())):
        if part in _DAY_SETS:
            days += _DAY_SETS[part]
        else:
            first, last = (_weekday(name) for name in (part.split("-", 1) * 2)[:2])
            days += [(first + step) % 7 for step in range((last - first) % 7 + 1)]
    return list(dict.fromkeys(days))


def _weekday(name: str) -> int:
    for index, full in enumerate(WEEKDAYS):
        if len(name) >= 2 and full.startswith(name):
            return index
    raise InputError(f"{name[:40]!r} is no day; write mon, mon-fri, weekdays, weekend or daily")
