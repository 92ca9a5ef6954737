"""The week of requests of the Czech heat-pump pilot of 2021 and 2022."""

from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from flexmeter.events import DECREASE, INCREASE, Event

_LESS, _MORE = DECREASE, INCREASE
_WEEK = {
    "mon": {"0100-0200": _MORE, "0600-0700": _LESS, "1100-1200": _MORE, "1700-1800": _LESS},
    "tue": {"0100-0300": _MORE, "0600-0800": _LESS, "1100-1300": _MORE, "1700-1900": _LESS},
    "wed": {"1000-1100": _LESS, "1100-1300": _MORE, "1630-1700": _MORE, "1700-1900": _LESS},
    "thu": {"0600-0630": _LESS, "1700-1900": _LESS},
    "fri": {},
    "sat": {"0100-0200": _MORE, "0900-1100": _LESS, "1400-1515": _MORE, "1800-1900": _LESS},
    "sun": {"0900-1100": _LESS, "1700-1900": _LESS},
}


def pilot_week(monday: date, zone: ZoneInfo) -> list[Event]:
    """The 20 events of the week that starts on that day, in order, with ids like `mon-1700`."""
    events = []
    for index, (name, requests) in enumerate(_WEEK.items()):
        day = monday + timedelta(index)
        for hours, direction in requests.items():
            start_s, end_s = (
                int(datetime.combine(day, time.fromisoformat(text), zone).timestamp())
                for text in hours.split("-")
            )
            events.append(Event(f"{name}-{hours[:4]}", start_s, end_s, direction))
    return events
