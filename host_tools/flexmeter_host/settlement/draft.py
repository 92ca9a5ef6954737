"""Stores a period in many short transactions, and closes it in one.

One long transaction would keep reports waiting for the write lock for minutes in a large fleet.
So rows are written under a draft that no reader sees. There is one draft at most: starting another
abandons it, whether its process has died or is still running, and each write checks for that. Hence
no period can close between the start of a draft and its own close, and what it has read of closed
periods holds.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import msgspec
import sqlalchemy as sa

from flexmeter_host.aggregator.database import Database, chunks, insert_tuples
from flexmeter_host.aggregator.errors import Conflict
from flexmeter_host.settlement import tables
from flexmeter_host.settlement.records import Line, Period, Statement
from flexmeter_host.settlement.tables import ABANDONED, CLOSED, DRAFT, periods
from flexmeter_host.settlement.terms import Terms

_ROWS_AT_ONCE = 10_000


class Draft:
    def __init__(self, db: Database, terms: Terms) -> None:
        self._db, self._terms = db, terms
        with db.write() as connection:
            self._number = 1 + (connection.scalar(sa.select(sa.func.max(periods.c.number))) or 0)
            connection.execute(periods.update().where(periods.c.state == DRAFT), _ABANDON)
            days = {"id": terms.id, "from_s": terms.from_s, "until_s": terms.until_s}
            connection.execute(periods.insert(), {"number": self._number, "state": DRAFT} | days)
        self._own = periods.c.number == self._number, periods.c.state == DRAFT
        _sweep(db)

    def add_event(self, event: str, version: int, lines: list[Line]) -> None:
        self._insert(tables.versions, [(event, self._number, version)])
        for chunk in chunks(lines, _ROWS_AT_ONCE):
            rows = [
                (self._number, event, line.home, line.reason, " ".join(line.flags))
                + _cells(line, tables.FIGURES, tables.LINE_MONEY)
                + (line.preheat_wh, line.start_s, line.end_s)
                for line in chunk
            ]
            self._insert(tables.lines, rows)

    def close(self, period: Period, statements: list[Statement]) -> None:
        for chunk in chunks(statements, _ROWS_AT_ONCE):
            rows = [
                (self._number, each.home)
                + _cells(each, tables.STATEMENT_COUNTS, tables.STATEMENT_MONEY)
                + (each.source,)
                for each in chunk
            ]
            self._insert(tables.statements, rows)
        values = {"terms": self._terms.to_json(), "summary": msgspec.json.encode(period).decode()}
        with self._write() as connection:
            connection.execute(periods.update().where(*self._own), values | {"state": CLOSED})

    def abandon(self) -> None:
        with self._db.write() as connection:
            connection.execute(periods.update().where(*self._own), _ABANDON)
        _sweep(self._db)

    def _insert(self, table: sa.Table, rows: list[tuple[Any, ...]]) -> None:
        with self._write() as connection:
            insert_tuples(connection, table, rows)
        if len(rows) == _ROWS_AT_ONCE:
            self._db.pause()

    @contextmanager
    def _write(self) -> Iterator[sa.Connection]:
        with self._db.write() as connection:
            if connection.scalar(sa.select(periods.c.number).where(*self._own)) is None:
                raise Conflict(
                    "another close began meanwhile, so this one has changed nothing; "
                    "see `flexmeter settle list`, and close again if need be"
                )
            yield connection


_ABANDON = {"state": ABANDONED}


def _cells(record: object, counts: tuple[str, ...], money: tuple[str, ...]) -> tuple[Any, ...]:
    return *(getattr(record, n) for n in counts), *(str(getattr(record, n)) for n in money)


def _sweep(db: Database) -> None:
    """Removes the rows of abandoned drafts, an event at a time."""
    versions, lines, statements = tables.versions, tables.lines, tables.statements
    abandoned = sa.select(periods.c.number).where(periods.c.state == ABANDONED)
    with db.read() as connection:
        left = connection.execute(versions.select().where(versions.c.period.in_(abandoned))).all()
    for event, number, _ in left:
        with db.write() as connection:
            connection.execute(statements.delete().where(statements.c.period == number))
            for table in (lines, versions):
                own = table.c.period == number, table.c.event == event
                connection.execute(table.delete().where(*own))
        db.pause()
