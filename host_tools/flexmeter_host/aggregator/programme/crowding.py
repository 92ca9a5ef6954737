"""Finds the schedules that leave their homes too few days without an event to learn a baseline.

A schedule's weeks are played through for one home, and judged by the rule that gateways apply.
"""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Literal

from flexmeter.events import Event
from flexmeter.home import Home
from flexmeter.messages import MAX_TIME_S
from flexmeter.settings import UNSEEN_DAYS, Settings
from flexmeter.steps import finish
from flexmeter.unseen import WHOLE_DAY_GRACE_DAYS, are_days_unseen, finding_hours_unseen
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.programme import lookup, schedules
from flexmeter_host.aggregator.programme.lot import ADVISED_ONE_IN
from flexmeter_host.aggregator.programme.schedules import Schedule
from flexmeter_host.aggregator.unseen import ALL_MEASURED
from flexmeter_host.calendars import make_calendar, zone_info
from flexmeter_host.engine.homes import remembering

Kind = Literal["hours", "days", "method"]

_REST = f"give it rest days, for one home in {ADVISED_ONE_IN} each day"
_TEXTS: dict[Kind, str] = {
    "hours": "calls the same hours day after day, so no baseline sees them undisturbed: its "
    "results drift from the truth, and after {days} days get the status hours_not_seen and are "
    f"not paid; {_REST}, or vary the hours",
    "days": "leaves too few {day_type} without an event: thermal's results can be biased, and "
    "after {whole_days} days those of methods such as mid4of6 get the status hours_not_seen and "
    f"are not paid; {_REST} and settle on thermal, or leave days free",
    "method": "leaves homes little but their rest days to learn from, which is too few for "
    "methods such as mid4of6; settle on thermal",
}


@dataclass(frozen=True)
class Crowded:
    schedule: str
    kind: Kind
    text: str

    def __str__(self) -> str:
        return f"schedule {self.schedule} {self.text}"


def find(db: Database, name: str | None = None) -> list[Crowded]:
    """Of one schedule, or of all that have days to come. Others for the same homes count too."""
    with db.read() as connection:
        rule = lookup.rule_at(connection, MAX_TIME_S)
    given = rule.settings or {}
    rules = Settings({key: given.get(key) for key in ("preheat_slots", "rebound_max_slots")})
    days = given.get("unseen_days") or UNSEEN_DAYS
    found, known = [], schedules.find(db)
    for each in known:
        today = datetime.fromtimestamp(db.now_s(), zone_info(each.timezone)).date()
        if name not in (None, each.name) or (each.last_day or today) < today:
            continue
        others = (
            other for other in known if other is not each and other.group in (None, each.group)
        )
        together = tuple(_Hashable(one) for one in (each, *others))
        settings = rules.preheat_slots, rules.rebound_max_slots, days
        kind, day_type = _judge(together, *settings)
        if kind is None and each.lot and rule.method != "thermal":
            unrested = tuple(_Hashable(replace(one.schedule, rest_one_in=None)) for one in together)
            kind = "method" if _judge(unrested, *settings)[0] else None
        if kind:
            words = {"days": days, "whole_days": days + WHOLE_DAY_GRACE_DAYS, "day_type": day_type}
            found.append(Crowded(each.name, kind, _TEXTS[kind].format(**words)))
    return found


@dataclass(frozen=True)
class _Hashable:
    schedule: Schedule

    def __hash__(self) -> int:
        return hash(self.schedule.name)


@lru_cache(maxsize=256)
def _judge(
    together: tuple[_Hashable, ...], preheat_slots: int, rebound_slots: int, unseen_days: int
) -> tuple[Kind | None, str]:
    """Of the first schedule, with the type of day that is wanting."""
    given = {"preheat_slots": preheat_slots, "rebound_max_slots": rebound_slots}
    settings, first = Settings(given | {"unseen_days": unseen_days}), together[0].schedule
    # A lot's pattern has come round after as many weeks as it has turns.
    weeks = (first.rest_one_in or 1) + 2
    days = [first.first_day + timedelta(day) for day in range(unseen_days + 7 * weeks)]
    own, *others = (
        [
            Event(event.id, event.start_s, event.end_s, event.direction)
            for day in days
            if not (one.schedule.lot and one.schedule.lot.rests(0, day))
            for event in schedules.events_on(one.schedule, day)
        ]
        for one in together
    )
    every = [event for events in (own, *others) for event in events]
    home = Home(ALL_MEASURED, *remembering(make_calendar(first.timezone), every))
    if any(finish(finding_hours_unseen(home, event, settings)) for event in own):
        return "hours", ""
    for event in own:
        if are_days_unseen(home, event, settings):
            is_rest_day = home.calendar.is_rest_day(home.calendar.day(event.start))
            return "days", "weekend days" if is_rest_day else "workdays"
    return None, ""
