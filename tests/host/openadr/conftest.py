"""Six homes in two groups, on a clock that the test moves, and a VEN of a 3.1 VTN."""

import shutil
from contextlib import closing

import pytest

from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.programme import homes
from support.fleet import Clock
from support.grid import HOMES, Rig
from support.postgres import Postgres
from support.vtn3 import Vtn3


def _register(db):
    homes.register(db, HOMES[:3], groups=["north"])
    homes.register(db, HOMES[3:], groups=["south"])


@pytest.fixture(scope="session")
def _programme(tmp_path_factory):
    path = tmp_path_factory.mktemp("grid") / "programme.db"
    with Database(path, Clock()) as db:
        _register(db)
    return path


@pytest.fixture
def db(request, _programme, tmp_path):
    """SQLite, unless the test is parametrised with `postgres`."""
    if getattr(request, "param", None) == "postgres":
        with Postgres() as server, Database(server.new_database(), Clock()) as db:
            _register(db)
            yield db
    else:
        with Database(shutil.copy(_programme, tmp_path / "flexmeter.db"), Clock()) as db:
            yield db


@pytest.fixture
def vtn(db):
    with Vtn3(db.clock) as vtn:
        yield vtn


@pytest.fixture
def rig(db, vtn):
    with closing(Rig(db, vtn)) as rig:
        yield rig
