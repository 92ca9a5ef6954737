"""Brings the programme in line with the inbox."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import sqlalchemy as sa

from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.errors import Conflict
from flexmeter_host.aggregator.programme import backlog
from flexmeter_host.errors import InputError
from flexmeter_host.openadr import booking
from flexmeter_host.openadr.grid_event import shown
from flexmeter_host.openadr.plan import Decision, Planner
from flexmeter_host.openadr.refusals import Refusal
from flexmeter_host.openadr.settings import VenSettings
from flexmeter_host.openadr.tables import grid_events

log = logging.getLogger(__name__)


class _TurnedDown(Exception):
    def __init__(self, grid_event: str, refusal: Refusal) -> None:
        self.grid_event, self.refusal = grid_event, refusal


def follow(db: Database, settings: VenSettings) -> None:
    """All changes happen in one transaction. It needs no VTN, and writes only if there is news."""
    failed: dict[str, Refusal] = {}
    while True:
        with db.read() as connection:
            if not Planner(connection, settings, db.now_s(), failed).decisions():
                return
        try:
            with db.write() as connection:
                now_s = db.now_s()
                decisions = Planner(connection, settings, now_s, failed).decisions()
                _carry_out(connection, decisions, now_s)
            break
        except _TurnedDown as error:
            if error.grid_event in failed:
                raise
            failed[error.grid_event] = error.refusal
    backlog.finish(db)
    for each in decisions:
        if each.reason and (each.row.undecided or each.reason != each.row.reason):
            log.warning("grid event %s is refused: %s", shown(each.row.id), each.detail)


def _carry_out(connection: sa.Connection, decisions: list[Decision], now_s: int) -> None:
    for decision in decisions:
        with _blaming(decision):
            for booked in decision.to_cancel:
                booking.cancel(connection, booked, now_s)
            for booked, request in decision.to_change:
                booking.change(connection, booked, request, now_s)
            for booked, request in decision.to_keep_off:
                booking.record(connection, booked, request)
    for decision in decisions:
        with _blaming(decision):
            for booked, _ in decision.to_change:
                booking.refuse_overlaps(connection, booked)
            for request in decision.to_create:
                booking.create(connection, decision.row.id, request, now_s)
    for decision in decisions:
        for booked in (*decision.to_cancel, *(old for old, _ in decision.to_change)):
            booking.free_homes(connection, booked, now_s)
        values = {
            "state": decision.state,
            "reason": decision.reason,
            "detail": decision.detail,
            "undecided": False,
            "report_due_s": now_s,
        }
        connection.execute(grid_events.update().where(grid_events.c.id == decision.row.id), values)


@contextmanager
def _blaming(decision: Decision) -> Iterator[None]:
    """What the programme turns down must not hold up the other grid events."""
    try:
        yield
    except Refusal as refusal:
        raise _TurnedDown(decision.row.id, refusal) from refusal
    except InputError as error:
        reason = "overlap" if isinstance(error, Conflict) else "invalid"
        raise _TurnedDown(decision.row.id, Refusal(reason, str(error))) from error
