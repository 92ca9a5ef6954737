"""Homes' own times in an event that has begun. A time that has passed never changes."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import sqlalchemy as sa

from flexmeter.units import SLOT_S
from flexmeter_host.aggregator.database import among
from flexmeter_host.aggregator.event import StoredEvent
from flexmeter_host.aggregator.programme import assign, release
from flexmeter_host.aggregator.programme.standing import FILTERS, IS_METERED, OWN_END_S, OWN_TIME
from flexmeter_host.aggregator.schema import assignments, choices, events, progress


def follow(
    connection: sa.Connection, old: StoredEvent, new: StoredEvent, now_s: int, resend_s: int
) -> None:
    """Brings them in line with another end or release. Call it before `new` is stored."""
    same = (choices.c[key] == assignments.c[key] for key in ("event", "home"))
    query = (
        sa.select(assignments.c.home, *OWN_TIME, choices.c.block_slots)
        .add_columns((FILTERS["participant"] & ~IS_METERED).label("acts"))
        .select_from(assignments.outerjoin(choices, sa.and_(*same)))
        .join(events, events.c.id == assignments.c.event)
        .where(assignments.c.event == old.id, ~assignments.c.withdrawn)
    )
    # What was the event's time becomes their own, so that it stays when the event's changes.
    own = assignments.c.event == old.id, ~assignments.c.withdrawn, assignments.c.end_s.is_(None)
    connection.execute(
        assignments.update().where(*own).values(start_s=old.start_s, end_s=old.end_s)
    )
    rows = connection.execute(query.where(now_s < OWN_END_S)).all()
    needless_s = new.end_s if new.end_s < old.end_s else new.over_s
    unneeded = [row.home for row in rows if row.start_s >= needless_s]
    rows = [row for row in rows if row.start_s < needless_s]
    ends_s = {row.home: min(row.end_s, new.over_s) for row in rows}
    if now_s < old.end_s:
        until_s = min(old.end_s, new.end_s)
        ends_s |= _ends_s(new, [r for r in rows if r.start_s < new.end_s and r.end_s >= until_s])
    changed = {row.home: ends_s[row.home] for row in rows if ends_s[row.home] != row.end_s}
    move_ends(connection, new, changed, resend_s)
    stand_down(connection, new, unneeded, resend_s)


def move_ends(
    connection: sa.Connection, event: StoredEvent, ends_s: Mapping[str, int], resend_s: int
) -> None:
    by_end = defaultdict(list)
    for home, end_s in ends_s.items():
        by_end[end_s].append(home)
    for end_s, ids in by_end.items():
        own, kept = among(connection, assignments.c.home, ids), assignments.c.timely_rev
        assign.revise(connection, event, own, resend_s=resend_s, end_s=end_s, timely_rev=kept)
    keep_progress(connection, event.id, among(connection, progress.c.home, list(ends_s)))


def stand_down(
    connection: sa.Connection, event: StoredEvent, ids: list[str], resend_s: int
) -> None:
    """For homes whose time has not begun."""
    own = among(connection, assignments.c.home, ids)
    assign.revise(connection, event, own, resend_s=resend_s, withdrawn=True)


def keep_progress(connection: sa.Connection, event: str, *where: Any) -> None:
    """After a revision that changed only the end, the slots so far still hold."""
    same = [progress.c[key] == assignments.c[key] for key in ("event", "home")]
    followed = sa.exists().where(*same, assignments.c.rev == progress.c.rev + 1)
    update = progress.update().where(progress.c.event == event, followed, *where)
    connection.execute(update.values(rev=progress.c.rev + 1))


def _ends_s(event: StoredEvent, rows: list[Any]) -> dict[str, int]:
    """Of the homes that run to the end. Those whose limits allow most get the latest steps."""

    def latest_s(row: Any) -> int:
        slots = row.block_slots or release.longest_slots(event.slots, event.direction)
        return int(row.start_s + slots * SLOT_S)

    acting = [row for row in rows if row.acts]
    acting.sort(key=lambda row: (latest_s(row), release.by_lot(event.id, row.home)))
    steps = release.steps_of([1] * len(acting), event.slots, event.release_slots).tolist()
    wanted_s = {
        row.home: event.end_s + step * SLOT_S for row, step in zip(acting, steps, strict=True)
    }
    return {row.home: min(wanted_s.get(row.home, event.end_s), latest_s(row)) for row in rows}
