"""Whether a home is measured by its gateway, or by the server from meter files.

The source is kept for each home in each event, so the past stays as it was measured. A gateway
always has the last word: once it is heard it gets the events to come, and its report of an event
replaces one that was made from a file.
"""

import sqlalchemy as sa

from flexmeter_host.aggregator.database import among
from flexmeter_host.aggregator.programme import assign
from flexmeter_host.aggregator.schema import assignments, events, health, homes, reports

_OWN = assignments.c.event == reports.c.event, assignments.c.home == reports.c.home
_HAS_GATEWAYS_REPORT = sa.exists().where(*_OWN, reports.c.computed == 0).correlate(assignments)


def with_gateway(connection: sa.Connection, ids: list[str]) -> set[str]:
    """Those of the homes that are not metered, and whose gateway has ever been heard."""
    has_answered = assignments.c.receipt_status.is_not(None) | _HAS_GATEWAYS_REPORT
    was_heard = sa.or_(
        sa.exists().where(health.c.home == homes.c.id),
        sa.exists().where(assignments.c.home == homes.c.id, has_answered),
    )
    chosen = among(connection, homes.c.id, ids), homes.c.metered.is_(None), was_heard
    return set(connection.scalars(sa.select(homes.c.id).where(*chosen)))


def to_meters(connection: sa.Connection, ids: list[str], from_s: int) -> None:
    """From now on, and in the events from `from_s` on that their gateways have not reported."""
    connection.execute(homes.update().where(among(connection, homes.c.id, ids)), {"metered": True})
    which = (
        among(connection, assignments.c.home, ids),
        assignments.c.event.in_(sa.select(events.c.id).where(events.c.start_s >= from_s)),
        assignments.c.metered.is_(None),
        ~_HAS_GATEWAYS_REPORT,
    )
    changed = connection.scalars(sa.select(assignments.c.event).where(*which).distinct()).all()
    unasked = {"metered": True, "due_s": None, "sent_s": None, "attempts": 0}
    connection.execute(assignments.update().where(*which).values(unasked))
    assign.touch(connection, changed)


def to_gateways(connection: sa.Connection, heard: list[str], now_s: int) -> None:
    """Metered homes among those that were heard get the events that have not started."""
    metered = among(connection, homes.c.id, heard), homes.c.metered.is_not(None)
    ids = list(connection.scalars(sa.select(homes.c.id).where(*metered))) if heard else []
    if not ids:
        return
    connection.execute(homes.update().where(among(connection, homes.c.id, ids)), {"metered": None})
    own = among(connection, assignments.c.home, ids), assignments.c.metered.is_not(None)
    for event in connection.execute(events.select().where(events.c.start_s > now_s)).all():
        is_on = ~assignments.c.withdrawn & sa.literal(not event.cancelled)
        due_s = sa.case((is_on, sa.literal(event.start_s - assign.HORIZON_S, sa.BigInteger)))
        update = assignments.update().where(assignments.c.event == event.id, *own)
        if connection.execute(update.values(metered=None, due_s=due_s)).rowcount:
            assign.touch(connection, [event.id])


def prefer_gateways(connection: sa.Connection, event: str, ids: list[str], now_s: int) -> None:
    """These homes were metered in the event, and their gateways have reported it after all."""
    if not ids:
        return
    own = assignments.c.event == event, among(connection, assignments.c.home, ids)
    connection.execute(assignments.update().where(*own), {"metered": None})
    computed = reports.c.event == event, among(connection, reports.c.home, ids)
    connection.execute(reports.update().where(*computed, reports.c.computed > 0), {"latest": False})
    to_gateways(connection, ids, now_s)
