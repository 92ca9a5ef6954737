"""Opens SQLite or PostgreSQL, and makes the two behave alike.

Readers see one snapshot and never wait. Writers take turns under one lock, in every process, so a
check and the write that rests on it cannot be split, and commits have one order. No
transaction may be long, since a cancellation needs that lock too: see `Database.write_in_turns`.
"""

import json
import os
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self, TypeVar

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from flexmeter_host.aggregator import migrations
from flexmeter_host.errors import Failure, InputError

Clock = Callable[[], float]
"""Returns UTC seconds."""
Step = Callable[[sa.Connection], object]
T = TypeVar("T")

_WAIT_S = 60
_TURN_S = 0.05
_LOOK_MS = 2
_PAUSE_S = 0.01
_MAX_CONNECTIONS = 50  # more than the web server has threads, so pages cannot starve the service
_POOL_WAIT_S = 10
_WRITE_LOCK = int.from_bytes(b"flexmete")


class Database:
    """`location` is an SQLite file or a `postgresql://` URL. It is safe to share among threads."""

    def __init__(self, location: str | Path, clock: Clock = time.time) -> None:
        self.clock = clock
        self.commits = 0
        """Counts this object's writes, so that a service in the same process can react at once."""
        self.write_failed_at: float | None = None
        """By `time.monotonic`."""
        self._calm = threading.Event()
        self._calm.set()
        self._free_until = 0.0
        self.engine = _engine(str(location))
        self.is_sqlite = self.engine.dialect.name == "sqlite"
        url = self.engine.url
        self.name = str(url.database) if self.is_sqlite else url.set(query={}).render_as_string()
        try:
            with self.read() as connection:
                current = migrations.is_current(connection, self.name)
            if not current:
                with self.write() as connection:
                    migrations.upgrade(connection)
        except BaseException:
            self.close()
            raise

    def now_s(self) -> int:
        return int(self.clock())

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        with self._connect() as connection:
            connection.exec_driver_sql(
                "BEGIN" if self.is_sqlite else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ"
            )
            yield connection

    @contextmanager
    def write(self) -> Iterator[sa.Connection]:
        """A transaction that is on disk when the block ends. Do not nest two."""
        try:
            with self._connect() as connection:
                if self.is_sqlite:
                    _lock_sqlite(connection)
                else:
                    connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_WRITE_LOCK})")
                yield connection
                connection.commit()
                self.commits += 1
        except Failure:
            self.write_failed_at = time.monotonic()
            raise

    def write_in_turns(
        self, steps: Iterable[Step], should_stop: Callable[[], bool] = lambda: False
    ) -> None:
        """Runs short steps in as many transactions as it takes to let other writers in between."""
        left = deque(steps)
        while left and not should_stop():
            with self.write() as connection:
                until = time.monotonic() + _TURN_S
                left.popleft()(connection)
                while left and time.monotonic() < until:
                    left.popleft()(connection)
            if left:
                self.pause()

    def pause(self) -> None:
        """Between the transactions of long work: SQLite has no queue for its lock."""
        time.sleep(_PAUSE_S)
        self.give_way()

    def give_way(self) -> None:
        """Long work calls it often, outside any write. It waits while the service is busy.

        A thread that computes would otherwise hold up each of the service's system calls.
        """
        if not self._calm.is_set() and time.monotonic() > self._free_until:
            self._calm.wait(1)
            self._free_until = time.monotonic() + _PAUSE_S  # so that it does get on

    def giving_way(self, items: Iterable[T]) -> Iterator[T]:
        for item in items:
            self.give_way()
            yield item

    @contextmanager
    def right_of_way(self) -> Iterator[None]:
        """For the service's thread, while it has messages to take or to send."""
        self._calm.clear()
        try:
            yield
        finally:
            self._calm.set()

    @contextmanager
    def _connect(self) -> Iterator[sa.Connection]:
        try:
            with self.engine.connect() as connection:
                yield connection
        except sa.exc.TimeoutError:
            text = f"all {_MAX_CONNECTIONS} connections are in use; try again, or add a worker"
            raise Failure(f"{self.name}: {text}") from None
        except sa.exc.DBAPIError as error:
            cause = str(error.orig).strip().partition("\n")[0]
            if type(error) is sa.exc.DatabaseError and self.is_sqlite:
                raise InputError(f"{self.name}: {cause}; name another or restore it") from error
            if isinstance(error, sa.exc.OperationalError) or error.connection_invalidated:
                raise Failure(f"{self.name}: {cause}; check the database") from error
            raise

    def close(self) -> None:
        self.engine.dispose()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def upsert(connection: sa.Connection, table: sa.Table, rows: Sequence[dict[str, Any]]) -> None:
    """Inserts rows, or replaces the given columns of those whose key exists."""
    if rows:
        insert = (sqlite if connection.dialect.name == "sqlite" else postgresql).insert(table)
        changed = {name: insert.excluded[name] for name in rows[0] if not table.c[name].primary_key}
        keys = list(table.primary_key)
        statement = (
            insert.on_conflict_do_update(index_elements=keys, set_=changed)
            if changed
            else insert.on_conflict_do_nothing()
        )
        connection.execute(statement, rows)


def insert_tuples(connection: sa.Connection, table: sa.Table, rows: list[tuple[Any, ...]]) -> None:
    """Inserts whole rows in the table's order of columns, several times faster than mappings."""
    if not rows:
        return
    target = f"{table.name} ({', '.join(table.c.keys())})"
    if connection.dialect.name == "sqlite":
        marks = ", ".join("?" * len(table.c))
        connection.exec_driver_sql(f"INSERT INTO {target} VALUES ({marks})", rows)
        return
    driver: Any = connection.connection.driver_connection
    try:
        with driver.cursor() as cursor, cursor.copy(f"COPY {target} FROM STDIN") as copy:
            for row in rows:
                copy.write_row(row)
    except driver.Error as error:  # as SQLAlchemy would raise it
        raise sa.exc.DBAPIError.instance(None, None, error, driver.Error) from error


def among(
    connection: sa.Connection, column: sa.ColumnElement[T], values: list[T]
) -> sa.ColumnElement[bool]:
    """`column.in_(values)` for names or integers. As one parameter it is much faster to bind."""
    if connection.dialect.name == "sqlite":
        listed = sa.func.json_each(json.dumps(values)).table_valued("value")
        return column.in_(sa.select(listed.c.value))
    kind = sa.Text if isinstance(column.type, sa.String) else sa.BigInteger
    return column == sa.any_(sa.literal(values, sa.ARRAY(kind)))


def chunks(values: Sequence[T], size: int = 2000) -> Iterator[Sequence[T]]:
    """Pieces short enough for an IN list."""
    return (values[first : first + size] for first in range(0, len(values), size))


def _engine(location: str) -> sa.Engine:
    scheme, is_url, rest = location.partition("://")
    if is_url and scheme.lower() in ("postgresql", "postgres", "postgresql+psycopg"):
        return _postgresql_engine(rest)
    if is_url and scheme.lower() != "sqlite":
        raise InputError("database: must be an SQLite file's path or a postgresql:// URL")
    path = Path(rest[1:] if is_url else location).expanduser()
    if path.is_dir() or not path.parent.is_dir() or path.name == ":memory:":
        raise InputError(f"{path}: the database must be a file in a folder that exists")
    engine = sa.create_engine(
        sa.URL.create("sqlite", database=str(path)),
        connect_args={"timeout": _WAIT_S, "isolation_level": None},
        max_overflow=-1,
    )
    sa.event.listen(engine, "connect", _prepare_sqlite)
    return engine


def _lock_sqlite(connection: sa.Connection) -> None:
    """SQLite's own waiting looks only every 100 ms, and would miss the gaps that others leave."""
    driver: Any = connection.connection.driver_connection
    deadline = time.monotonic() + _WAIT_S
    driver.execute(f"PRAGMA busy_timeout = {_LOOK_MS}")
    try:
        while True:
            try:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
                return
            except sa.exc.OperationalError as error:
                is_busy = getattr(error.orig, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_BUSY
                if not is_busy or time.monotonic() > deadline:
                    raise
                time.sleep(_LOOK_MS / 1000)
    finally:
        driver.execute(f"PRAGMA busy_timeout = {_WAIT_S * 1000}")


def _prepare_sqlite(connection: Any, _record: object) -> None:
    # Two processes that open a new file at once can both try the switch; SQLite does not wait.
    for retries_left in reversed(range(100)):
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            break
        except connection.OperationalError as error:
            if not retries_left or "locked" not in str(error):
                raise
            time.sleep(0.05)
    # FULL: an acknowledged report has to survive a power cut too.
    for pragma in ("synchronous = FULL", "cache_size = -32000", "wal_autocheckpoint = 8000"):
        connection.execute(f"PRAGMA {pragma}")


def _postgresql_engine(rest: str) -> sa.Engine:
    # A frozen writer must not hold the lock for ever.
    limits = f"-c lock_timeout={_WAIT_S}s -c idle_in_transaction_session_timeout={5 * _WAIT_S}s"
    try:
        url = sa.make_url(f"postgresql+psycopg://{rest}")
        # The user's options come last, and so win.
        theirs = url.normalized_query.get("options", [os.environ.get("PGOPTIONS", "")])
        ours = {"options": " ".join([limits, *theirs]).strip(), "prepare_threshold": None}
        return sa.create_engine(
            url,
            pool_pre_ping=True,
            pool_size=5,
            max_overflow=_MAX_CONNECTIONS - 5,
            pool_timeout=_POOL_WAIT_S,
            connect_args=ours | {"connect_timeout": url.query.get("connect_timeout", 10)},
        )
    except ImportError:
        raise InputError("PostgreSQL needs this package's [postgres] extra; install it") from None
    except (sa.exc.ArgumentError, ValueError):
        raise InputError("database: must be like postgresql://USER:PASSWORD@HOST/NAME") from None
