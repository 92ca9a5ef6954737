"""What the VEN has heard and made of it, for the command, the API and the metrics."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any, Literal

import sqlalchemy as sa

from flexmeter.units import DAY_S
from flexmeter_host.aggregator.database import Database, chunks
from flexmeter_host.aggregator.paging import Page, fetch_page
from flexmeter_host.errors import InputError
from flexmeter_host.openadr import inbox
from flexmeter_host.openadr.refusals import REASONS
from flexmeter_host.openadr.tables import bookings, grid_events, link

State = Literal["new", "taken", "idle", "refused", "cancelled"]
ReportState = Literal["waiting", "sent", "partial", "withheld", "refused", "rejected"]
STATES = ("taken", "idle", "refused", "cancelled")
REPORT_TROUBLES = ("partial", "withheld", "refused", "rejected")
_OVERDUE_S = 300
_SHOWN_FOR_S = DAY_S


@dataclass(frozen=True)
class Link:
    version: str
    url: str
    is_running: bool
    is_awaited: bool
    """Whether a VEN should be running: it was not stopped, or an event is still open."""
    heard_s: int | None
    """When the VTN last listed its events."""
    error: str | None
    """What went wrong in the last round."""
    refused: dict[str, int]
    """By reason, the refused events that have not ended, or that came or ended in the last day."""
    reports: dict[str, int]
    """Events by the state of their report, where it falls short."""

    @property
    def is_up(self) -> bool:
        return self.is_running and self.heard_s is not None and self.error is None


@dataclass(frozen=True)
class Received:
    """A grid event."""

    id: str
    name: str
    start_s: int | None
    end_s: int | None
    changed_s: int
    state: State
    """`idle` asks for nothing."""
    reason: str | None
    why: str | None
    """The reason in words."""
    detail: str
    events: list[str]
    """The programme's."""
    answer: str | None
    """2.0b: `optIn` or `optOut`, once the VTN has acknowledged it."""
    report: ReportState | None
    report_detail: str | None


def of_link(db: Database) -> Link | None:
    """None where no server has run with a VTN."""
    now_s, columns = db.now_s(), grid_events.c
    is_recent = (
        inbox.is_open(now_s - _SHOWN_FOR_S) | (columns.changed_s > now_s - _SHOWN_FOR_S),
        columns.state == "refused",
    )
    with db.read() as connection:
        if (row := connection.execute(link.select()).first()) is None:
            return None
        refused = _counts(connection, columns.reason, *is_recent)
        reports = _counts(
            connection, columns.report_state, columns.report_state.in_(REPORT_TROUBLES)
        )
        has_open = connection.scalar(sa.select(columns.id).where(inbox.is_open(now_s)).limit(1))
    return Link(
        version=row.version,
        url=row.url,
        is_running=row.due_s is not None and now_s <= row.due_s + _OVERDUE_S,
        is_awaited=row.due_s is not None or has_open is not None,
        heard_s=row.heard_s,
        error=row.error,
        refused=refused,
        reports=reports,
    )


def find(
    db: Database, *, state: str | None = None, limit: int | None = None, offset: int = 0
) -> Page[Received]:
    """The latest first."""
    if state not in (None, *STATES):
        raise InputError(f"--state: must be one of {', '.join(STATES)}")
    when_s = sa.func.coalesce(grid_events.c.start_s, grid_events.c.changed_s)
    query = grid_events.select().order_by(when_s.desc(), grid_events.c.id)
    if state:
        query = query.where(grid_events.c.state == state)
    events = defaultdict(list)
    with db.read() as connection:
        rows = fetch_page(connection, query, lambda row: row, limit, offset)
        booked = sa.select(bookings.c.grid_event, bookings.c.event).order_by(bookings.c.start_s)
        for ids in chunks([row.id for row in rows]):
            for own, event in connection.execute(booked.where(bookings.c.grid_event.in_(ids))):
                events[own].append(event)
    return replace(rows, items=[_received(row, events[row.id]) for row in rows])


def _counts(connection: sa.Connection, column: Any, *where: Any) -> dict[str, int]:
    query = sa.select(column, sa.func.count()).where(*where).group_by(column)
    return dict(connection.execute(query).all())


def _received(row: Any, events: list[str]) -> Received:
    return Received(
        id=row.id,
        name=inbox.decode(row.content).name,
        start_s=row.start_s,
        end_s=row.end_s,
        changed_s=row.changed_s,
        state=row.state,
        reason=row.reason,
        why=REASONS.get(row.reason),
        detail=row.detail,
        events=events,
        answer=row.answer and row.answer.partition(" ")[0],
        report=row.report_state,
        report_detail=row.report_detail,
    )
