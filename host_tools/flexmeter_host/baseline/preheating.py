"""Whether homes plainly pre-heat, judged from their load alone and by no baseline method.

Load shortly before an event is compared with the same hours of the nearest days without one. Those
are first scaled to the hours that came earlier, which takes a cold snap out of the comparison. The
same sum on each of those days shows how much it varies by chance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flexmeter.calendar import Calendar
from flexmeter.events import DECREASE, Event, Spans
from flexmeter.settings import Settings
from flexmeter.units import DAY_S, DAY_SLOTS, HOUR_SLOTS, SLOT_S
from flexmeter_host.arrays import Flags, Floats
from flexmeter_host.files import Inputs
from flexmeter_host.files.audience import is_for
from flexmeter_host.files.table import listed

LOOKED_AT_SLOTS = 2 * HOUR_SLOTS
_GAP_SLOTS = 2 * HOUR_SLOTS  # between those and the earlier hours: pre-heating may be longer
_DAYS, _FEWEST_DAYS, _FURTHEST_DAYS = 12, 5, 120
_FEWEST_EARLIER_SLOTS = 4 * HOUR_SLOTS
_MOST_EVENTS = 60  # spread over all; more would only take longer
_LEAST_EXCESS_W = 50
# A share of the expected load, and standard errors. Of many homes, one will stand out by chance.
_BAR_FOR_ALL, _BAR_FOR_ONE = (0.2, 5), (0.5, 7)
_FEWEST_EVENTS_FOR_ONE = 3


class _Evidence(NamedTuple):
    """Each is `[home and then their sum]`, of mean powers, and zero where nothing is known."""

    excess_w: Floats
    expected_w: Floats
    variance_w2: Floats
    events: Floats

    def is_plain(self, least_share: float, errors: float) -> Flags:
        least_w = np.maximum(least_share * self.expected_w, _LEAST_EXCESS_W * self.events)
        # The spread of a single event's few days is itself uncertain.
        chance_w = errors * np.sqrt(self.variance_w2 * (1 + 1 / np.maximum(self.events, 1)))
        return np.asarray((self.excess_w > least_w) & (self.excess_w > chance_w))


def preheating_warnings(
    inputs: Inputs,
    calendar: Calendar,
    settings: Settings,
    homes: Sequence[str] | None = None,
    events: Sequence[Event] | None = None,
) -> list[str]:
    """One, where `preheat_slots` is not set and those homes pre-heat before those events."""
    controls, events = set(inputs.controls), inputs.events if events is None else events
    names = [name for name in (homes or inputs.load.names) if name not in controls]
    if settings.preheat_slots or not names or not events:
        return []
    spans = Spans((event.start, event.end) for event in inputs.events)
    look = _Look(inputs, calendar, spans, names, settings.rebound_max_slots)
    found = [look.at(event) for event in events[:: 1 + (len(events) - 1) // _MOST_EVENTS]]
    if not any(found):
        return []
    total = _Evidence(*np.sum([each for each in found if each], axis=0))
    plain = (total.is_plain(*_BAR_FOR_ONE) & (total.events >= _FEWEST_EVENTS_FOR_ONE))[:-1]
    if total.is_plain(*_BAR_FOR_ALL)[-1]:
        who, excess_w, count = "homes", total.excess_w[-1], total.events[-1]
    elif plain.any():
        who = f"the homes {listed([names[index] for index in np.flatnonzero(plain)])}"
        excess_w, count = total.excess_w[:-1][plain].sum(), total.events[:-1][plain].sum()
    else:
        return []
    kwh = excess_w / count * LOOKED_AT_SLOTS / HOUR_SLOTS / 1000
    return [
        f"{who} plainly pre-heat: in the two hours before an event, a home moves about {kwh:.1f} "
        "kWh against the request. That can inflate reductions, and is missing from net energy; "
        f"give --preheat-slots, such as {LOOKED_AT_SLOTS} for two hours"
    ]


class _Look:
    def __init__(
        self, inputs: Inputs, calendar: Calendar, spans: Spans, names: list[str], rebound_slots: int
    ) -> None:
        self._load, self._zone, self._spans = inputs.load, calendar.zone, spans
        self._calendar, self._rebound_s = calendar, rebound_slots * SLOT_S
        columns = {name: index for index, name in enumerate(inputs.load.names)}
        self._names = names
        self._columns = [columns[name] for name in names]

    def at(self, event: Event) -> _Evidence | None:
        """None where the event follows closely on another, or has too few days to compare."""
        looked_from_s = event.start - LOOKED_AT_SLOTS * SLOT_S
        if self._spans.overlaps(looked_from_s - self._rebound_s, event.start):
            return None
        starts_s = self._like_times_s(event.start)
        if len(starts_s) < _FEWEST_DAYS:
            return None
        own, *others = (self._means_w(start_s) for start_s in (event.start, *starts_s))
        days_w = np.array(others)  # [day, before or earlier, home]
        known = ~np.isnan(days_w).any(axis=1) & ~np.isnan(own).any(axis=0)
        known &= np.array([is_for(event, name) for name in self._names])
        count = known.sum(axis=0)
        known &= count >= _FEWEST_DAYS
        is_judged, count = known.any(axis=0), np.maximum(count, 2)
        days_w, own = np.where(known[:, None], days_w, 0), np.where(is_judged, own, 0)
        usual_w, usual_earlier_w = days_w.sum(axis=0) / count
        # What a home lacks or adds in the earlier hours carries over, by at most threefold.
        follows = np.clip(np.abs(usual_w) / (np.abs(usual_earlier_w) + 1), 0, 3)
        misses_w = known * (days_w[:, 0] - usual_w - follows * (days_w[:, 1] - usual_earlier_w))
        expected_w = usual_w + follows * (own[1] - usual_earlier_w)
        # Misses grow with the load.
        misses_w *= np.clip(np.sqrt((np.abs(expected_w) + 1) / (np.abs(usual_w) + 1)), 1, 3)
        excess_w = (own[0] - expected_w) * (1 if event.direction == DECREASE else -1)
        variance_w2 = (misses_w**2).sum(axis=0) / (count - 1)
        return _Evidence(
            excess_w=np.append(excess_w, excess_w.sum()),
            expected_w=np.append(np.abs(expected_w), np.abs(expected_w).sum()),
            variance_w2=np.append(variance_w2, np.var(misses_w.sum(axis=1), ddof=1)),
            events=np.append(is_judged, is_judged.sum()),
        )

    def _like_times_s(self, start_s: int) -> list[int]:
        """The same wall-clock time on the nearest days of its type on which it is undisturbed."""
        calendar, found = self._calendar, list[int]()
        is_rest = calendar.is_rest_day(calendar.day(start_s))
        for days in sorted(range(-_FURTHEST_DAYS, _FURTHEST_DAYS + 1), key=abs):
            at_s = start_s + days * DAY_S
            at_s += self._zone.offset_s(start_s) - self._zone.offset_s(at_s)
            from_s = at_s - LOOKED_AT_SLOTS * SLOT_S - self._rebound_s
            if (
                self._load.start_s + DAY_S <= at_s <= self._load.end_s
                and calendar.is_rest_day(calendar.day(at_s)) == is_rest
                and not self._spans.disturbs(from_s, at_s, LOOKED_AT_SLOTS + _GAP_SLOTS)
            ):
                found.append(at_s)
                if len(found) == _DAYS:
                    break
        return found

    def _means_w(self, start_s: int) -> Floats:
        """`[before or earlier, home]`: the hours looked at, and the undisturbed day before them."""
        lead = LOOKED_AT_SLOTS + _GAP_SLOTS
        from_s = start_s - DAY_S
        load_w = self._load.window(from_s, DAY_SLOTS).values[:, self._columns]
        clear = np.arange(DAY_SLOTS) < DAY_SLOTS - lead
        for first_s, end_s in self._spans.within(from_s - self._rebound_s, start_s):
            first, end = (first_s - from_s) // SLOT_S, (end_s + self._rebound_s - from_s) // SLOT_S
            clear[max(first - lead, 0) : end] = False
        measured = (~np.isnan(load_w[clear])).sum(axis=0)
        enough = np.where(measured >= _FEWEST_EARLIER_SLOTS, measured, np.nan)
        earlier_w = np.nansum(load_w[clear], axis=0) / enough
        return np.array([load_w[-LOOKED_AT_SLOTS:].mean(axis=0), earlier_w])
