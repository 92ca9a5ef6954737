"""What a user can say about a file where the file itself leaves it open."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal
from zoneinfo import ZoneInfo, available_timezones

from flexmeter_host.errors import InputError


def _to_stderr(message: str) -> None:
    print(message, file=sys.stderr)


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the command-line flag of the same name. None leaves it to the file."""

    tz: str | None = None
    unit: str | None = None
    stamps: Literal["start", "end"] | None = None
    readings: Literal["interval", "counter", "changes"] | None = None
    step_minutes: int | None = None
    exports: Literal["subtract", "ignore"] = "ignore"
    columns: tuple[str, ...] = ()
    temperature_unit: str | None = None
    temperature_stamps: Literal["start", "end"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    sheet: str | None = None
    skip_bad: bool = False
    note: Callable[[str], None] = _to_stderr
    """Receives what the reader took each file to be, and its warnings."""


def zone(name: str) -> ZoneInfo:
    """The time zone of that IANA name, in any letter case."""
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        for known in available_timezones():
            if known.casefold() == name.strip().casefold():
                return ZoneInfo(known)
    raise InputError(f"--tz {name!r} is not a time zone; give a name such as Europe/Prague")
