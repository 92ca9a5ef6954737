"""The few figures from a home's history that it takes to explain a baseline.

They are the report's `basis`: a letter for each past day, and two energies for the days that the
method could use. Nothing else of those days leaves the home. docs/protocol.md is the reference.
"""

from flexmeter.adjust import window_start
from flexmeter.baselines.base import DayMethod
from flexmeter.dates import iso_date
from flexmeter.days import CLOCK_CHANGE as FOR_CLOCK_CHANGE
from flexmeter.days import DAY_BEFORE_EVENT as FOR_DAY_BEFORE_EVENT
from flexmeter.days import HAD_EVENT as FOR_EVENT
from flexmeter.days import HAD_PREHEAT as FOR_PREHEAT
from flexmeter.days import MISSING_DATA as FOR_MISSING_DATA
from flexmeter.days import OTHER_DAY_TYPE, exclusion, fill_gaps
from flexmeter.units import DAY_SLOTS, SLOT_S, slots_to_wh

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from flexmeter.calendar import Calendar
    from flexmeter.checks import Json
    from flexmeter.events import Event
    from flexmeter.home import Home
    from flexmeter.settings import Settings
    from flexmeter.steps import Steps

TAKEN = "t"
PARTLY_TAKEN = "p"  # but for the hours that an event disturbed
LOW = "l"
HIGH = "h"
USABLE = "u"  # but there is no baseline
PARTLY_USABLE = "q"
SCREENED = "s"
CANDIDATES = "tplhuqs"
WORKDAY = "w"
REST_DAY = "r"
HAD_EVENT = "e"
HAD_PREHEAT = "b"
DAY_BEFORE_EVENT = "d"
CLOCK_CHANGE = "c"
MISSING_DATA = "m"
NOT_USED = "x"
# A method that ranks its days gives the energies of all of them. Any other gives only the latest.
MOST_ENERGIES = 10
_DAYS_WITHOUT_BASELINE = 14


def finding_basis(
    home: "Home", method: "Any", event: "Event", used_by_day: "dict[int, list[int]] | None"
) -> "Steps[Json]":
    """`used_by_day` is `Figures.days`. A method that ranks its days can do without."""
    calendar, settings = home.calendar, method.settings
    by_day: Json = {}
    basis: Json = {"window_start": window_start(home, event.start, settings), "days": by_day}
    before = calendar.day(event.start)
    by_days = isinstance(method, DayMethod)
    for day in range(before, calendar.day(event.end - 1) + 1):
        ranked = chosen = ()
        if hasattr(method, "rank"):
            ranked, chosen = yield method.choosing(home, day, before)
        used = chosen if used_by_day is None else used_by_day.get(day, ())
        oldest = day - (settings.lookback_days if by_days else _DAYS_WITHOUT_BASELINE)
        if used or chosen:
            oldest = min(ranked or used)
        slots = slots_on(calendar, day, event.start, event.end)
        rest = calendar.is_rest_day(day)
        letters = ""
        energies: list[list[int] | None] = []
        for past in range(before - 1, oldest - 1, -1):
            if by_days:
                letter = _letter_by_rules(home, past, rest, settings, used, ranked)
            else:
                letter = _letter_by_slots(home, past, settings, used)
            letters += letter
            if used and letter in CANDIDATES and (ranked or len(energies) < MOST_ENERGIES):
                energies.append(energies_wh(home, past, slots, settings))
            yield
        letters = letters.rstrip(MISSING_DATA + WORKDAY + REST_DAY)
        by_day[iso_date(day)] = {"rest": rest, "marks": letters, "wh": energies}
    if used_by_day and hasattr(method, "staging"):
        sums_w = yield method.staging(home, event.start, event.slots)
        basis["steps_wh"] = [slots_to_wh(sums_w[0]), slots_to_wh(sums_w[1])]
    return basis


def slots_on(calendar: "Calendar", day: int, start_s: int, end_s: int) -> list[int]:
    """The wall-clock slots of that part of an event which lies on a day."""
    from_s, until_s = calendar.day_start(day), calendar.day_start(day + 1)
    return calendar.slots(max(start_s, from_s), min(end_s, until_s))


def energies_wh(home: "Home", day: int, slots: list[int], settings: "Settings") -> list[int] | None:
    """Of a whole day and of some of its slots, with gaps filled. None if it is no whole day."""
    power_w = home.history.power_w(home.calendar.day_start(day), DAY_SLOTS)
    is_measured = DAY_SLOTS - power_w.count(None) >= settings.min_day_slots
    if not is_measured or home.calendar.has_clock_change(day):
        return None
    filled_w, hours_w = fill_gaps(power_w), 0
    for slot in slots:
        hours_w += filled_w[slot]
    return [slots_to_wh(sum(filled_w)), slots_to_wh(hours_w)]


def _letter_by_rules(
    home: "Home", past: int, rest: bool, settings: "Settings", used: "Any", ranked: "Any"
) -> str:
    """For a method that takes whole days. `ranked` runs from the lowest to the highest."""
    if past in used:
        return TAKEN
    if used and past in ranked:
        return LOW if ranked.index(past) < ranked.index(used[0]) else HIGH
    reason = exclusion(home, past, rest, settings)
    if reason is None:
        if ranked and past not in ranked:
            return SCREENED
        return NOT_USED if used else USABLE
    return {
        OTHER_DAY_TYPE: WORKDAY if rest else REST_DAY,
        FOR_EVENT: HAD_EVENT,
        FOR_PREHEAT: HAD_PREHEAT,
        FOR_DAY_BEFORE_EVENT: DAY_BEFORE_EVENT,
        FOR_CLOCK_CHANGE: CLOCK_CHANGE,
        FOR_MISSING_DATA: MISSING_DATA,
    }[reason]


def _letter_by_slots(home: "Home", past: int, settings: "Settings", used: "Any") -> str:
    """For a method that learns from every slot that no event has disturbed."""
    start_s, end_s = home.calendar.day_start(past), home.calendar.day_start(past + 1)
    from_s = start_s - settings.rebound_max_slots * SLOT_S
    is_disturbed = home.events.disturbs(from_s, end_s, settings.preheat_slots)
    if past in used:
        return PARTLY_TAKEN if is_disturbed else TAKEN
    if home.history.power_w(start_s, DAY_SLOTS).count(None) == DAY_SLOTS:
        return MISSING_DATA
    if used:
        return NOT_USED
    return PARTLY_USABLE if is_disturbed else USABLE
