"""The programme's rule, as the server needs it to compute a report."""

import json
from dataclasses import asdict
from functools import lru_cache
from typing import Any

import sqlalchemy as sa

from flexmeter.settings import Settings
from flexmeter.units import DAY_S, HOUR_SLOTS, SLOT_S
from flexmeter.unseen import WHOLE_DAY_GRACE_DAYS
from flexmeter_host.aggregator.checks import Rule
from flexmeter_host.aggregator.programme import lookup
from flexmeter_host.aggregator.schema import rules


def as_text(rule: Rule) -> str:
    return json.dumps(asdict(rule), sort_keys=True)


def text_for(connection: sa.Connection, event: Any) -> str:
    """An event keeps the rule that it was first assessed by, so a closed period keeps its own."""
    return str(event.meter_rule or as_text(lookup.rule_at(connection, event.start_s)))


@lru_cache(maxsize=64)
def parse(text: str) -> tuple[Rule, Settings]:
    rule = Rule(**json.loads(text))
    return rule, settings_of(rule)


def settings_of(rule: Rule) -> Settings:
    """What the rule leaves open is as on a gateway with no settings."""
    return Settings({**(rule.settings or {}), "method": rule.method, "adjust": rule.adjust})


def evidence_span(start_s: int, end_s: int, settings: Settings) -> tuple[int, int]:
    """The time that an event's report can rest on.

    A range tries the method as far back as it looks, and each trial looks back as far again.
    `thermal`'s trials share the event's own history.
    """
    days = settings.lookback_days * (1 if settings.method == "thermal" else 2)
    days = max(days, settings.unseen_days + WHOLE_DAY_GRACE_DAYS)
    return (
        start_s - (days + 3) * DAY_S,
        end_s + (settings.rebound_max_slots + HOUR_SLOTS) * SLOT_S,
    )


def give_zone(connection: sa.Connection, timezone: str) -> None:
    """Leaves no time without a rule that has a zone. Rules that name one keep it."""
    if connection.scalar(sa.select(rules.c.from_s).where(rules.c.from_s == 0)) is None:
        connection.execute(rules.insert(), {"from_s": 0})
    connection.execute(rules.update().where(rules.c.timezone.is_(None)), {"timezone": timezone})


def start_calendar(connection: sa.Connection, timezone: str, holidays: str) -> None:
    """Gives a database that has no rule its days, and requires nothing of any report."""
    if connection.scalar(sa.select(rules.c.from_s).limit(1)) is None:
        connection.execute(
            rules.insert(), {"from_s": 0, "timezone": timezone, "holidays": holidays}
        )


def in_words(rule: Rule) -> str:
    settings = settings_of(rule)
    more = "".join(f", {key} {value}" for key, value in (rule.settings or {}).items())
    holidays = f"the holidays of {rule.holidays}" if rule.holidays else "no holidays"
    return (
        f"{settings.name} with adjustment {settings.adjust}{more}, "
        f"in {rule.timezone} with {holidays}"
    )
