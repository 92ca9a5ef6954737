"""Says how a method works, and what it did with each past day."""

from collections.abc import Iterator
from datetime import date

from flexmeter import basis as marks
from flexmeter.baselines import lagged
from flexmeter.baselines.averages import Ema, MovingAverage
from flexmeter.baselines.base import DayMethod, Method
from flexmeter.baselines.p376 import Bl01
from flexmeter.baselines.regression import Linear
from flexmeter.baselines.thermal import Thermal
from flexmeter.baselines.xofy import XofY
from flexmeter.units import SLOT_S
from flexmeter_host.baseline.account import Account, EventDay, PastDay
from flexmeter_host.engine.methods import traits_of
from flexmeter_host.output.document import Rows, Section
from flexmeter_host.output.language import Language

_USES = {
    marks.TAKEN: "taken",
    marks.PARTLY_TAKEN: "partly_taken",
    marks.LOW: "low",
    marks.HIGH: "high",
    marks.USABLE: "usable",
    marks.PARTLY_USABLE: "partly_usable",
    marks.SCREENED: "screened",
    marks.DAY_BEFORE_EVENT: "day_before_event",
    marks.WORKDAY: "workday",
    marks.REST_DAY: "rest_day",
    marks.HAD_EVENT: "had_event",
    marks.HAD_PREHEAT: "had_preheat",
    marks.CLOCK_CHANGE: "clock_change",
    marks.MISSING_DATA: "missing_data",
}


def explain_days(account: Account, words: Language) -> list[Section]:
    if not account.days:
        return [Section("days", words.say("days.title"), [method_in_words(account, None, words)])]
    # Any other method makes one fit, which serves both sides of midnight.
    days = account.days if isinstance(account.method, DayMethod) else account.days[:1]
    return [
        Section(
            "days",
            words.say("days.title_for" if len(days) > 1 else "days.title", day=day.day),
            [method_in_words(account, day, words), *_listed(account, day, words)],
        )
        for day in days
    ]


def method_in_words(account: Account, day: EventDay | None, words: Language) -> str:
    """Without a day, the kind of day is that of the event's date."""
    method = account.method
    if method is None:
        return words.say("method.not_known")
    is_rest = day.is_rest if day else words.local(account.facts.start).weekday() >= 5
    if isinstance(method, XofY) and traits_of(method).words == "x_of_y":
        said = list(_ranking(account, method, day, is_rest, words))
    else:
        said = [_in_words(method, is_rest, words)]
    if type(method) is Thermal and method.settings.preheat_slots:
        said.append(words.say("method.thermal_preheat", length=method.lead_slots() * SLOT_S))
    if takes_whole_days(method):
        said += _eligibility(account, method, is_rest, words)
    return " ".join(said)


def takes_whole_days(method: Method | None) -> bool:
    return isinstance(method, DayMethod) and traits_of(method).words is not None


def _in_words(method: Method, is_rest: bool, words: Language) -> str:
    """A method that has no text is explained by its docstring."""
    if type(method) is Bl01:
        return words.say("method.p376_rest" if is_rest else "method.p376")
    if name := traits_of(method).words:
        return words.say(f"method.{name}")
    first_paragraph = " ".join((type(method).__doc__ or "").partition("\n\n")[0].split())
    return first_paragraph or words.say("method.only_name", method=method.settings.method)


def _ranking(
    account: Account, method: XofY, day: EventDay | None, is_rest: bool, words: Language
) -> Iterator[str]:
    x, y = method.rest_sizes if is_rest else method.workday_sizes
    settings, rank = method.settings, words.say(f"method.{method.rank}", count=x)
    if is_rest and account.settings is None and day and len(day.taken) != x:
        # A gateway of 0.1.0 does not tell its own counts for rest days.
        rank = words.say(f"method.{method.rank}", count=len(day.taken))
        yield words.say("method.x_of_some", rank=rank)
    elif x == y:
        yield words.say("method.all_of_y", count=y)
    else:
        by = words.say(f"method.by_{settings.rank_by}")
        yield words.say("method.x_of_y", y=y, by=by, rank=rank)
    if is_rest and method.rest_sizes != method.workday_sizes:
        yield words.say("method.own_counts")
    if settings.low_day_pct:
        yield words.say("method.screen", percent=settings.low_day_pct)
    if settings.min_days and settings.min_days < y:
        yield words.say("method.fewer", count=settings.min_days)


def _eligibility(account: Account, method: Method, is_rest: bool, words: Language) -> Iterator[str]:
    kind = words.say("method.rest_days" if is_rest else "method.workdays")
    if (settings := account.settings) is None:
        yield words.say("method.eligible_untold", kind=kind)
        return
    days, needed = settings.lookback_days, None
    if isinstance(method, Linear):
        days, needed = min(days, settings.regression_days), method.days_needed
    elif isinstance(method, Ema):
        needed = method.days_needed()
    elif isinstance(method, lagged.Lagged):
        needed = (lagged.REST_DAY_LAGS if is_rest else lagged.WORKDAY_LAGS) + lagged.MIN_EXAMPLES
    yield words.say("method.eligible", kind=kind, days=days, slots=settings.min_day_slots)
    if settings.skip_day_before:
        yield words.say("method.day_before")
    if needed:
        yield words.say("method.needs", count=needed)


def _listed(account: Account, day: EventDay, words: Language) -> list[str | Rows]:
    if not account.has_basis:
        dates = ", ".join(words.date(past.day) for past in reversed(day.past))
        return [words.say("days.only_dates", day=day.day, dates=dates), words.say("days.untold")]
    if not day.past:
        return [] if account.facts.baseline_w else [words.say("days.none")]
    shares = _shares(account, day)
    columns = {
        "day": [words.day(past.day) for past in day.past],
        "whole_day": [words.kwh(past.day_wh) for past in day.past],
        "event_hours": [words.kwh(past.hours_wh) for past in day.past],
        "outdoors": [words.degrees(past.outdoor_cc) for past in day.past],
        "use": [_use(account, day, past, shares, words) for past in day.past],
    }
    if not any(columns["outdoors"]):
        del columns["outdoors"]
    table = Rows(
        header=[words.say(f"columns.{name}") for name in columns],
        rows=[list(row) for row in zip(*columns.values(), strict=True)],
        align="l" + "r" * (len(columns) - 2) + "l",
        marked=frozenset(index for index, past in enumerate(day.past) if past.is_taken),
    )
    is_private = any(past.day_wh is None and past.measured is None for past in day.taken)
    return [table, *[words.say("days.kept_private")] * is_private]


def _shares(account: Account, day: EventDay) -> dict[date, float]:
    """How much each day counts in a moving average."""
    method, shares, left = account.method, {}, 1.0
    if isinstance(method, MovingAverage) and account.settings:
        for place, past in enumerate(day.taken):
            weight = method.weight(len(day.taken) - place)
            shares[past.day], left = left * weight, left * (1 - weight)
    return shares


def _use(
    account: Account, day: EventDay, past: PastDay, shares: dict[date, float], words: Language
) -> str:
    name, method = _USES.get(past.mark, "not_used"), account.method
    if past.day in shares:
        return words.say("use.counts", share=shares[past.day])
    if name == "missing_data" and past.measured is not None:
        return words.say("use.only_measured", measured=past.measured)
    if name == "partly_taken":
        if (settings := account.settings) is None:
            return words.say("use.taken")
        key = "use.partly_taken_preheat" if settings.preheat_slots else "use.partly_taken"
        after_s, before_s = settings.rebound_max_slots * SLOT_S, settings.preheat_slots * SLOT_S
        return words.say(key, after=after_s, before=before_s)
    if name in ("usable", "not_used") and isinstance(method, Linear):
        if (day.day - past.day).days > method.settings.regression_days:
            name = "too_old"
        elif day.taken:
            name = "no_temperature"
    ranked = sum(each.mark in (marks.TAKEN, marks.LOW, marks.HIGH) for each in day.past)
    return words.say(f"use.{name}", count=ranked)
