"""Backup and restore. A backup is an SQLite file whichever database it came from, so it also moves
a programme from SQLite to PostgreSQL."""

import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import sqlalchemy as sa

from flexmeter_host.aggregator import schema
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.errors import Conflict
from flexmeter_host.errors import Failure, InputError

_ROWS_AT_ONCE = 2000


def backup(db: Database, path: Path, overwrite: bool = False) -> dict[str, int]:
    """One moment's state, while the service runs. Returns the rows of each table."""
    if path.exists():
        if db.is_sqlite and path.samefile(db.name):
            raise InputError(f"{path}: is the database itself; name another file")
        if not overwrite or not path.is_file():
            raise InputError(f"{path}: exists; name another file, or pass --overwrite")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no such folder; make it first")
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".flexmeter-") as folder:
        draft = Path(folder, "backup.db")
        with Database(draft) as copy, db.read() as source, copy.write() as target:
            counts = _copy(source, target)
        with closing(sqlite3.connect(draft)) as connection:
            connection.execute("PRAGMA journal_mode = DELETE")  # one file, also on read-only media
        draft.chmod(0o600)
        draft.replace(path)
    if os.name == "posix":
        folder_fd = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder_fd)
        finally:
            os.close(folder_fd)
    return counts


def restore(path: Path, db: Database) -> dict[str, int]:
    """Into a database without homes or events, whole or not at all. The backup stays as it is."""
    with _opened(path) as copy, copy.read() as source, db.write() as target:
        for table in (schema.homes, schema.events):
            if target.execute(table.select().limit(1)).first():
                raise Conflict(f"{db.name}: is in use already; restore into a new database")
        return _copy(source, target)


@contextmanager
def _opened(path: Path) -> Iterator[Database]:
    """A checked copy of the backup, migrated to this release."""
    with tempfile.TemporaryDirectory(prefix="flexmeter-") as folder:
        copy = Path(shutil.copyfile(path, Path(folder, "backup.db")))
        if Path(f"{path}-wal").exists():
            raise InputError(f"{path}: is a database in use; make a backup of it first")
        try:
            with closing(sqlite3.connect(copy)) as connection:
                connection.execute("SELECT version_num FROM alembic_version")
                verdict = connection.execute("PRAGMA integrity_check(1)").fetchone()[0]
        except sqlite3.DatabaseError as error:
            verdict = str(error)
        if verdict != "ok":
            cause = " ".join(verdict.split())
            raise InputError(f"{path}: is damaged or no backup ({cause}); use another")
        try:
            opened = Database(copy)
        except (InputError, Failure) as error:
            raise type(error)(str(error).replace(str(copy), str(path))) from None
        with opened:
            yield opened


def _copy(source: sa.Connection, target: sa.Connection) -> dict[str, int]:
    """Every table that the database has, so that later migrations need no change here."""
    theirs, ours = sa.MetaData(), sa.MetaData()
    theirs.reflect(source)
    ours.reflect(target)
    tables = [table for table in ours.sorted_tables if table.name != "alembic_version"]
    tables = [table for table in tables if table.name in theirs.tables]
    for table in reversed(tables):
        target.execute(table.delete())
    counts = {table.name: 0 for table in tables}
    for table in tables:
        query = theirs.tables[table.name].select().execution_options(yield_per=_ROWS_AT_ONCE)
        for rows in source.execute(query).mappings().partitions():
            target.execute(table.insert(), [dict(row) for row in rows])
            counts[table.name] += len(rows)
        if target.dialect.name == "postgresql" and (key := table.autoincrement_column) is not None:
            sequence = sa.func.pg_get_serial_sequence(table.name, key.name)
            target.execute(sa.select(sa.func.setval(sequence, sa.func.max(key))))
    return counts
