"""A programme of three homes on a clock that the test moves, in SQLite and in PostgreSQL."""

import shutil

import pytest
from sqlalchemy import inspect

from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.programme import homes
from support.fleet import Clock
from support.postgres import Postgres


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(scope="session")
def _migrated(tmp_path_factory):
    path = tmp_path_factory.mktemp("migrated") / "empty.db"
    Database(path).close()
    return path


@pytest.fixture(scope="session")
def _postgres_db(postgres):
    with Database(postgres.new_database()) as db:
        yield db


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def sqlite_db(_migrated, tmp_path, clock):
    with Database(shutil.copy(_migrated, tmp_path / "flexmeter.db"), clock) as db:
        homes.register(db, ["a", "b", "c"])
        yield db


@pytest.fixture
def postgres_db(_postgres_db, clock):
    db = _postgres_db
    db.clock = clock
    with db.write() as connection:
        tables = set(inspect(connection).get_table_names()) - {"alembic_version"}
        connection.exec_driver_sql(f"TRUNCATE {', '.join(tables)}")
    homes.register(db, ["a", "b", "c"])
    return db


@pytest.fixture(params=["sqlite", "postgres"])
def db(request):
    return request.getfixturevalue(f"{request.param}_db")
