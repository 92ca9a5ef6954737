"""Lets one of a database's servers be the VEN. The lock ends with its process."""

import sqlite3
import zlib
from pathlib import Path

import sqlalchemy as sa

from flexmeter_host.aggregator.database import Database
from flexmeter_host.errors import Failure


class SoleVen:
    def __init__(self, db: Database) -> None:
        self._db = db
        self._held: sqlite3.Connection | sa.Connection | None = None

    def is_ours(self) -> bool:
        """Takes the lock if it is free. A restart of PostgreSQL ends it."""
        try:
            if isinstance(self._held, sa.Connection):
                self._held.exec_driver_sql("SELECT 1")
            elif self._held is None:
                has_it = self._lock_file() if self._db.is_sqlite else self._lock_session()
                if not has_it:
                    self.close()
        except (sqlite3.Error, sa.exc.SQLAlchemyError) as error:
            self.close()
            cause = str(getattr(error, "orig", error)).strip().partition("\n")[0]
            raise Failure(f"{self._db.name}: {cause}; check the database") from error
        return self._held is not None

    def close(self) -> None:
        held, self._held = self._held, None
        if isinstance(held, sa.Connection):
            held.invalidate()  # back in the pool, it would keep the lock
        if held is not None:
            held.close()

    def _lock_file(self) -> bool:
        path = f"{Path(self._db.name).resolve()}-openadr"
        self._held = sqlite3.connect(path, timeout=0, isolation_level=None, check_same_thread=False)
        try:
            self._held.execute("PRAGMA journal_mode = OFF")
            self._held.execute("BEGIN IMMEDIATE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            return False
        return True

    def _lock_session(self) -> bool:
        held = self._db.engine.connect().execution_options(isolation_level="AUTOCOMMIT")
        self._held = held
        # Two programmes can share a database, each in a schema of its own.
        key = zlib.crc32(f"openadr {held.scalar(sa.select(sa.func.current_schema()))}".encode())
        return bool(held.exec_driver_sql(f"SELECT pg_try_advisory_lock({key})").scalar())
