"""What reports are checked against: the programme's rule, and the homes' ratings.

A change has the reports checked again that no closed period has settled.
"""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import sqlalchemy as sa

from flexmeter.baselines import make_method
from flexmeter.checks import Invalid
from flexmeter.messages import MAX_TIME_S
from flexmeter.settings import Settings
from flexmeter_host.aggregator import checks, unseen
from flexmeter_host.aggregator.checks import Rule
from flexmeter_host.aggregator.database import Database, among, chunks
from flexmeter_host.aggregator.meters import assessing, outdated
from flexmeter_host.aggregator.programme import assign, event_time, lookup
from flexmeter_host.aggregator.protocol import MAX_POWER_W, Report, parse_report
from flexmeter_host.aggregator.schema import events, homes, reports, rules
from flexmeter_host.calendars import make_calendar, zone_info
from flexmeter_host.errors import InputError
from flexmeter_host.settlement import tables

_IS_SETTLED = sa.exists().where(
    tables.IS_CLOSED,
    tables.periods.c.from_s <= events.c.start_s,
    events.c.start_s < tables.periods.c.until_s,
)
_NAMED = ("method", "adjust")


def list_rules(db: Database) -> list[Rule]:
    """In order of time."""
    with db.read() as connection:
        rows = connection.execute(rules.select().order_by(rules.c.from_s))
        return [lookup.rule_of(row) for row in rows]


def set_rule(
    db: Database,
    *,
    method: str | None = None,
    adjust: str | None = None,
    channel: str | None = None,
    from_s: int | None = None,
    settings: Mapping[str, object] | None = None,
    timezone: str | None = None,
    holidays: str | None = None,
    assess: Callable[[Database], object] = assessing.catch_up,
) -> Rule:
    """For events from `from_s` on, by default all after the last closed period.

    A method without an adjustment has its own usual one. Unsettled reports are checked again,
    and those from meter files are made again by `assess`. `settings`, `timezone` and `holidays`
    stay as they were at `from_s` unless they are given; the holidays `none` take them away.
    """
    timezone = timezone and zone_info(timezone).key
    if holidays and holidays.lower() != "none":
        make_calendar("UTC", holidays)
    if channel not in (None, *checks.RATING_W):
        raise InputError(f"channel: must be {' or '.join(checks.RATING_W)}")
    with db.write() as connection:
        if from_s is None:
            ends = sa.select(sa.func.max(tables.periods.c.until_s)).where(tables.IS_CLOSED)
            from_s = connection.scalar(ends) or 0
        from_s = max(0, min(from_s, MAX_TIME_S))
        before = lookup.rule_at(connection, from_s)
        # A setting that is named at its default is required too; an empty mapping requires none.
        more = before.settings if settings is None else settings or None
        checked = _checked(method, adjust, more)
        required = {key: value for key, value in checked.given.items() if key not in _NAMED}
        holidays = holidays or before.holidays
        rule = Rule(
            from_s=from_s,
            method=checked.name if method else None,
            adjust=checked.adjust if method or adjust else None,
            channel=channel,
            settings=None if more is None else required,
            timezone=timezone or before.timezone,
            holidays=None if (holidays or "none").lower() == "none" else holidays,
        )
        connection.execute(rules.delete().where(rules.c.from_s >= rule.from_s))
        text = None if rule.settings is None else json.dumps(rule.settings)
        connection.execute(rules.insert(), vars(rule) | {"settings": text})
        assessed = events.c.start_s >= from_s, events.c.meter_rule.is_not(None), ~_IS_SETTLED
        outdating = connection.scalars(sa.select(events.c.id).where(*assessed)).all()
    db.write_in_turns(partial(outdated.by_new_rule, event) for event in outdating)
    _check_again(db, from_s=rule.from_s)
    assess(db)
    return rule


def _checked(method: str | None, adjust: str | None, more: Mapping[str, object] | None) -> Settings:
    if named := sorted(set(more or ()) & set(_NAMED)):
        raise InputError(f"settings: {named[0]} has its own place beside them; give it there")
    try:
        return make_method(Settings({**(more or {}), "method": method, "adjust": adjust})).settings
    except Invalid as error:
        raise InputError(str(error)) from None


def set_rating(db: Database, ids: Iterable[str], rating_kw: float | None) -> None:
    """The most that the homes can use. None gives them the usual rating again."""
    if rating_kw is not None and not 0.1 <= rating_kw <= MAX_POWER_W / 1000:
        raise InputError(f"rating: must be from 0.1 to {MAX_POWER_W // 1000} kW")
    rating_w = None if rating_kw is None else round(rating_kw * 1000)
    with db.write() as connection:
        ids = lookup.require_homes(connection, ids)
        chosen = among(connection, homes.c.id, ids)
        connection.execute(homes.update().where(chosen).values(rating_w=rating_w))
    _check_again(db, ids=ids)


def _check_again(db: Database, from_s: int = 0, ids: list[str] | None = None) -> None:
    reported = sa.exists().where(reports.c.event == events.c.id)
    unsettled = sa.select(events.c.id, events.c.start_s).where(~_IS_SETTLED, reported)
    with db.read() as connection:
        found = connection.execute(unsettled.where(events.c.start_s >= from_s)).all()
    facts = reports.c.seq, reports.c.payload, reports.c.faults, homes.c.rating_w, homes.c.seen_w
    query = sa.select(*facts).join(homes, homes.c.id == reports.c.home)
    for event, start_s in found:
        with db.read() as connection:
            rule = lookup.rule_at(connection, start_s)
            chosen = sa.true() if ids is None else among(connection, reports.c.home, ids)
            rows = connection.execute(query.where(reports.c.event == event, chosen)).all()
        changed = [change for some in chunks(rows) for change in _changes(db, some, rule)]
        db.write_in_turns(partial(_store_faults, event, list(some)) for some in chunks(changed))


def _changes(db: Database, rows: Sequence[Any], rule: Rule) -> Iterator[dict[str, Any]]:
    """To the faults of some reports of one event."""
    given = [parse_report(row.payload) for row in rows]
    with db.read() as connection:
        hidden = event_time.with_unseen_hours(connection, rule, given)
    for row, report in zip(rows, given, strict=True):
        db.give_way()
        if (faults := _faults_now(row, report, rule, hidden)) != row.faults:
            is_worse = not set((faults or "").split()) <= set((row.faults or "").split())
            yield {"own": row.seq, "found": faults, "is_worse": is_worse}


def _faults_now(row: Any, report: Report, rule: Rule, hidden: set[str]) -> str | None:
    return checks.faults(
        report,
        rule,
        rating_w=row.rating_w,
        seen_w=max(row.seen_w or 0, checks.seen_use_w(report, row.rating_w)),
        in_time="heard_late" not in (row.faults or ""),
        wrong_clock="wrong_clock" in (row.faults or ""),
        hours_unseen=report.home in hidden and unseen.is_unchecked(report),
    )


def _store_faults(event: str, rows: list[dict[str, Any]], connection: sa.Connection) -> None:
    """A release lapses where there is a new fault, and a refusal where there is none left."""
    found = sa.bindparam("found", type_=sa.Text)
    is_outdated = sa.bindparam("is_worse", type_=sa.Boolean) & (reports.c.decision == "released")
    decision = sa.case((is_outdated | found.is_(None), sa.null()), else_=reports.c.decision)
    update = reports.update().where(reports.c.seq == sa.bindparam("own"))
    connection.execute(update.values(faults=found, decision=decision), rows)
    assign.touch(connection, [event])
