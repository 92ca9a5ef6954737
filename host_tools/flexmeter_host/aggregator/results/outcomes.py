"""Each home's part in each event: what it was asked, what it confirmed and what it reported."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal

import sqlalchemy as sa

from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.errors import NotFound
from flexmeter_host.aggregator.paging import Page, fetch_page
from flexmeter_host.aggregator.programme import lookup
from flexmeter_host.aggregator.programme.events import starting
from flexmeter_host.aggregator.programme.homes import matching
from flexmeter_host.aggregator.programme.standing import (
    FILTERS,
    HOLD,
    IS_RESTING,
    OWN_TIME,
    RECEIPT,
    REPORT_IF_UNASKED,
    ROLE,
    SOURCE,
    STANDING,
    STATUS,
    WAS_STILL_HELD,
    Hold,
    Role,
    Source,
    Unasked,
    unasked,
)
from flexmeter_host.aggregator.protocol import Report, parse_report
from flexmeter_host.aggregator.schema import assignments, audits, events, homes, reports
from flexmeter_host.errors import InputError

Receipt = Literal["unsent", "sent", "accepted", "overlap", "too_many_events", "not_needed"]
Order = Literal["home", "time", "newest", "reduction", "reduction_desc"]

_ORDERS: dict[str, tuple[Any, ...]] = {
    "home": (assignments.c.home,),
    "time": (events.c.start_s,),
    "newest": (events.c.start_s.desc(),),
    "reduction": (reports.c.reduction_wh.asc().nulls_last(),),
    "reduction_desc": (reports.c.reduction_wh.desc().nulls_last(),),
}


@dataclass(frozen=True, slots=True)
class HomeResult:
    event: str
    home: str
    start_s: int
    """The home's own, like `end_s`."""
    end_s: int
    direction: str
    rev: int
    role: Role
    receipt: Receipt
    status: str
    """The report's, or `missing` or `resting`, in which case all that follows is None."""
    stage: str | None
    seq: int | None
    """The report's place in the order of arrival."""
    arrived_s: int | None
    late: bool | None
    revised: bool | None
    """It replaced a report of an earlier revision, or a provisional one with other figures."""
    conflicts: int | None
    """Repeats with other content. The first one stands."""
    audit: str | None
    baseline_wh: int | None
    actual_wh: int | None
    reduction_wh: int | None
    low_wh: int | None
    high_wh: int | None
    rebound_wh: int | None
    hold: Hold | None = None
    """None where the report has passed every check."""
    faults: tuple[str, ...] = ()
    """Keys of `checks.FAULTS`."""
    source: Source = "gateway"
    """`meter` where the server makes the report from meter files."""
    off: Literal["cancelled", "withdrawn"] | None = None
    """Where the event is cancelled, or the home was taken out of it. `receipt` is then of that."""
    preheat_slots: int | None = None
    """None where the home does not measure pre-heat."""
    preheat_wh: int | None = None
    rebound_found: bool | None = None
    """False where none started in time, and `rebound_wh` is 0 for that reason."""
    unasked: Unasked | None = None
    """Where the home was no longer to act, but its gateway did not hear of that in time."""

    @property
    def is_withheld(self) -> bool:
        return self.hold in ("held", "refused")

    @property
    def is_sound_control(self) -> bool:
        """Whether it shows the baseline's error: the home only measured, and passed every check."""
        return self.role == "control" and self.status == "ok" and not (self.faults or self.unasked)

    @property
    def counts(self) -> bool:
        """Whether it is delivery: only these are totalled, and only these may be paid."""
        is_whole = self.status == "ok" and not self.is_withheld
        return self.role == "participant" and is_whole and not self.off


@dataclass(frozen=True)
class StoredReport:
    seq: int
    arrived_s: int
    report: Report


def find(
    db: Database,
    *,
    event: str | None = None,
    home: str | None = None,
    from_s: int | None = None,
    until_s: int | None = None,
    only: str | None = None,
    order: Order = "time",
    search: str = "",
    with_cancelled: bool = False,
    limit: int | None = None,
    offset: int = 0,
) -> Page[HomeResult]:
    """`only` is a key of `FILTERS`. `search` is any part of a home's id.

    Cancelled events, and homes taken out of one, are left out unless `with_cancelled`.
    """
    if (only is not None and only not in FILTERS) or order not in _ORDERS:
        raise InputError(f"filter by {', '.join(FILTERS)}; order by {', '.join(_ORDERS)}")
    with db.read() as connection:
        where = starting(from_s, until_s) + ([FILTERS[only]] if only else [])
        if only not in (None, "received", "not_received"):
            with_cancelled = False  # the other filters are about reports and roles
        if search:
            found = sa.select(homes.c.id).where(*matching(connection, None, search))
            where.append(assignments.c.home.in_(found))
        if event is not None:
            where.append(assignments.c.event == lookup.require_event(connection, event).id)
        if home is not None:
            where.append(assignments.c.home == lookup.require_homes(connection, [home])[0])
        keys = *_ORDERS[order], assignments.c.event, assignments.c.home
        query = _query(with_cancelled).where(*where)
        query = query.order_by(*(keys[1:] if event and order == "time" else keys))
        return fetch_page(connection, query, _result, limit, offset)


def with_reports(
    connection: sa.Connection, event: str
) -> Iterator[tuple[HomeResult, Report | None]]:
    """Every home of one event with its whole report, inside the caller's transaction."""
    query = _query().add_columns(reports.c.payload).where(assignments.c.event == event)
    for *columns, payload in connection.execute(query.order_by(assignments.c.home)):
        yield _result(columns), None if payload is None else parse_report(payload)


def report(db: Database, event: str, home: str) -> Report:
    """The whole of the report that stands."""
    outcomes = find(db, event=event, home=home).items
    for stored in history(db, event, home):
        if outcomes and stored.seq == outcomes[0].seq:
            return stored.report
    raise NotFound(f"home {home} has no report for event {event}")


def history(db: Database, event: str, home: str) -> list[StoredReport]:
    """All of a home's reports for an event, superseded ones too, in order of arrival."""
    with db.read() as connection:
        lookup.require_event(connection, event)
        lookup.require_homes(connection, [home])
        query = sa.select(reports.c.seq, reports.c.arrived_s, reports.c.payload)
        rows = connection.execute(query.where(reports.c.event == event, reports.c.home == home))
        return [StoredReport(seq, at_s, parse_report(text)) for seq, at_s, text in sorted(rows)]


_IS_TAKEN_OUT = assignments.c.withdrawn & ~IS_RESTING
# Each field of a result, by name. A row has them in the order of the fields, and then
# `WAS_STILL_HELD`.
_COLUMNS: dict[str, Any] = {
    **{column.name: column for column in reports.c},
    **{name: assignments.c[name] for name in ("event", "home", "rev")},
    **{column.name: column for column in (*OWN_TIME, events.c.direction)},
    "role": ROLE,
    "receipt": RECEIPT,
    "status": STATUS,
    "audit": audits.c.outcome,
    "hold": HOLD,
    "source": SOURCE,
    "off": sa.case((events.c.cancelled, "cancelled"), (_IS_TAKEN_OUT, "withdrawn")),
    "rebound_found": reports.c.rebound_wh != 0,
    "unasked": REPORT_IF_UNASKED,
}
_FAULTS_AT = [field.name for field in fields(HomeResult)].index("faults")


def _result(columns: Sequence[Any]) -> HomeResult:
    *facts, earlier_report, was_still_held = columns
    faults = facts[_FAULTS_AT]
    facts[_FAULTS_AT] = tuple(faults.split()) if faults else ()
    facts.append(unasked(earlier_report, was_still_held))
    return HomeResult(*facts)


def _query(with_cancelled: bool = False) -> Any:
    query = (
        sa.select(*(_COLUMNS[field.name] for field in fields(HomeResult)), WAS_STILL_HELD)
        .select_from(STANDING.outerjoin(audits, audits.c.seq == reports.c.seq))
        .join(events, events.c.id == assignments.c.event)
    )
    return query if with_cancelled else query.where(~_IS_TAKEN_OUT, ~events.c.cancelled)
