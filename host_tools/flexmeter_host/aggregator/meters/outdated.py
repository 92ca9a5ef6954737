"""Keeps track of the reports from meter files that have to be made, or made again.

Invariants:
- Whatever changes a report's evidence raises its `asked`, in the same transaction.
- A result is stored only if `asked` is still what it was when its evidence was read.
- An event whose `assessed_version` is its `version` has nothing outdated, and is not looked at.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import sqlalchemy as sa

from flexmeter.settings import FIELDS
from flexmeter.units import DAY_S
from flexmeter_host.aggregator.database import Database, Step, among, chunks, upsert
from flexmeter_host.aggregator.event import over_s
from flexmeter_host.aggregator.meters import rule
from flexmeter_host.aggregator.programme import lookup
from flexmeter_host.aggregator.programme.standing import OVER_S
from flexmeter_host.aggregator.schema import assessments, assignments, events, meters

IS_OUTDATED = assessments.c.asked > assessments.c.answered
SAME = assessments.c.event == assignments.c.event, assessments.c.home == assignments.c.home
_ONCE_MORE = {"asked": assessments.c.asked + 1}
_LONGEST_REACH_S = (2 * FIELDS["lookback_days"][3] + 3) * DAY_S
_HOMES_AT_ONCE = 500
_LEAD_S = DAY_S // 2  # an event disturbs the time before it too, by pre-heating


def by_changes(connection: sa.Connection, spans: Mapping[str, tuple[int, int]]) -> None:
    """`spans` has, for each home, the time in which its readings have changed."""
    by_days = defaultdict(list)
    for home, (from_s, until_s) in spans.items():
        by_days[from_s // DAY_S, until_s // DAY_S].append(home)
    for ids in by_days.values():
        from_s, until_s = min(spans[home][0] for home in ids), max(spans[home][1] for home in ids)
        by_change(connection, ids, from_s, until_s)


def by_change(connection: sa.Connection, ids: list[str], from_s: int, until_s: int) -> None:
    """Outdates those of the homes' reports that rest on anything in that time."""
    near = events.c.start_s.between(from_s - 2 * DAY_S, until_s + _LONGEST_REACH_S)
    query = sa.select(events.c.id, events.c.start_s, OVER_S.label("end_s"), events.c.meter_rule)
    affected = []
    for event in connection.execute(query.where(near, events.c.meter_rule.is_not(None))).all():
        settings = rule.parse(event.meter_rule)[1]
        first_s, end_s = rule.evidence_span(event.start_s, event.end_s, settings)
        if first_s < until_s and from_s < end_s:
            affected.append(event.id)
    if affected:
        which = among(connection, assessments.c.event, affected)
        own = among(connection, assessments.c.home, ids)
        connection.execute(assessments.update().where(which, own).values(_ONCE_MORE))
        _reopen(connection, affected)


def by_new_rule(event: str, connection: sa.Connection) -> None:
    """Has an event that was assessed before follow the rule that now holds at its start."""
    row = lookup.require_event(connection, event)
    text = rule.as_text(lookup.rule_at(connection, row.start_s))
    if row.meter_rule not in (None, text):
        connection.execute(events.update().where(events.c.id == event), {"meter_rule": text})
        own = assessments.c.event == event
        connection.execute(assessments.update().where(own).values(_ONCE_MORE))
        _reopen(connection, [event])


def open_events(connection: sa.Connection, now_s: int) -> Sequence[Any]:
    """The events that have started, and may have something outdated. Oldest first."""
    if connection.scalar(sa.select(meters.c.home).limit(1)) is None:
        return []
    has_changed = events.c.assessed_version.is_distinct_from(events.c.version)
    query = sa.select(events.c.id, OVER_S.label("end_s"))
    query = query.where(has_changed, events.c.start_s <= now_s)
    return connection.execute(query.order_by(events.c.start_s)).all()


def noticing(connection: sa.Connection, event: str) -> Iterator[Step]:
    """Steps that take note of homes whose part in an event is new, or has changed."""
    ids = connection.scalars(_unnoticed(event).order_by(assignments.c.home)).all()
    return (partial(_notice, event, list(some)) for some in chunks(ids, _HOMES_AT_ONCE))


def close_if_done(event: str, connection: sa.Connection) -> None:
    has_outdated = sa.exists().where(assessments.c.event == event, IS_OUTDATED)
    is_done = events.c.id == event, ~has_outdated, ~_unnoticed(event).exists()
    connection.execute(events.update().where(*is_done).values(assessed_version=events.c.version))


def count(db: Database) -> int:
    """The reports of events that have ended which wait to be made, or made again."""
    now_s = db.now_s()
    with db.read() as connection:
        ended = [event.id for event in open_events(connection, now_s) if event.end_s <= now_s]
        query = sa.select(sa.func.count()).select_from(
            assignments.outerjoin(assessments, sa.and_(*SAME))
        )
        waits = IS_OUTDATED | assessments.c.rev.is_distinct_from(assignments.c.rev)
        own = among(connection, assignments.c.event, ended), assignments.c.metered.is_not(None)
        return int(connection.scalar(query.where(*own, waits)) or 0)


def _unnoticed(event: str) -> Any:
    is_noticed = sa.exists().where(*SAME, assessments.c.rev == assignments.c.rev)
    return sa.select(assignments.c.home).where(
        assignments.c.event == event,
        assignments.c.metered.is_not(None),
        ~is_noticed.correlate(assignments),
    )


def _notice(event: str, ids: list[str], connection: sa.Connection) -> None:
    """Event time is left out of later baselines, and cuts an earlier rebound short."""
    row = lookup.require_event(connection, event)
    pinned = {"meter_rule": rule.text_for(connection, row)}
    connection.execute(events.update().where(events.c.id == event), pinned)
    query = (
        sa.select(
            assignments.c.home, assignments.c.rev, assessments.c.asked, assessments.c.answered
        )
        .select_from(assignments.outerjoin(assessments, sa.and_(*SAME)))
        .where(assignments.c.event == event, among(connection, assignments.c.home, ids))
    )
    rows = [
        {"event": event, "home": home, "rev": rev, "asked": asked or 0, "answered": answered or 0}
        for home, rev, asked, answered in connection.execute(query)
    ]
    upsert(connection, assessments, rows)
    by_change(connection, ids, row.start_s - _LEAD_S, over_s(row))


def _reopen(connection: sa.Connection, event_ids: list[str]) -> None:
    chosen = among(connection, events.c.id, event_ids)
    connection.execute(events.update().where(chosen), {"assessed_version": None})
