"""The small programme of support.dashboard, served on loopback."""

import pytest

from flexmeter_host.aggregator.database import Database
from support import dashboard, fleet


@pytest.fixture(scope="module")
def db(tmp_path_factory):
    with Database(tmp_path_factory.mktemp("programme") / "fleet.db", fleet.Clock()) as db:
        dashboard.fill_programme(db)
        yield db


@pytest.fixture(scope="module")
def api(db):
    """Shared by a file's tests, so each makes its changes under names of its own."""
    with dashboard.serving(db) as client:
        yield client
