"""Reads closed periods. They are stored as they were made, and never computed again."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Generic, TypeVar

import msgspec
import sqlalchemy as sa

from flexmeter_host.aggregator import schema
from flexmeter_host.aggregator.database import Database, among
from flexmeter_host.aggregator.errors import NotFound
from flexmeter_host.aggregator.paging import Page, fetch_page
from flexmeter_host.aggregator.programme import lookup
from flexmeter_host.aggregator.programme.homes import matching
from flexmeter_host.settlement import tables
from flexmeter_host.settlement.prices import Price, Prices
from flexmeter_host.settlement.records import EventSum, Line, Period, Settlement, Statement
from flexmeter_host.settlement.tables import IS_CLOSED, periods
from flexmeter_host.settlement.terms import Terms

T = TypeVar("T")
_LINES_AT_ONCE = 50_000
_parse_period = msgspec.json.Decoder(Period).decode


def find(db: Database) -> list[Period]:
    """In order of time."""
    with db.read() as connection:
        return list(numbered(connection).values())


def get(db: Database, period: str) -> Period:
    return _require(db, period)[1]


def terms(db: Database, period: str) -> Terms:
    """The tariff and prices under which it was closed."""
    number, _ = _require(db, period)
    with db.read() as connection:
        return terms_of(connection, number)


def price_runs(db: Database, period: str) -> Iterator[Price]:
    """The prices under which it was closed, if its tariff has any."""
    return iter((terms(db, period).prices or Prices()).runs())


def statements(
    db: Database, period: str, limit: int | None = None, offset: int = 0, search: str = ""
) -> Page[Statement]:
    """In order of home. `search` is any part of its id, in any letter case."""
    where = [periods.c.number == _require(db, period)[0]]
    if search:
        with db.read() as connection:
            found = sa.select(schema.homes.c.id).where(*matching(connection, None, search))
        where.append(tables.statements.c.home.in_(found))
    return _statements(db, where, limit, offset)


def of_home(db: Database, home: str) -> list[Statement]:
    """In order of time."""
    with db.read() as connection:
        lookup.require_homes(connection, [home])
        numbers = connection.scalars(sa.select(periods.c.number).where(IS_CLOSED)).all()
    return _statements(db, [tables.statements.c.home == home, periods.c.number.in_(numbers)]).items


def lines_of_home(db: Database, home: str, events: list[str]) -> list[tuple[Period, Line]]:
    """Its lines for those events, in the order in which their periods were closed."""
    lines = tables.lines
    with db.read() as connection:
        found = numbered(connection)
        own = lines.c.period.in_(found), among(connection, lines.c.event, events)
        query = lines.select().where(*own, lines.c.home == home).order_by(lines.c.period)
        rows = connection.execute(query).all()
    spans = {(n, each.event): each for n, period in found.items() for each in period.events}
    return [(found[row.period], _line(row, spans[row.period, row.event])) for row in rows]


def load(db: Database, period: str, home: str | None = None) -> Settlement:
    """Of all homes or one. Lines are fetched as they are read, so `db` must stay open."""
    number, found = _require(db, period)
    where = [periods.c.number == number]
    if home is not None:
        with db.read() as connection:
            lookup.require_homes(connection, [home])
        where.append(tables.statements.c.home == home)
    own = _statements(db, where).items
    lines = _Lazy(lambda: _lines(db, number, found, own))
    return Settlement(found, own, lines, home, _Lazy(lambda: price_runs(db, period)))


def numbered(connection: sa.Connection) -> dict[int, Period]:
    query = sa.select(periods.c.number, periods.c.summary).where(IS_CLOSED)
    rows = connection.execute(query.order_by(periods.c.from_s))
    return {number: _parse_period(summary) for number, summary in rows}


def terms_of(connection: sa.Connection, number: int) -> Terms:
    query = sa.select(periods.c.terms).where(periods.c.number == number)
    return Terms.from_json(connection.execute(query).scalar_one())


@dataclass(frozen=True)
class _Lazy(Generic[T]):
    fetch: Callable[[], Iterator[T]]

    def __iter__(self) -> Iterator[T]:
        return self.fetch()


def _require(db: Database, period: str) -> tuple[int, Period]:
    named = periods.c.id == lookup.checked_name(period, "period")
    with db.read() as connection:
        query = sa.select(periods.c.number, periods.c.summary).where(IS_CLOSED, named)
        row = connection.execute(query).first()
    if row is None:
        raise NotFound(f"no closed period starts on {period}; see `flexmeter settle list`")
    return row.number, _parse_period(row.summary)


def _statements(
    db: Database, where: list[Any], limit: int | None = None, offset: int = 0
) -> Page[Statement]:
    own = tables.statements
    columns = (own.c[name] for name in ("home", *tables.STATEMENT_COUNTS, *tables.STATEMENT_MONEY))
    query = sa.select(periods.c.id, own.c.source, *columns).join(
        own, own.c.period == periods.c.number
    )
    query = query.where(*where).order_by(periods.c.from_s, own.c.home)
    with db.read() as connection:
        return fetch_page(connection, query, _statement, limit, offset)


def _statement(row: Any) -> Statement:
    return Statement(
        period=row.id,
        home=row.home,
        source=row.source or "gateway",
        **_cells(row, tables.STATEMENT_COUNTS, tables.STATEMENT_MONEY),
    )


def _cells(row: Any, counts: tuple[str, ...], money: tuple[str, ...]) -> dict[str, Any]:
    cells = row._mapping
    return {name: cells[name] for name in counts} | {name: Decimal(cells[name]) for name in money}


def _lines(db: Database, number: int, period: Period, own: list[Statement]) -> Iterator[Line]:
    """A range of homes at a time, which the key finds without a sort of the whole period."""
    lines = tables.lines
    spans = {each.event: each for each in period.events}
    query = lines.select().where(lines.c.period == number, lines.c.event.in_(spans))
    step = max(1, _LINES_AT_ONCE // max(1, len(spans)))
    for first in range(0, len(own), step):
        homes = own[first : first + step]
        with db.read() as connection:
            among = lines.c.home.between(homes[0].home, homes[-1].home)
            rows = connection.execute(query.where(among)).all()
        found = [_line(row, spans[row.event]) for row in db.giving_way(rows)]
        yield from sorted(found, key=lambda line: (line.home, line.start_s, line.event))


def _line(row: Any, span: EventSum) -> Line:
    return Line(
        home=row.home,
        event=row.event,
        start_s=row.start_s or span.start_s,
        end_s=row.end_s or span.end_s,
        direction=span.direction,
        corrects=span.corrects,
        reason=row.reason,
        flags=tuple(row.flags.split()),
        preheat_wh=row.preheat_wh,
        **_cells(row, tables.FIGURES, tables.LINE_MONEY),
    )
