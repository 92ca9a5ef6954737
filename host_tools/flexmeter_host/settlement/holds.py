"""Lines that a check has held, and the operator's decisions on them.

A decision changes no closed period. A release after a close is paid as a correction.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, get_args

import sqlalchemy as sa

from flexmeter_host.aggregator import checks
from flexmeter_host.aggregator.database import Database, among
from flexmeter_host.aggregator.errors import NotFound
from flexmeter_host.aggregator.paging import Page, fetch_page
from flexmeter_host.aggregator.programme import assign, lookup
from flexmeter_host.aggregator.programme.standing import FILTERS, HOLD, OWN_TIME, STANDS, Hold
from flexmeter_host.aggregator.schema import assignments, decisions, events, reports
from flexmeter_host.errors import InputError

Verdict = Literal["released", "refused"]
MAX_NOTE = 500
_CHECKED = reports.join(assignments, STANDS).join(events, events.c.id == reports.c.event)
_FAILED = (
    reports.c.faults.is_not(None),
    FILTERS["participant"],
    ~assignments.c.withdrawn,
    ~events.c.cancelled,
)


@dataclass(frozen=True)
class HeldLine:
    event: str
    home: str
    start_s: int
    end_s: int
    state: Hold
    faults: list[str]
    """Keys of `checks.FAULTS`."""
    report: int
    """Its `seq`."""
    baseline_wh: int
    reduction_wh: int
    direction: str


@dataclass(frozen=True)
class Decision:
    at_s: int
    event: str
    home: str
    report: int
    faults: list[str]
    decision: Verdict
    who: str
    note: str


def find(
    db: Database,
    *,
    state: str | None = "held",
    event: str | None = None,
    home: str | None = None,
    fault: str | None = None,
    limit: int | None = None,
    offset: int = 0,
) -> Page[HeldLine]:
    """Newest event first. A `state` of None gives the decided lines too."""
    if state not in (None, *get_args(Hold)):
        raise InputError(f"state: must be one of {', '.join(get_args(Hold))}")
    own = (reports.c[name] for name in ("event", "home", "faults", "baseline_wh", "reduction_wh"))
    span = *OWN_TIME, events.c.direction
    facts = *span, HOLD.label("state"), reports.c.seq.label("report")
    query = sa.select(*own, *facts).select_from(_CHECKED).where(*_FAILED, *_with_fault(fault))
    query = query.order_by(events.c.start_s.desc(), reports.c.event, reports.c.home)
    with db.read() as connection:
        query = query.where(*_about(connection, reports, event, home))
        query = query.where(HOLD.in_([state])) if state else query
        return fetch_page(connection, query, partial(_record, HeldLine), limit, offset)


def decide(
    db: Database,
    decision: Verdict,
    event: str,
    ids: Iterable[str] | None = None,
    *,
    fault: str | None = None,
    report: int | None = None,
    who: str,
    note: str = "",
) -> int:
    """Releases or refuses those homes' lines, or all of the event's that wait. Returns how many.

    A named home's earlier decision is overturned. With `report`, the decision holds only if that
    is still the report that stands, so that nobody releases what they have not seen.
    """
    if decision not in get_args(Verdict):
        raise InputError("decision: must be released or refused")
    if len(note) > MAX_NOTE or not note.isprintable():
        raise InputError(f"note: must be one line of at most {MAX_NOTE} characters")
    query = sa.select(reports.c.seq, reports.c.home, reports.c.faults).select_from(_CHECKED)
    query = query.where(*_FAILED, *_with_fault(fault), reports.c.event == event)
    with db.write() as connection:
        lookup.require_event(connection, event)
        named = None if ids is None else lookup.require_homes(connection, ids)
        which = HOLD == "held" if named is None else among(connection, reports.c.home, named)
        seen = sa.true() if report is None else reports.c.seq == report
        rows = connection.execute(query.where(which, seen).order_by(reports.c.home)).all()
        if others := sorted(set(named or ()) - {row.home for row in rows}):
            raise NotFound(
                f"{lookup.some(others)}: has no such held line in event {event}, so nothing was "
                "decided; see `flexmeter held list`"
            )
        if rows:
            chosen = among(connection, reports.c.seq, [row.seq for row in rows])
            connection.execute(reports.update().where(chosen).values(decision=decision))
            last_id = connection.scalar(sa.select(sa.func.max(decisions.c.id))) or 0
            shared = {"at_s": db.now_s(), "event": event, "decision": decision}
            entries = [
                {"id": last_id + number, "home": home, "report": seq, "faults": faults}
                | {"who": who, "note": note, **shared}
                for number, (seq, home, faults) in enumerate(rows, 1)
            ]
            connection.execute(decisions.insert(), entries)
            assign.touch(connection, [event])
    return len(rows)


def record(
    db: Database,
    *,
    event: str | None = None,
    home: str | None = None,
    limit: int | None = None,
    offset: int = 0,
) -> Page[Decision]:
    """Every decision, newest first."""
    query = sa.select(*(column for column in decisions.c if column.name != "id"))
    with db.read() as connection:
        query = query.where(*_about(connection, decisions, event, home))
        query = query.order_by(decisions.c.id.desc())
        return fetch_page(connection, query, partial(_record, Decision), limit, offset)


def _with_fault(fault: str | None) -> list[Any]:
    if fault is None:
        return []
    if fault not in checks.FAULTS:
        raise InputError(f"fault: must be one of {', '.join(checks.FAULTS)}")
    return [reports.c.faults.contains(fault, autoescape=True)]


def _about(
    connection: sa.Connection, table: sa.Table, event: str | None, home: str | None
) -> list[Any]:
    where = []
    if event is not None:
        where.append(table.c.event == lookup.require_event(connection, event).id)
    if home is not None:
        where.append(table.c.home == lookup.require_homes(connection, [home])[0])
    return where


def _record(kind: Any, row: Any) -> Any:
    return kind(**dict(row._mapping) | {"faults": row.faults.split()})
