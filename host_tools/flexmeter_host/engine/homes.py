"""Turns series in W and °C into a home as a gateway would have stored it."""

from collections.abc import Iterable
from copy import copy
from functools import cache

import numpy as np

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
    home = Home(history_of(start_s, load_w, outdoor_c), *remembering(calendar, events))
    keep_days(home)
    return home


def history_of(start_s: int, load_w: Floats, outdoor_c: Floats | None) -> ListHistory:
    outdoor_cc = [] if outdoor_c is None else _stored(outdoor_c * 100)
    return ListHistory(start_s, _stored(load_w), outdoor_cc)


def remembering(calendar: Calendar, events: Iterable[Event]) -> tuple[Calendar, Spans]:
    """Baselines ask about the same days many times, and a host has the memory to spare."""
    zone, spans = copy(calendar.zone), Spans((event.start, event.end) for event in events)
    calendar = Calendar(zone, calendar.holidays)
    questions = {zone: "offset_s", calendar: "day slot day_start is_rest_day", spans: "overlaps"}
    for owner, names in questions.items():
        for name in names.split():
            setattr(owner, name, cache(getattr(owner, name)))
    return calendar, spans


def _stored(values: Floats) -> list[int | None]:
    missing = np.isnan(values)
    stored: list[int | None] = whole(np.where(missing, 0, values)).astype(np.int64).tolist()
    for index in np.flatnonzero(missing).tolist():
        stored[index] = None
    return stored
