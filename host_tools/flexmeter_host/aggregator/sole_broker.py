"""Keeps the processes of one database on one broker.

Each event is sent by one process only, so one with a broker of its own would swallow its share. A
claim is a lock or a connection, never a row: it ends with its process, however that ends.
"""

import socket
import sqlite3
import zlib
from contextlib import closing, suppress
from pathlib import Path

import sqlalchemy as sa

from flexmeter_host.aggregator.config import is_loopback
from flexmeter_host.aggregator.database import Database
from flexmeter_host.errors import Failure

_OTHERS = sa.text(
    """SELECT application_name FROM pg_stat_activity WHERE datname = current_database()
    AND starts_with(application_name, :prefix)
    AND application_name != current_setting('application_name')"""
)


class SoleBroker:
    def __init__(self, db: Database) -> None:
        self._db = db
        self._broker = ""
        self._path = Path(f"{Path(db.name).resolve()}-broker")
        self._held: sqlite3.Connection | sa.Connection | None = None

    def claim(self, host: str, port: int) -> None:
        """Raises a `Failure` where a running process has another broker."""
        if is_loopback(host):
            host = "localhost" if self._db.is_sqlite else socket.gethostname()
        self._broker = f"{port} of {host.lower()}"
        self._take()

    def renew(self) -> None:
        """A restart of PostgreSQL ends the claim, and so does the loss of its file."""
        if isinstance(self._held, sa.Connection):
            try:
                self._held.exec_driver_sql("SELECT 1")
            except sa.exc.SQLAlchemyError:
                self.close()
        elif not self._path.exists():
            self.close()
        if self._held is None:
            self._take()

    def close(self) -> None:
        held, self._held = self._held, None
        if isinstance(held, sa.Connection):
            held.invalidate()  # back in the pool, it would keep its name
        if isinstance(held, sqlite3.Connection):
            with suppress(sqlite3.Error, OSError):  # only the last to leave gets the lock
                held.executescript("PRAGMA busy_timeout = 0; BEGIN EXCLUSIVE")
                self._path.unlink()
        if held is not None:
            held.close()

    def _take(self) -> None:
        try:
            other = self._lock_file() if self._db.is_sqlite else self._name_connection()
        except (sqlite3.Error, sa.exc.SQLAlchemyError) as error:
            self.close()
            cause = str(getattr(error, "orig", error)).strip().partition("\n")[0]
            raise Failure(f"{self._db.name}: {cause}; check the database") from error
        if other:
            self.close()
            raise Failure(
                f"{self._db.name}: another server runs on it with the broker at port {other}, so "
                f"events sent to port {self._broker} would be lost; stop it, or share its broker"
            )

    def _lock_file(self) -> str | None:
        """A small database beside the real one names the broker. Its readers keep it as it is."""
        path = self._path
        held = self._held = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
        try:
            with closing(sqlite3.connect(path, timeout=0.2, isolation_level=None)) as writer:
                writer.execute("BEGIN EXCLUSIVE")
                writer.execute("CREATE TABLE IF NOT EXISTS broker (name)")
                writer.execute("REPLACE INTO broker (rowid, name) VALUES (1, ?)", [self._broker])
                writer.execute("COMMIT")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
        held.execute("BEGIN")
        ((name,),) = held.execute("SELECT name FROM broker").fetchall()
        return None if name == self._broker else str(name)

    def _name_connection(self) -> str | None:
        held = self._db.engine.connect().execution_options(isolation_level="AUTOCOMMIT")
        self._held = held
        # Two programmes can share a database, each in a schema of its own.
        schema = str(held.scalar(sa.select(sa.func.current_schema())))
        prefix = f"flexmeter {zlib.crc32(schema.encode()):08x} "
        name = (prefix + self._broker)[:63]
        held.execute(sa.select(sa.func.set_config("application_name", name, False)))
        other = held.scalar(_OTHERS, {"prefix": prefix})
        return None if other is None else str(other).removeprefix(prefix)
