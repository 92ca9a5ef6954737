"""Dates and times as people and spreadsheets spell them. Time zones are left to `clock`."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from functools import cache

import numpy as np

from flexmeter.units import DAY_S
from flexmeter_host.arrays import Floats, Ints
from flexmeter_host.files.options import Source
from flexmeter_host.files.words import listed_under, meaning, plain

LAST_S = 4_102_444_800  # The year 2100.

_EPOCH = datetime(1970, 1, 1)
_SERIAL_OF_EPOCH = 25_569
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1}
_ZONE_HOURS |= {"cest": 2, "mesz": 2, "eet": 2, "eest": 3, "aest": 10, "aedt": 11}
_ZONE_HOURS |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6}
_ZONE_HOURS |= {"pst": -8, "pdt": -7}
_NAME = r"[^\W\d_]{3,10}\.?"
_WORD = r"[^\W\d_]{2,14}(?:-feira)?\.?"
"""A weekday, or the "at" of some language."""
_DATE = re.compile(
    rf"(?:{_WORD},? )??(?:((?:19|20)\d\d)([01]\d)([0-3]\d)"
    rf"|(\d{{1,4}}|{_NAME})(?:st|nd|rd|th)?([./-]) ?(\d\d?|{_NAME})\5 ?(\d{{4}}|\d\d?)\.?"
    rf"|(\d\d?\.?|{_NAME})(?:st|nd|rd|th)? (\d\d?|{_NAME})(?:st|nd|rd|th)?,? (\d{{4}}|\d\d))"
    rf"(?:,? \(?{_WORD}\)?)?(?:$|(?:[t_:]|,? (?:- |à )?)(?=\d))"
)
_COMPACT = re.compile(r"20[0-3]\d(?:0[1-9]|1[0-2])[0-3]\d[0-2]\d(?:[0-5]\d){0,2}")
_CLOCK = re.compile(
    r"(\d\d?)[ab]?(?:[:.h]?(\d\d)(?:[:.]?(\d\d(?:[.,]\d+)?))?)? ?(?:([ap])\.? ?m\.?|uhr|h)?"
    r" ?\(?([a-z]{1,4})?(?:([+-])(\d\d?)(?::?(\d\d))?)?\)?(?: utc|\[[a-z/_]+\])?"
)
_TIME_OF_DAY = re.compile(r"(?i)\d\d?[ab]?[:h]\d\d|\d\d? ?[ap]m\b")


@dataclass(frozen=True)
class Stamps:
    """What the clock showed, as seconds since 1970. NaN where a cell is no stamp."""

    wall_s: Floats
    offset_s: Floats
    """NaN where the stamp is local."""
    has_hour_24: bool = False

    def take(self, rows: Ints) -> "Stamps":
        return Stamps(self.wall_s[rows], self.offset_s[rows], self.has_hour_24)


def is_date(text: str) -> bool:
    return len(text) > 5 and _split(text) is not None


def is_time_of_day(text: str) -> bool:
    return _TIME_OF_DAY.match(text) is not None


def time_of_day(text: str) -> str | None:
    """What a stamp says beyond its date: empty for midnight, and None if it is no stamp."""
    if (known := counted(text)) is not None:
        return str(known[0] % DAY_S)
    parts = _split(text)
    return parts and (re.sub(r"^0?0:00(:00)?(\D.*)?$", "", parts[1]))


def offset_named(text: str) -> float:
    """The seconds of an offset such as `+01:00`, `CEST`, `1` or `3600`, or NaN."""
    if re.fullmatch(r"[+-]?([1-9]\d{0,4}|0)(\.5)?", text):
        number = float(text)
        return number * (3600 if abs(number) <= 14 else 60 if abs(number) <= 840 else 1)
    names_zone_too = text.upper() in ("CET", "EET", "WET", "MEZ")
    return np.nan if names_zone_too else _clock(f"0:00 {text.lower()}")[1]


def at_time(day: str, clock: str) -> str:
    """A stamp from a date cell and a time cell. A workbook gives its dates with midnight."""
    day = re.sub(r"[ T]\d\d?:\d\d(:\d\d)?$", "", day)
    return f"{day} {clock if clock[:1].isdigit() else '?' * bool(day)}".strip()


def halves(text: str) -> tuple[str, str] | None:
    """The two stamps of a range, such as `31.01.2024 18:00 - 18:15`."""
    for joint in _joints().finditer(text):
        first, second = text[: joint.start()], text[joint.end() :]
        parts = _split(first)
        if parts and parts[1] and not np.isnan(_clock(parts[1])[0]):
            day = "-".join(parts[0][:3]) if parts[0][3] == " " else parts[0][3].join(parts[0][:3])
            return first, second if is_date(second) else f"{day} {second}"
    return None


@cache
def _joints() -> re.Pattern[str]:
    words = "|".join(" ".join(listed_under("to")).split())
    return re.compile(
        rf" (?:[-~/]|{words}) | ?[–—] ?|(?<=[:.]\d\d)-(?=\d\d?[ab]?[:.])|/(?=\d{{4}}-)"
    )


def parse_stamps(cells: Sequence[str], lines: Ints, source: Source, dense: bool = False) -> Stamps:
    """Read one file's stamps together, since one may settle the date order of the others.

    `dense` says that they are a series, whose days follow one another.
    """
    if (own_s := _as_we_write(cells)) is not None:
        return Stamps(own_s, np.zeros(len(cells)))
    wall_s, offset_s = np.full(len(cells), np.nan), np.full(len(cells), np.nan)
    spelled: dict[int, tuple[_Date, str]] = {}
    for row, text in enumerate(cells):
        if known := _iso(text) or counted(text):
            wall_s[row], offset_s[row] = known
        elif parts := _split(text):
            spelled[row] = parts
    first_lines = {day: int(lines[row]) for row, (day, _) in reversed(spelled.items())}
    days = _days(first_lines, source, dense)
    clocks = {text: _clock(text) for text in {text for _, text in spelled.values()}}
    for row, (day, text) in spelled.items():
        wall_s[row], offset_s[row] = days[day] * DAY_S + clocks[text][0], clocks[text][1]
    wall_s[(wall_s < 0) | (wall_s >= LAST_S)] = np.nan
    return Stamps(wall_s, offset_s, any(seconds == DAY_S for seconds, _ in clocks.values()))


_Date = tuple[str, str, str, str]
"""Three fields as written, and the mark between them."""


def _as_we_write(cells: Sequence[str]) -> Floats | None:
    """All at once, where every cell is like `2024-01-31T17:00:00Z`."""
    if len(cells) < 100 or {*map(len, cells)} != {20} or not "".join(cells).isascii():
        return None
    marks = np.array(cells, "S20").view("S1").reshape(-1, 20)[:, [4, 10, 16, 19]]
    if (marks != [b"-", b"T", b":", b"Z"]).any():
        return None
    try:
        wall_s = np.array(cells, "S19").astype("datetime64[s]").astype(np.float64)
    except ValueError:
        return None
    return wall_s if 0 <= wall_s.min() <= wall_s.max() < LAST_S else None


def _iso(text: str) -> tuple[float, float] | None:
    if text[4:5] != "-" or " - " in text:
        return None
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return None
    if moment.tzinfo is UTC:
        return moment.timestamp(), 0
    offset = moment.utcoffset()
    if offset is None:
        return (moment - _EPOCH).total_seconds(), np.nan
    return moment.timestamp() + offset.total_seconds(), offset.total_seconds()


def counted(text: str) -> tuple[float, float] | None:
    """A spreadsheet's days since 1900, or Unix seconds or milliseconds."""
    if re.fullmatch(r"[3-6]\d{4}([.,]\d+)?", text):
        return round((float(text.replace(",", ".")) - _SERIAL_OF_EPOCH) * DAY_S), np.nan
    if re.fullmatch(r"[1-3]\d{9}(\d{3})?(\.\d+)?", text) and not _COMPACT.fullmatch(text):
        return float(text) / (1000 if float(text) > LAST_S else 1), 0
    return None


def _split(text: str) -> tuple[_Date, str] | None:
    text = " ".join(unicodedata.normalize("NFKC", text[:80]).lower().split())
    if _COMPACT.fullmatch(text):
        text = f"{text[:8]} {text[8:]}"
    found = _DATE.match(text)
    if not found or (text[-1].isalpha() and meaning(text).has("total")):
        return None
    if found[1]:
        # Without a time, eight digits are as likely to be a meter's number.
        day = (found[1], found[2], found[3], "-")
        return (day, text[found.end() :]) if text[found.end() :] else None
    fields = found.group(4, 6, 7) if found[5] else found.group(8, 9, 10)
    a, b, c = (field.rstrip(".") for field in fields)
    return (a, b, c, found[5] or " "), text[found.end() :]


def _clock(text: str) -> tuple[float, float]:
    """Seconds into the day, and the offset."""
    found = _CLOCK.fullmatch(text or "0")
    if not found:
        return np.nan, np.nan
    hour, minute, second = (float((field or "0").replace(",", ".")) for field in found.groups()[:3])
    half, name, sign, zone_hours, zone_minutes = found.groups()[3:]
    if half and hour <= 12:
        hour = hour % 12 + (12 if half == "p" else 0)
    seconds = hour * 3600 + minute * 60 + second
    if seconds > DAY_S or minute > 59 or second >= 60 or (name and name not in _ZONE_HOURS):
        return np.nan, np.nan
    if sign:
        offset_s = int(sign + "1") * (int(zone_hours) * 3600 + int(zone_minutes or 0) * 60)
        return (seconds, offset_s) if abs(offset_s) <= 14 * 3600 else (np.nan, np.nan)
    return seconds, _ZONE_HOURS[name] * 3600 if name else np.nan


def _day(day: _Date, order: str) -> float:
    """Days since 1970, or NaN. `order` counts only where the spelling leaves it open."""
    a, b, c, _ = day
    if len(a) == 4 and a.isdigit():
        order = "ymd"
    elif not (a + b).isdigit():
        order = "dmy" if a.isdigit() else "mdy"
    fields = dict(zip(order, (a, b, c), strict=True))
    month = fields["m"]
    if not month.isdigit():
        names = (item for months in listed_under("months") for item in enumerate(months.split(), 1))
        month = next((str(n) for n, name in names if re.match(name, plain(month))), "0")
    try:
        year = int(fields["y"]) + (2000 if len(fields["y"]) == 2 else 0)
        return (date(year, int(month), int(fields["d"])) - _EPOCH.date()).days
    except ValueError:
        return np.nan


def _days(lines: dict[_Date, int], source: Source, dense: bool) -> dict[_Date, float]:
    open_days = [day for day in lines if len(day[0]) < 3 and (day[0] + day[1]).isdigit()]
    order = "ymd"
    if open_days:
        order = source.options.date_order or _order(open_days, lines, source, dense)
        first = {"dmy": "day", "mdy": "month", "ymd": "year"}[order]
        source.say(f"dates are read with the {first} first")
    return {day: _day(day, order) for day in lines}


def _order(days: list[_Date], lines: dict[_Date, int], source: Source, dense: bool) -> str:
    orders = ["dmy", "mdy"] + (["ymd"] if all(d[3] == "-" and len(d[2]) < 3 for d in days) else [])
    read = {order: np.array([_day(day, order) for day in days]) for order in orders}
    failures = {order: np.isnan(read[order]).sum() for order in orders}
    orders = [order for order in orders if failures[order] == min(failures.values())]
    if all(day[3] == "." for day in days):
        orders = orders[:1]  # No country writes the month first with dots.
    if dense and len(days) > 1:
        orders = [order for order in orders if np.ptp(read[order]) < len(days)] or orders
    for index in np.flatnonzero(read[orders[0]] != read[orders[-1]]):
        if not np.isnan(read[orders[0]][index]):
            *fields, mark = days[index]
            flags = " or ".join(f"--date-order {order}" for order in orders)
            message = f"the date {mark.join(fields)} can be read in two ways; give {flags}"
            raise source.error(message, lines[days[index]])
    return orders[0]
