"""The rule of `flexmeter.unseen`, for the gateways of 0.1.0, which do not apply it. No database."""

from collections.abc import Collection, Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

from flexmeter.baselines import make_method
from flexmeter.baselines.base import DayMethod
from flexmeter.calendar import Calendar
from flexmeter.checks import Invalid
from flexmeter.dates import iso_date
from flexmeter.events import Event, Spans
from flexmeter.home import History, Home
from flexmeter.settings import Settings
from flexmeter.steps import finish
from flexmeter.units import DAY_S
from flexmeter.unseen import WHOLE_DAY_GRACE_DAYS, are_days_unseen, finding_hours_unseen
from flexmeter.zone import RuleZone
from flexmeter_host.aggregator.checks import Rule
from flexmeter_host.aggregator.protocol import Report
from flexmeter_host.calendars import make_calendar

EventTime = tuple[tuple[int, int], ...]
"""The start and end of each of a home's events."""
_RULES = "unseen_days", "rebound_max_slots", "preheat_slots"
_HOURS_BEHIND_UTC = range(-14, 13)


class _Case(NamedTuple):
    """All that a verdict rests on. Many homes share one."""

    start_s: int
    end_s: int
    method: str
    ages: frozenset[int]
    """Of the recent days behind the baseline."""
    event_time: EventTime
    date: str | None = None
    """The event's, by the home's own clock."""


class _MeasuredDays(History):
    """All days, or those that are so many days before `start_s`."""

    def __init__(self, start_s: int, ages: Collection[int] | None) -> None:
        self._start_s, self._ages = start_s, ages

    def power_w(self, start_s: int, count: int) -> list[int | None]:
        age = round((self._start_s - start_s) / DAY_S)
        return [0 if self._ages is None or age in self._ages else None] * count


ALL_MEASURED = _MeasuredDays(0, None)


def is_unchecked(report: Report) -> bool:
    """Whether it could be paid, and comes from a gateway that knows no `hours_not_seen`."""
    return report.status == "ok" and report.settings is None


class Judge:
    """By one rule. `timezone` serves where the rule has none."""

    def __init__(self, rule: Rule, timezone: str | None) -> None:
        self._given = {key: (rule.settings or {}).get(key) for key in _RULES}
        self._days = Settings(self._given).unseen_days + WHOLE_DAY_GRACE_DAYS
        self._calendar = make_calendar(rule.timezone or timezone or "UTC", rule.holidays)
        self._knows_zone = bool(rule.timezone or timezone)
        self._verdict = lru_cache(maxsize=1024)(self._judge)

    def earliest_s(self, start_s: int) -> int:
        """No event that starts before this bears on one that starts at `start_s`."""
        return start_s - (self._days + 3) * DAY_S

    def could_find_unseen(self, reports: Iterable[Report], every: EventTime) -> bool:
        """A quick bound: whether it would for a home that had `every` event and named no day."""
        kinds = {(report.start, report.end, report.method) for report in reports}
        return any(self._verdict(_Case(*kind, frozenset(), every)) for kind in kinds)

    def finds_unseen(self, report: Report, event_time: EventTime) -> bool:
        """Whether today's gateway would have said `hours_not_seen` after those events."""
        date = min(report.days, default=None)
        ages = report.days[date] if date else ()
        recent = frozenset(age for age in ages if age <= self._days)
        case = _Case(report.start, report.end, report.method, recent, event_time, date)
        return self._verdict(case)

    def _judge(self, case: _Case) -> bool:
        try:
            method = make_method(Settings(self._given | {"method": case.method}))
        except Invalid:
            return False  # it is held as `unknown_method`
        if not method.settings.unseen_days:
            return False
        event = Event("", case.start_s, case.end_s, "decrease")
        # Only `thermal` names every day that it has measured. The others name those they chose.
        uses_whole_days = isinstance(method, DayMethod)
        history = ALL_MEASURED if uses_whole_days else _MeasuredDays(event.start, case.ages)
        spans = Spans([*case.event_time, (event.start, event.end)])
        home = Home(history, self._calendar, spans)
        if finish(finding_hours_unseen(home, event, method.settings)):
            return True
        if not uses_whole_days or _names_free_day(case, spans):
            return False
        homes = (Home(history, each, spans) for each in self._possible_calendars(case))
        return all(are_days_unseen(each, event, method.settings) for each in homes)

    def _possible_calendars(self, case: _Case) -> Iterator[Calendar]:
        """In a wrong zone one event may take two days, so without one all that fit are tried."""
        yield self._calendar
        for hours in () if self._knows_zone else _HOURS_BEHIND_UTC:
            calendar = Calendar(RuleZone(f"UTC{hours}"), self._calendar.holidays)
            if iso_date(calendar.day(case.start_s)) == case.date:
                yield calendar


def _names_free_day(case: _Case, spans: Spans) -> bool:
    """Whether a day behind the baseline lies in 24 hours without an event.

    A home may keep a zone or holidays that we do not know of, so its days need not be ours.
    """
    for age in case.ages:
        then_s = case.start_s - age * DAY_S
        next_s = spans.next_start(then_s) or then_s
        if next_s > then_s and not spans.overlaps(next_s - DAY_S, next_s):
            return True
    return False
