"""Migrations, backup and restore, and a kill at every statement."""

import itertools
import multiprocessing
import shutil
import signal
import sqlite3
from contextlib import closing

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

import flexmeter_host.openadr.tables
import flexmeter_host.settlement.tables  # noqa: F401  (adds its tables to the schema)
from flexmeter_host.aggregator import schema
from flexmeter_host.aggregator.backup import backup, restore
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.errors import Conflict
from flexmeter_host.aggregator.programme import events, homes
from flexmeter_host.aggregator.results import outcomes, totals
from flexmeter_host.errors import Failure, InputError
from support.fleet import Clock, deliver, event, report
from support.peers import free_port

E = event()
SAMPLE_VALUES = {int: 1, str: "ž'", bool: True, bytes: b"\0\xff"}


def contents(db):
    with db.read() as connection:
        return {
            table.name: connection.execute(table.select().order_by(*table.primary_key)).all()
            for table in schema.metadata.sorted_tables
        }


def test_the_migrations_make_the_schema(db):
    with db.read() as connection:
        context = MigrationContext.configure(connection, opts={"compare_type": True})
        assert compare_metadata(context, schema.metadata) == []
        for table in schema.metadata.sorted_tables:  # which Alembic does not compare
            key = sa.inspect(connection).get_pk_constraint(table.name)["constrained_columns"]
            assert key == table.primary_key.columns.keys()


@pytest.mark.parametrize(
    ("statements", "text"),
    [
        ("CREATE TABLE theirs (x)", "another program's tables"),
        ("CREATE TABLE alembic_version AS SELECT '9999' AS version_num", "later release"),
    ],
)
def test_a_database_that_is_not_ours_is_refused(tmp_path, statements, text):
    with closing(sqlite3.connect(tmp_path / "x.db")) as connection:
        connection.execute(statements)
    with pytest.raises(InputError, match=text):
        Database(tmp_path / "x.db")


def test_an_unreachable_database_is_named_without_its_password():
    with pytest.raises(Failure, match="127.0.0.1") as caught:
        Database(f"postgresql://me:hunter2@127.0.0.1:{free_port()}/x")
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize("target", ["sqlite", "postgres"])
def test_a_restore_brings_back_every_table(db, target, request, tmp_path):
    with db.write() as connection:
        for table in schema.metadata.sorted_tables:
            row = {column.name: SAMPLE_VALUES[column.type.python_type] for column in table.c}
            connection.execute(table.insert(), row)
    counts = backup(db, tmp_path / "backup")
    assert set(counts) == set(schema.metadata.tables)
    is_sqlite = target == "sqlite"
    place = tmp_path / "new.db" if is_sqlite else request.getfixturevalue("postgres").new_database()
    with Database(place) as new:
        assert restore(tmp_path / "backup", new) == counts
        assert contents(new) == contents(db)


def test_a_restored_programme_carries_on(db, tmp_path, clock):
    events.create(db, E)
    deliver(db, "report", report("a", E))
    backup(db, tmp_path / "backup")
    with Database(tmp_path / "new.db", clock) as new:
        restore(tmp_path / "backup", new)
        deliver(new, "report", report("a", E), report("b", E))
        assert totals.of_event(new, "e").energy.reduction_wh == 3200


def test_nothing_is_overwritten_by_mistake(sqlite_db, tmp_path):
    path = tmp_path / "backup"
    backup(sqlite_db, path)
    with pytest.raises(InputError, match="--overwrite"):
        backup(sqlite_db, path)
    with pytest.raises(InputError, match="the database itself"):
        backup(sqlite_db, tmp_path / "flexmeter.db", overwrite=True)
    with pytest.raises(Conflict, match="in use already"):
        restore(path, sqlite_db)
    assert homes.count(sqlite_db) == 3


@pytest.mark.parametrize("damage", [lambda b: b[: len(b) // 2], lambda b: b"", lambda b: b"text"])
def test_a_damaged_backup_restores_nothing(sqlite_db, tmp_path, damage):
    path = tmp_path / "backup"
    backup(sqlite_db, path)
    path.write_bytes(damage(path.read_bytes()))
    with Database(tmp_path / "new.db") as new:
        with pytest.raises(InputError, match="damaged or no backup"):
            restore(path, new)
        assert homes.count(new) == 0


def killed_at(step, work):
    """Runs `work` in a process that dies before that statement or commit. False if it finished."""

    def child():
        steps = itertools.count()
        for name in ("before_cursor_execute", "commit", "rollback"):
            sa.event.listen(
                sa.Engine,
                name,
                lambda *_: next(steps) == step and signal.raise_signal(signal.SIGKILL),
            )
        work()

    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    process.join()
    assert process.exitcode in (0, -signal.SIGKILL)
    return process.exitcode != 0


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_kill_at_any_statement_stores_a_batch_whole_or_not_at_all(sqlite_db, tmp_path):
    events.create(sqlite_db, E)
    deliver(sqlite_db, "report", report("a", E, actual_w=0, stage="provisional"))
    totals.of_event(sqlite_db, "e")
    sqlite_db.close()
    batch, seen = [report("a", E), report("b", E), report("zz", E)], set()

    def work():
        with Database(path, Clock()) as db:
            deliver(db, "report", *batch)
            totals.of_event(db, "e")

    for step in itertools.count():
        path = shutil.copy(sqlite_db.name, tmp_path / f"{step}.db")
        was_killed = killed_at(step, work)
        with Database(path, Clock()) as db:
            seen.add(totals.of_event(db, "e").energy.reduction_wh)
            deliver(db, "report", *batch)
            assert totals.of_event(db, "e").energy.reduction_wh == 3200
            assert len(outcomes.history(db, "e", "a")) == 2
        if not was_killed:
            break
    assert seen == {2000, 3200}


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("step", [3, 12, 24])
def test_a_kill_during_a_migration_leaves_none_of_it(sqlite_db, tmp_path, step):
    sqlite_db.close()
    assert killed_at(step, lambda: Database(tmp_path / "new.db"))
    with Database(tmp_path / "new.db") as db:
        assert homes.register(db, ["a"]) == 1
