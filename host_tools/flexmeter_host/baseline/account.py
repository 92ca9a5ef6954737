"""All that an explanation rests on: a report's keys, and the home's history where that is known.

`baseline --explain` makes the same keys as a gateway does, so the two tell the same story.
docs/protocol.md describes them.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from statistics import fmean
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from flexmeter import basis as marks
from flexmeter.baselines import make_method
from flexmeter.baselines.base import Method
from flexmeter.checks import Invalid
from flexmeter.home import Home
from flexmeter.settings import Settings
from flexmeter.units import SLOT_S

_EPOCH = date(1970, 1, 1)
_Energy = Annotated[int, Meta(ge=-(10**9), le=10**9)]


class Window(Struct):
    outcome: str
    actual_wh: int | None = None
    baseline_wh: int | None = None
    factor_ppm: int | None = None
    offset_w: int | None = None


class Slots(Struct):
    baseline_w: list[int] = []
    actual_w: list[int | None] = []


class Rebound(Slots):
    status: str = "no_baseline"
    first: int = 0


class Facts(Struct, kw_only=True):
    start: int
    end: int
    direction: str
    method: str
    adjust: str
    status: str
    baseline_w: list[int]
    actual_w: list[int | None]
    window: Window
    rebound: Rebound
    days: dict[str, list[int]]
    settings: dict[str, Any] | None = None
    unadjusted_w: list[int] | None = None
    preheat: Slots | None = None
    baseline_wh: int | None = None
    actual_wh: int | None = None
    reduction_wh: int | None = None
    low_wh: int | None = None
    high_wh: int | None = None
    rebound_wh: int | None = None
    preheat_wh: int | None = None


class _BasisOfDay(Struct):
    rest: bool
    marks: Annotated[str, Meta(max_length=400)]
    wh: list[tuple[_Energy, _Energy] | None]


class _Basis(Struct):
    window_start: Annotated[int, Meta(ge=0, lt=2**32)]
    days: Annotated[dict[date, _BasisOfDay], Meta(min_length=1, max_length=3)]
    steps_wh: tuple[_Energy, _Energy] | None = None


@dataclass(frozen=True, kw_only=True)
class PastDay:
    day: date
    mark: str
    """One of the letters of `flexmeter.basis`."""
    day_wh: int | None = None
    hours_wh: int | None = None
    """In the event's hours."""
    measured: int | None = None
    outdoor_cc: float | None = None
    hours_outdoor_cc: float | None = None

    @property
    def is_taken(self) -> bool:
        return self.mark in (marks.TAKEN, marks.PARTLY_TAKEN)


@dataclass(frozen=True, kw_only=True)
class EventDay:
    """A local day that the event touches, and the days before it, latest first."""

    day: date
    is_rest: bool
    past: list[PastDay]

    @property
    def taken(self) -> list[PastDay]:
        return [each for each in self.past if each.is_taken]


@dataclass(frozen=True, kw_only=True)
class Account:
    facts: Facts
    method: Method | None
    """With the report's settings, or else its usual ones. None if this release does not know it."""
    days: list[EventDay]
    has_basis: bool = False
    """Without it, `days` holds only the dates that were taken, as a gateway of 0.1.0 tells them."""
    window_start_s: int | None = None
    steps_wh: tuple[int, int] | None = None
    flags: tuple[str, ...] = ()
    outdoor_cc: float | None = None
    follows_event: bool = False

    @property
    def settings(self) -> Settings | None:
        """None where the report does not tell them."""
        return self.method.settings if self.method and self.facts.settings is not None else None


def account_of(report: Mapping[str, Any]) -> Account:
    """A `basis` that cannot be read, or that names other days than the report, is left out."""
    facts = msgspec.convert(report, Facts)
    used = days_used(facts.days)
    plain = Account(
        facts=facts,
        method=_method(facts),
        days=[_dates_only(day, taken) for day, taken in used.items()],
        flags=tuple(report.get("quality", {}).get("flags", ())),
    )
    try:
        basis = msgspec.convert(report.get("basis"), _Basis)
        days = [_day(day, told, min(basis.days)) for day, told in sorted(basis.days.items())]
    except (msgspec.ValidationError, OverflowError):
        return plain
    if {day.day: sorted(past.day for past in day.taken) for day in days if day.taken} != used:
        return plain
    return replace(
        plain, days=days, has_basis=True, window_start_s=basis.window_start, steps_wh=basis.steps_wh
    )


def with_history(
    account: Account, home: Home, is_known: Callable[[int, int], bool] = lambda *_: True
) -> Account:
    """Adds the temperatures, and the energies that a report leaves in the home.

    `is_known` says whether `home` has all that was measured from one time to another. Any other day
    stays as the report tells it.
    """
    facts, calendar = account.facts, home.calendar
    if account.method is None or not account.has_basis:
        return account
    days = []
    for each in account.days:
        slots = marks.slots_on(calendar, (each.day - _EPOCH).days, facts.start, facts.end)
        past = [_seen(day, home, slots, account.method.settings, is_known) for day in each.past]
        while past and past[-1].measured == 0 and past[-1].mark not in marks.CANDIDATES:
            past.pop()  # these lie before the first measurement
        days.append(replace(each, past=past))
    return replace(
        account,
        days=days,
        outdoor_cc=_mean(home.history.outdoor_cc(facts.start, len(facts.actual_w))),
        follows_event=home.events.run_start(facts.start) < facts.start,
    )


def days_used(days: Mapping[str, list[int]]) -> dict[date, list[date]]:
    """From a report's `days`."""
    used = {}
    for text, days_back in days.items():
        try:
            day = date.fromisoformat(text)
            if days_back:
                used[day] = sorted(day - timedelta(back) for back in days_back)
        except (ValueError, OverflowError):
            continue  # a gateway's bad date must not hide the rest of its report
    return used


def _method(facts: Facts) -> Method | None:
    named = {"method": facts.method, "adjust": facts.adjust}
    for given in ((facts.settings or {}) | named, named):
        try:
            return make_method(Settings(given))
        except Invalid:
            facts.settings = None  # a later release may know settings that this one does not
    return None


def _dates_only(day: date, taken: list[date]) -> EventDay:
    """A holiday shows in that its baseline comes from weekends."""
    past = [PastDay(day=each, mark=marks.TAKEN) for each in reversed(taken)]
    return EventDay(day=day, is_rest=any(each.weekday() >= 5 for each in (day, *taken)), past=past)


def _day(day: date, told: _BasisOfDay, first_day: date) -> EventDay:
    energies, past = iter(told.wh), []
    for back, mark in enumerate(told.marks, 1):
        pair = next(energies, None) if mark in marks.CANDIDATES else None
        day_wh, hours_wh = pair or (None, None)
        past.append(
            PastDay(day=first_day - timedelta(back), mark=mark, day_wh=day_wh, hours_wh=hours_wh)
        )
    return EventDay(day=day, is_rest=told.rest, past=past)


def _seen(
    past: PastDay,
    home: Home,
    slots: list[int],
    settings: Settings,
    is_known: Callable[[int, int], bool],
) -> PastDay:
    day = (past.day - _EPOCH).days
    start_s = home.calendar.day_start(day)
    count = (home.calendar.day_start(day + 1) - start_s) // SLOT_S
    if not is_known(start_s, start_s + count * SLOT_S):
        return past
    measured = count - home.history.power_w(start_s, count).count(None)
    if past.day_wh is None:
        day_wh, hours_wh = marks.energies_wh(home, day, slots, settings) or (None, None)
        past = replace(past, day_wh=day_wh, hours_wh=hours_wh)
    outdoor_cc = home.history.outdoor_cc(start_s, count)
    return replace(
        past,
        measured=measured,
        outdoor_cc=_mean(outdoor_cc),
        hours_outdoor_cc=_mean([outdoor_cc[slot] for slot in slots if slot < count]),
    )


def _mean(values: list[int | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None
