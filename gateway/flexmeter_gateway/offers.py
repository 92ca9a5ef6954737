"""Answers the aggregator's question of what the home expects to use in a coming window.

A board loads this only meanwhile. The intervals stay in the home: only the forecast leaves it.
"""

from flexmeter.checks import Invalid
from flexmeter.events import DECREASE, Event
from flexmeter.home import Home
from flexmeter.messages import decode_down
from flexmeter.report import whole_watts
from flexmeter.units import DAY_S, SLOT_S
from flexmeter.unseen import HOURS_NOT_SEEN, finding_hours_unseen
from flexmeter_gateway.store.intervals import StoredHistory

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from flexmeter.baselines.base import Method
    from flexmeter.calendar import Calendar
    from flexmeter.checks import Json
    from flexmeter.home import Series
    from flexmeter.steps import Steps
    from flexmeter_gateway.store.events import EventBook
    from flexmeter_gateway.store.intervals import IntervalStore

_HOUR_S = 3600
_MAX_WINDOW_S, _MAX_AHEAD_S = 12 * _HOUR_S, 7 * DAY_S
_MAX_LEAD_S = 32 * _HOUR_S  # the latest load says little beyond this, and each slot takes heap
_LIMIT_CC, _MOST_OFFSET_CC = 6000, 500
_OVERLAP_HOURS = 6


class Weather(StoredHistory):
    """Goes on past `until_s` with the forecast, as the home's own sensor would read it."""

    def __init__(self, store: "IntervalStore", channel: str, message: "Json", until_s: int) -> None:
        super().__init__(store, channel)
        self._since_s, self._hourly_cc = message["since"], message["outdoor_cc"]
        self._until_s = until_s
        count = min(max(0, until_s - self._since_s), 2 * DAY_S) // SLOT_S
        measured_cc = store.outdoor_cc(self._since_s, count)
        total_cc = hours = 0
        for hour, value in enumerate(self._hourly_cc[: count // 4]):
            measured = measured_cc[4 * hour]
            if value is not None and measured is not None:
                total_cc, hours = total_cc + measured - value, hours + 1
        offset_cc = total_cc // hours if hours >= _OVERLAP_HOURS else 0
        self._offset_cc = max(-_MOST_OFFSET_CC, min(offset_cc, _MOST_OFFSET_CC))

    def outdoor_cc(self, start_s: int, count: int) -> "Series":
        found = super().outdoor_cc(start_s, count)
        for index in range(max(0, (self._until_s - start_s) // SLOT_S), count):
            hour = (start_s + index * SLOT_S - self._since_s) // _HOUR_S
            value = self._hourly_cc[hour] if 0 <= hour < len(self._hourly_cc) else None
            found[index] = None if value is None else value + self._offset_cc
        return found


def question(payload: bytes, until_s: int) -> "Json":
    message = decode_down("forecast", payload)
    start_s, end_s = message["start"], message["end"]
    Event("", start_s, end_s, DECREASE)
    if end_s - start_s > _MAX_WINDOW_S or end_s > until_s + _MAX_AHEAD_S:
        raise Invalid("end: must be within 12 hours of start, and 7 days of now")
    for value in message["outdoor_cc"]:
        if value is not None and (type(value) is not int or abs(value) > _LIMIT_CC):
            raise Invalid("outdoor_cc: must be whole numbers within 6000 of zero, or null")
    if message["since"] % SLOT_S:
        raise Invalid("since: must be on a quarter of an hour")
    return message


def answering(
    message: "Json",
    until_s: int,
    history: Weather,
    calendar: "Calendar",
    book: "EventBook",
    method: "Method",
    send: "Callable[[Json], object]",
) -> "Steps[None]":
    home = Home(history, calendar, (yield book.reading_spans()))
    window, settings = Event("", message["start"], message["end"], DECREASE), method.settings
    from_s = window.start
    if method.reads_latest_load:
        from_s = max(until_s, from_s - _MAX_LEAD_S)
    baseline = yield method.predicting(home, from_s, (window.end - from_s) // SLOT_S)
    load_w = baseline.power_w[(window.start - from_s) // SLOT_S :]
    status = "ok" if len(load_w) == window.slots else baseline.reason or "not_enough_days"
    # A baseline makes do with yesterday's temperature. A forecast that ends early does not.
    if settings.method == "thermal" and history.outdoor_cc(window.end - SLOT_S, 1)[0] is None:
        status = "no_temperature"
    del baseline
    if status == "ok" and settings.unseen_days:
        status = HOURS_NOT_SEEN if (yield finding_hours_unseen(home, window, settings)) else status
    offer = {"start": window.start, "end": window.end, "method": settings.name, "status": status}
    send(dict(offer, baseline_w=whole_watts(load_w) if status == "ok" else []))
