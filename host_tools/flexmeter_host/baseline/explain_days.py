"""Says how a method works, and what it did with each past day."""

from statistics import fmean

from flexmeter import days as rules
from flexmeter.baselines import lagged
from flexmeter.baselines.averages import Ema, MovingAverage
from flexmeter.baselines.base import DayMethod
from flexmeter.baselines.regression import Linear
from flexmeter.baselines.thermal import Thermal
from flexmeter.baselines.xofy import XofY
from flexmeter.units import HOUR_SLOTS, SLOT_S
from flexmeter_host.baseline.case import Case, day_name
from flexmeter_host.engine.methods import in_words, traits_of
from flexmeter_host.output.document import Block, Heading, Rows
from flexmeter_host.output.formats import kwh


def explain_days(case: Case) -> list[Block]:
    calendar, event = case.home.calendar, case.event
    days = range(calendar.day(event.start), calendar.day(event.end - 1) + 1)
    if not isinstance(case.method, DayMethod):
        days = days[:1]  # one fit serves both sides of midnight
    blocks: list[Block] = []
    for day in days:
        which = f" for {day_name(day)}" if len(days) > 1 else ""
        blocks += [Heading(f"The days behind the baseline{which}"), _method_in_words(case, day)]
        table = _day_table(case, day)
        blocks.append(table if table.rows else "There are no measurements before this day.")
    return blocks


def _method_in_words(case: Case, day: int) -> str:
    method, settings = case.method, case.settings
    rest = case.home.calendar.is_rest_day(day)
    if not traits_of(method).uses_eligible_days:
        return in_words(method)
    days, needed = settings.lookback_days, None
    if isinstance(method, Linear):
        days, needed = min(days, settings.regression_days), method.days_needed
    elif isinstance(method, Ema):
        needed = method.days_needed()
    elif isinstance(method, lagged.Lagged):
        needed = (lagged.REST_DAY_LAGS if rest else lagged.WORKDAY_LAGS) + lagged.MIN_EXAMPLES
    kind = "rest days (weekends and holidays)" if rest else "workdays"
    return (
        f"The baseline comes from {kind} of the last {days} days that had no event, no clock "
        f"change and at least {settings.min_day_slots} of their 96 quarters of an hour measured. "
        f"{in_words(method, rest)}{f' It needs {needed} such days.' if needed else ''}"
    )


def _day_table(case: Case, day: int) -> Rows:
    before = case.home.calendar.day(case.event.start)
    used = case.figures.days.get(day, [])
    verdicts = _verdicts_of_eligible_days(case, day, before, used)
    oldest = max(case.first_day, day - case.settings.lookback_days)
    shown = range(before - 1, (min(verdicts) if used else oldest) - 1, -1)
    rows = [
        [day_name(past), *_measured(case, past), verdicts.get(past) or _reason(case, day, past)]
        for past in shown
    ]
    marked = frozenset(index for index, past in enumerate(shown) if past in used)
    return Rows(("Day", "Whole day", "Event's hours", "Outdoors", "Use"), rows, "lrrrl", marked)


def _verdicts_of_eligible_days(
    case: Case, day: int, before: int, used: list[int]
) -> dict[int, str]:
    method = case.method
    verdicts = dict.fromkeys(used, "taken")
    if not used:
        return verdicts
    if type(method) is XofY:
        ranked = method.choose(case.home, day, before)[0]
        for place, past in enumerate(ranked):
            side = "low" if place < ranked.index(used[0]) else "high"
            verdicts.setdefault(past, f"left out: too {side} among the {len(ranked)}")
    elif isinstance(method, MovingAverage):
        left = 1.0
        for nth, past in reversed(list(enumerate(used, 1))):
            verdicts[past] = f"taken, counts {left * method.weight(nth):.1%}"
            left *= 1 - method.weight(nth)
    elif type(method) is Thermal:
        rebound_s = case.settings.rebound_max_slots * SLOT_S
        day_start = case.home.calendar.day_start
        for past in used:
            if case.home.events.overlaps(day_start(past) - rebound_s, day_start(past + 1)):
                verdicts[past] = f"taken, except an event and the {rebound_s / 3600:g} h after it"
    return verdicts


def _reason(case: Case, day: int, past: int) -> str:
    home = case.home
    start_s, end_s = home.calendar.day_start(past), home.calendar.day_start(past + 1)
    power_w = home.history.power_w(start_s, (end_s - start_s) // SLOT_S)
    measured, failed = len(power_w) - power_w.count(None), day not in case.figures.days
    if type(case.method) is Thermal:
        return "usable" if failed and measured else "left out: nothing measured outside events"
    if not traits_of(case.method).uses_eligible_days:
        return "not used"
    rest = home.calendar.is_rest_day(past)
    reason = rules.exclusion(home, past, home.calendar.is_rest_day(day), case.settings)
    if reason is None:
        if isinstance(case.method, Linear) and past < day - case.settings.regression_days:
            return "left out: too long ago"
        return "usable" if failed else "left out: no temperature"
    return {
        rules.OTHER_DAY_TYPE: "left out: a rest day" if rest else "left out: a workday",
        rules.HAD_PREHEAT: "left out: it ended in the pre-heating for an event",
        rules.HAD_EVENT: "left out: it had an event",
        rules.CLOCK_CHANGE: "left out: the clocks changed",
        rules.MISSING_DATA: f"left out: only {measured} of 96 measured",
    }[reason]


def _measured(case: Case, day: int) -> list[str]:
    """The day's energy, that of the event's hours, and its mean temperature, where well known."""
    calendar, history, event = case.home.calendar, case.home.history, case.event
    times = range(calendar.day_start(day), calendar.day_start(day + 1), SLOT_S)
    power_w = history.power_w(times[0], len(times))
    outdoor_cc = [cc for cc in history.outdoor_cc(times[0], len(times)) if cc is not None]
    outdoors = f"{fmean(outdoor_cc) / 100:z.1f} °C" if outdoor_cc else ""
    if power_w.count(None) > 96 - case.settings.min_day_slots:
        return ["", "", outdoors]
    filled_w = rules.fill_gaps(power_w)
    slots = {calendar.slot(time_s) for time_s in range(event.start, event.end, SLOT_S)}
    hours_w = [
        w for time_s, w in zip(times, filled_w, strict=True) if calendar.slot(time_s) in slots
    ]
    return [kwh(sum(filled_w) / HOUR_SLOTS), kwh(sum(hours_w) / HOUR_SLOTS), outdoors]
