"""Time zones, all from the `tzdata` package: the system's database may be of another year.

pandas looks a zone up in the system's database by its name, so it must not be asked for offsets.
"""

import io
import time
import zoneinfo
from datetime import UTC, datetime, timedelta
from functools import cache
from importlib import resources
from itertools import pairwise
from typing import Any

import tzdata  # type: ignore[import-untyped]

from flexmeter.checks import Invalid
from flexmeter.dates import day_number
from flexmeter.units import DAY_S, SLOT_S
from flexmeter.zone import MAX_RULE_LENGTH, RuleZone, Zone
from flexmeter_host.errors import InputError

YEARS_AHEAD = 12
"""For how long what follows no rule is listed for a gateway."""


class _PackagedZone(zoneinfo.ZoneInfo):
    def __reduce__(self) -> tuple[Any, ...]:
        return zone_info, (self.key,)


class IanaZone(Zone):
    """Knows all of a zone's past rules, of which a gateway is told only the latest."""

    def __init__(self, name: str) -> None:
        self.info = zone_info(name)

    def offset_s(self, time_s: int) -> int:
        offset = datetime.fromtimestamp(time_s, self.info).utcoffset() or timedelta()
        return offset.days * DAY_S + offset.seconds


@cache
def zone_info(name: str) -> zoneinfo.ZoneInfo:
    """The zone of that name, in any letter case."""
    key = _keys().get(name.strip().lower())
    if key is None:
        raise InputError(
            f"--tz: no time zone is named {name!r}; use an IANA name like Europe/Prague, "
            "not a time zone's abbreviation"
        )
    if key != name:
        return zone_info(key)
    return _PackagedZone.from_file(io.BytesIO(_compiled(key)), key=key)


def wall_time(zone: Zone, time_s: int) -> datetime:
    """What the clock on the wall shows, for formatting only."""
    return datetime.fromtimestamp(time_s + zone.offset_s(time_s), UTC)


def local_zone(tz: str | None) -> str:
    """The checked name, for work that cannot be done without local days."""
    if tz is None:
        raise InputError("days are local, so give the homes' time zone: --tz Europe/Prague")
    return zone_info(tz).key


@cache
def zone_rule(tz: str) -> str:
    """The zone as a gateway keeps it: its POSIX rule, and the offsets until that rule holds.

    It is right from the year before the database's own, which covers a gateway's history.
    """
    zone = IanaZone(tz)
    since_s = day_number(int(tzdata.IANA_VERSION[:4]) - 1, 1, 1) * DAY_S
    until_s = int(time.time()) // DAY_S * DAY_S + YEARS_AHEAD * 366 * DAY_S
    rule = _compiled(zone.info.key).rstrip(b"\n").rpartition(b"\n")[2].decode()
    try:
        text = gateway_zone(zone, rule, since_s, until_s)
        if len(text) <= MAX_RULE_LENGTH and RuleZone(text):
            return text
    except Invalid:
        pass
    raise InputError(f"--tz: {zone.info.key} has no rule a gateway can follow; use another")


def gateway_zone(zone: Zone, rule: str, since_s: int, until_s: int) -> str:
    """`rule` is the one that the zone follows in the end. It may be one that no gateway reads."""
    try:
        ruled = RuleZone(rule)
    except Invalid:
        rule = "<ALL>" + _posix(zone.offset_s(until_s))
        ruled = RuleZone(rule)
    changes_s = _changes_s(zone, since_s, until_s)
    edges_s = sorted({since_s, *changes_s, *_changes_s(ruled, since_s, until_s), until_s})
    wrong = [end for at, end in pairwise(edges_s) if zone.offset_s(at) != ruled.offset_s(at)]
    ends_s = [*(at_s for at_s in changes_s if at_s < wrong[-1]), wrong[-1]] if wrong else []
    return rule + "".join(f";{end_s}={_posix(zone.offset_s(end_s - 1))}" for end_s in ends_s)


def zone_in_words(tz: str) -> str:
    """What a gateway is given."""
    rule, *earlier = zone_rule(tz).split(";")
    words = f"{zone_info(tz).key} is {rule}, by the zone database {tzdata.IANA_VERSION}"
    if not earlier:
        return words
    since = datetime.fromtimestamp(int(earlier[-1].partition("=")[0]), zone_info(tz))
    return f"{words}, from {since:%Y-%m-%d} on; gateways also get its clock changes until then"


def _changes_s(zone: Zone, since_s: int, until_s: int) -> list[int]:
    """The first moment of each new offset. Clocks change on quarters of an hour."""
    return [
        next(at for at in range(day_s, day_s + 2 * DAY_S, SLOT_S) if zone.offset_s(at) != offset_s)
        for day_s in range(since_s, until_s, DAY_S)
        if (offset_s := zone.offset_s(day_s)) != zone.offset_s(day_s + DAY_S)
    ]


def _posix(offset_s: int) -> str:
    """Counted westwards."""
    hours, seconds = divmod(abs(offset_s), 3600)
    return "-" * (offset_s > 0) + str(hours) + (f":{seconds // 60:02}" if seconds else "")


@cache
def _keys() -> dict[str, str]:
    return {key.lower(): key for key in (resources.files(tzdata) / "zones").read_text().split()}


def _compiled(key: str) -> bytes:
    return resources.files(tzdata).joinpath("zoneinfo", *key.split("/")).read_bytes()
