"""The time that homes' gateways take to be event time, and the hours that it has hidden."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from flexmeter_host.aggregator import unseen
from flexmeter_host.aggregator.checks import Rule
from flexmeter_host.aggregator.database import among
from flexmeter_host.aggregator.programme.standing import (
    FILTERS,
    IS_OFF,
    IS_SUPERSEDED,
    OVER_S,
    OWN_TIME,
    STANDING,
)
from flexmeter_host.aggregator.protocol import Report, parse_report
from flexmeter_host.aggregator.schema import assignments, events, reports, schedules

_OF_EVENT = events.c.id == assignments.c.event


def of_homes(
    connection: sa.Connection, ids: list[str], *where: Any, counts_if: Any = True
) -> defaultdict[str, list[tuple[int, int]]]:
    """The start and end of each event, by home.

    Both conditions are about `assignments` and `events`. `counts_if` is not asked of an event that
    the home has reported on as it was before a change.
    """
    chosen = among(connection, assignments.c.home, ids), *where
    held = sa.select(assignments.c.home, *OWN_TIME).select_from(STANDING.join(events, _OF_EVENT))
    found = defaultdict(list)
    for home, start_s, end_s in connection.execute(
        held.where(*chosen, FILTERS["received"], ~IS_OFF, counts_if)
    ):
        found[home].append((start_s, end_s))
    # An event that ran before its change or cancellation reached the home stays event time.
    superseded = sa.select(reports.c.payload).select_from(
        assignments.join(reports, IS_SUPERSEDED).join(events, _OF_EVENT)
    )
    for report in map(parse_report, connection.scalars(superseded.where(*chosen))):
        found[report.home].append((report.start, report.end))
    return found


def with_unseen_hours(connection: sa.Connection, rule: Rule, given: Sequence[Report]) -> set[str]:
    """The homes whose report of one event is `ok` only because their gateway lacks the rule."""
    if not (unchecked := [report for report in given if unseen.is_unchecked(report)]):
        return set()
    zone = sa.select(schedules.c.timezone).order_by(schedules.c.name).limit(1)
    judge = unseen.Judge(rule, connection.scalar(zone))
    starts_s = [report.start for report in unchecked]
    is_recent = events.c.start_s.between(judge.earliest_s(min(starts_s)), max(starts_s))
    query = sa.select(events.c.id, events.c.start_s, OVER_S).where(is_recent)
    recent = connection.execute(query).all()
    if not judge.could_find_unseen(unchecked, tuple(row[1:] for row in recent)):
        return set()
    is_listed = among(connection, assignments.c.event, [row.id for row in recent])
    own = of_homes(connection, [report.home for report in unchecked], is_listed)
    return {
        each.home for each in unchecked if judge.finds_unseen(each, tuple(sorted(own[each.home])))
    }
