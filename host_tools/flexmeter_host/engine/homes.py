"""Turns series in W and °C into a home as a gateway would have stored it."""

from collections.abc import Iterable
from functools import cache

from flexmeter.calendar import Calendar
from flexmeter.days import keep_days
from flexmeter.events import Event, Spans
from flexmeter.home import Home, ListHistory
from flexmeter_host.arrays import Floats, whole


def make_home(
    start_s: int,
    load_w: Floats,
    outdoor_c: Floats | None,
    calendar: Calendar,
    events: Iterable[Event],
) -> Home:
    """Both series have one value for each slot from `start_s`, and NaN where it is missing."""
    outdoor_cc = [] if outdoor_c is None else _stored(outdoor_c * 100)
    history = ListHistory(start_s, _stored(load_w), outdoor_cc)
    spans = Spans((event.start, event.end) for event in events)
    home = Home(history, _RememberingCalendar(calendar), spans)
    keep_days(home)
    return home


def _stored(values: Floats) -> list[int | None]:
    return [None if value != value else int(value) for value in whole(values).tolist()]


class _RememberingCalendar(Calendar):
    """Baselines ask about the same days many times, and a host has the memory to spare."""

    def __init__(self, calendar: Calendar) -> None:
        super().__init__(calendar.zone, calendar.holidays)
        for name in ("day", "slot", "day_start", "is_rest_day"):
            setattr(self, name, cache(getattr(calendar, name)))
