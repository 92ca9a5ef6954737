"""The time zone that a file states for its stamps, in a header, a title or a column."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo

from flexmeter_host.calendars import zone_info
from flexmeter_host.errors import InputError
from flexmeter_host.files import words
from flexmeter_host.files.header import Header
from flexmeter_host.files.options import Source

_OFFSET = re.compile(r"(?i)(?:^|utc|gmt) ?([+−-]) ?(\d\d?)(?::?(\d\d))?(?!\d)")
_IN_TITLE = re.compile(r"\bin (UTC|GMT|CET)\b|^\D*\((UTC|GMT)\)$")
_AREA = re.compile(r"\b(?:Africa|America|Asia|Atlantic|Australia|Europe|Pacific|US)/[\w/]+")


def stated_zone(name: str, header: Header, source: Source) -> tzinfo | None:
    """The zone in the header `name`, else the one in the title."""
    found = zone_in(name, source)
    if found or words.meaning(name).has("local"):
        return found
    for key, value in header.facts:
        # Open-Meteo applies this one offset to the whole file, whatever zone it names.
        if words.plain(key) == "utc offset seconds" and re.fullmatch(r"-?\d{1,5}", value):
            return _fixed(int(value))
        if words.meaning(key).only("zone") and re.fullmatch(r"-?1?\d", value):
            return _fixed(3600 * int(value))
    for key, value in header.facts:
        if (words.meaning(key).has("zone") or key == name) and (found := zone_in(value, source)):
            return found
    for line in header.title.splitlines():
        # `Created: 2024-02-01 10:00 UTC` says nothing about the readings.
        says = words.meaning(line).has("zone") or _IN_TITLE.search(line)
        if says and not re.search(r"\d:\d\d:\d\d", line) and (found := zone_in(line, source)):
            return found
    return None


def zone_in(text: str, source: Source) -> tzinfo | None:
    """The zone that a text names, as `UTC+1`, `CET/CEST` or `Europe/Prague` do."""
    if area := _AREA.search(text):
        with suppress(InputError):
            return zone_info(area[0])
    if re.search(r"\((UTC|GMT)[^)]*\) [A-Z][a-z]+(,| Time)", text):
        return None  # Windows' name for a local zone, which begins with its winter offset.
    if found := _OFFSET.search(text):
        offset_s = int(found[2]) * 3600 + int(found[3] or 0) * 60
        return _fixed(offset_s if found[1] == "+" else -offset_s)
    capitals = set(re.findall(r"[A-ZČ]{3,}", text.upper() if "_" in text else text))
    zones = words.data("languages")["zones"]
    name = next((name for name in zones if capitals.intersection(zones[name].split())), None)
    is_winter = "LST" in capitals or words.meaning(text).has("standard")
    if is_winter and (local := name or source.options.tz):  # Standard time, all year.
        moment = datetime.now(zone_info(local))
        return timezone((moment.utcoffset() or timedelta()) - (moment.dst() or timedelta()))
    if name:
        return zone_info(name)
    return UTC if {"utc", "gmt"} & {term for term, _ in words.meaning(text).terms} else None


def _fixed(offset_s: int) -> tzinfo | None:
    return timezone(timedelta(seconds=offset_s)) if abs(offset_s) <= 14 * 3600 else None
