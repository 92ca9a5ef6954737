"""Brings the programme in line with the inbox."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import sqlalchemy as sa

from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.errors import Conflict
from flexmeter_host.aggregator.programme import backlog
from flexmeter_host.errors import InputError
from flexmeter_host.openadr import booking
from flexmeter_host.openadr.booking import Booking
from flexmeter_host.openadr.grid_event import shown
from flexmeter_host.openadr.plan import Decision, Planner
from flexmeter_host.openadr.reach import Chooser
from flexmeter_host.openadr.refusals import Refusal
from flexmeter_host.openadr.settings import VenSettings
from flexmeter_host.openadr.signals import Request
from flexmeter_host.openadr.tables import grid_events

log = logging.getLogger(__name__)

_MOST_PASSES = 3
_MOST_CHOSEN_AGAIN = 8


class _TurnedDown(Exception):
    def __init__(self, grid_event: str, refusal: Refusal) -> None:
        self.grid_event, self.refusal = grid_event, refusal


def follow(db: Database, settings: VenSettings, chooser: Chooser) -> None:
    """It needs no VTN, and writes only if there is news. What needs no forecast goes first."""
    chooser.forget()
    _follow(db, settings, chooser)
    for _ in range(_MOST_PASSES):  # what one pass books can change what the next must ask
        if not chooser.catch_up():
            return
        _follow(db, settings, chooser)


def _follow(db: Database, settings: VenSettings, chooser: Chooser) -> None:
    """All of its changes happen in one transaction."""
    failed: dict[str, Refusal] = {}
    while True:
        with db.read() as connection:
            if not Planner(connection, settings, chooser, db.now_s(), failed).decisions():
                break
        try:
            with db.write() as connection:
                now_s = db.now_s()
                decisions = Planner(connection, settings, chooser, now_s, failed).decisions()
                chosen = _carry_out(connection, decisions, now_s)
        except _TurnedDown as error:
            if error.grid_event in failed:
                raise
            failed[error.grid_event] = error.refusal
            continue
        backlog.finish(db)
        _log_refusals(decisions)
        if any(each.choices for each in decisions):
            chooser.forget(everything=True)
        _take_turns(db, chooser, chosen)
        break
    if failed:
        chooser.forget(everything=True)


def _log_refusals(decisions: list[Decision]) -> None:
    for each in decisions:
        if each.reason and (each.row.undecided or each.reason != each.row.reason):
            log.warning("grid event %s is refused: %s", shown(each.row.id), each.detail)


def _take_turns(db: Database, chooser: Chooser, chosen: dict[str, Request]) -> None:
    """Choices that were made side by side all begin with the same homes. Each of them stands, but
    one that knows of the others is fairer."""
    for event, request in list(chosen.items())[1:_MOST_CHOSEN_AGAIN]:
        if choice := chooser.afresh(request, event):
            with suppress(Conflict), db.write() as connection:
                booking.choose_again(connection, event, choice, db.now_s())


def _carry_out(
    connection: sa.Connection, decisions: list[Decision], now_s: int
) -> dict[str, Request]:
    """Time is given up before it is taken. Returns the events whose homes were chosen."""
    for decision in decisions:
        with _blaming(decision):
            _give_way(connection, decision, now_s)
    chosen: dict[str, Request] = {}
    for decision in decisions:
        with _blaming(decision):
            chosen |= _take_time(connection, decision, now_s)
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
    return chosen


def _give_way(connection: sa.Connection, decision: Decision, now_s: int) -> None:
    for booked in decision.to_cancel:
        booking.cancel(connection, booked, now_s)
    for booked, request in decision.to_keep_off:
        booking.record(connection, booked, request)
    for booked, request in decision.to_change:
        if not _needs_room(decision, booked, request, now_s):
            booking.change(connection, booked, request, decision.choices.get(request), now_s)


def _take_time(connection: sa.Connection, decision: Decision, now_s: int) -> dict[str, Request]:
    entered = {}
    for booked, request in decision.to_change:
        if _needs_room(decision, booked, request, now_s):
            booking.change(connection, booked, request, decision.choices.get(request), now_s)
        booking.refuse_overlaps(connection, booked)
        entered[booked.event.id] = request
    for request in decision.to_create:
        choice = decision.choices.get(request)
        entered[booking.create(connection, decision.row.id, request, choice, now_s)] = request
    return {event: request for event, request in entered.items() if request in decision.choices}


def _needs_room(decision: Decision, booked: Booking, request: Request, now_s: int) -> bool:
    """Whether the programme checks the change at once, and not when all have moved."""
    old = booked.event
    if old.start_s < now_s:
        return request.end_s > old.end_s
    is_within = old.start_s <= request.start_s and request.end_s <= old.end_s
    return request in decision.choices and not is_within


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
