"""Turns series in W and °C into a home as a gateway would have stored it."""

from collections.abc import Iterable
from copy import copy
from functools import cache

import numpy as np

from flexmeter.assess import Figures
from flexmeter.calendar import Calendar
from flexmeter.days import keep_days
from flexmeter.events import Event, Spans
from flexmeter.home import History, Home
from flexmeter.units import DAY_SLOTS, HOUR_SLOTS, SLOT_S
from flexmeter_host.arrays import Floats, Ints, whole

SPLIT_READING = "split_reading"
_MISSING = -(2**62)
EVIDENCE_SLOTS = 2 * DAY_SLOTS
_CHANGES_NEEDED = 16


class ArrayHistory(History):
    """Series in W and °C, rounded as a gateway stores them. Only what is read becomes a list."""

    def __init__(
        self, start_s: int, load_w: Floats, outdoor_c: Floats | None, step_slots: int = 1
    ) -> None:
        """`step_slots` is the step of the file that the load came from, if that is known."""
        outdoor_cc = np.empty(0) if outdoor_c is None else outdoor_c * 100
        self._start_s, self._step_slots = start_s, step_slots
        self._power_w, self._outdoor_cc = (
            np.fmax(whole(each), _MISSING).astype(np.int64) for each in (load_w, outdoor_cc)
        )

    def power_w(self, start_s: int, count: int) -> list[int | None]:
        return self._read(self._power_w, start_s, count)

    def outdoor_cc(self, start_s: int, count: int) -> list[int | None]:
        return self._read(self._outdoor_cc, start_s, count)

    def step_slots(self, time_s: int) -> int:
        slot = (time_s - self._start_s) // SLOT_S
        return max(self._step_slots, evident_step(self._power_w, slot))

    def _read(self, values: Ints, start_s: int, count: int) -> list[int | None]:
        first = (start_s - self._start_s) // SLOT_S
        if first < 0:
            absent = min(count, -first)
            return [None] * absent + self._read(values, self._start_s, count - absent)
        found: list[int | None] = values[first : first + count].tolist()
        if _MISSING in found:
            found = [None if value == _MISSING else value for value in found]
        return found if len(found) == count else found + [None] * (count - len(found))


def quality_flags(home: Home, event: Event, figures: Figures) -> list[str]:
    """Those of a report that is made from a file."""
    raised = {
        "implausible_factor": figures.adjustment.implausible,
        SPLIT_READING: figures.baseline_w and _splits_reading(home, event),
    }
    return [flag for flag, is_raised in raised.items() if is_raised]


def _splits_reading(home: Home, event: Event) -> bool:
    """Whether the event starts or ends inside a reading, whose energy is then spread over both."""
    step_s = home.history.step_slots(event.end) * SLOT_S
    for edge_s in (event.start, event.end):
        is_off_step = (edge_s + home.calendar.zone.offset_s(edge_s)) % step_s != 0
        before_w, after_w = home.history.power_w(edge_s - SLOT_S, 2)
        if is_off_step and before_w is not None and before_w == after_w:
            return True
    return False


def evident_step(load_w: Floats | Ints, slot: int) -> int:
    """2 or 4 where the load up to `slot` changes often, but only every half-hour or hour; else 1.

    Hourly readings that were saved or stored as quarter-hours are still hourly readings.
    """
    recent_w = load_w[max(slot - EVIDENCE_SLOTS, 0) : max(slot + 1, 0)]
    changes = np.flatnonzero(np.abs(np.diff(recent_w)) > 0)
    if len(changes) < _CHANGES_NEEDED:
        return 1
    return int(np.gcd.reduce(np.diff(changes), initial=HOUR_SLOTS))


def make_home(
    start_s: int,
    load_w: Floats,
    outdoor_c: Floats | None,
    calendar: Calendar,
    events: Iterable[Event],
) -> Home:
    """Both series have one value for each slot from `start_s`, and NaN where it is missing."""
    home = Home(ArrayHistory(start_s, load_w, outdoor_c), *remembering(calendar, events))
    keep_days(home)
    return home


def remembering(calendar: Calendar, events: Iterable[Event]) -> tuple[Calendar, Spans]:
    """Baselines ask about the same days many times, and a host has the memory to spare."""
    zone, spans = copy(calendar.zone), Spans((event.start, event.end) for event in events)
    calendar = Calendar(zone, calendar.holidays)
    questions = {zone: "offset_s", calendar: "day slot day_start is_rest_day", spans: "overlaps"}
    for owner, names in questions.items():
        for name in names.split():
            setattr(owner, name, cache(getattr(owner, name)))
    return calendar, spans
