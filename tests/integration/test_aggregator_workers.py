"""Real worker processes, killed while reports pour in."""

import contextlib
import queue
import subprocess
import time

import pytest
import sqlalchemy as sa

from flexmeter_host.aggregator import schema
from flexmeter_host.aggregator.programme import events
from flexmeter_host.aggregator.results import totals
from support import fleet, flood, peers
from support.paths import ROOT
from support.postgres import Postgres

pytestmark = pytest.mark.long

HOMES = 600
WINDOW = 60


@pytest.fixture(scope="module")
def postgres():
    with Postgres() as server:
        yield server


class Outboxes:
    """The homes' side: each report is sent again until it is acknowledged."""

    def __init__(self, link, db, ids):
        self.link, self.db, self.event = link, db, flood.ended_event(1)
        events.create(db, self.event, allow_past=True)
        self.waiting = {
            (report["home"], stage): report
            for stage in ("provisional", "final")
            for report in flood.reports(ids, self.event, stage)
        }
        self.total_wh = sum(r["reduction_wh"] for k, r in self.waiting.items() if k[1] == "final")
        self.acknowledged = set()

    def send_until(self, count):
        """Returns with reports still under way, unless all are acknowledged."""
        deadline, sent = time.monotonic() + 180, set()
        while len(self.acknowledged) < count:
            assert time.monotonic() < deadline
            for key in [key for key in self.waiting if key not in sent][: WINDOW - len(sent)]:
                self.link.send("report", self.waiting[key])
                sent.add(key)
            try:
                sent.discard(self._take(*self.link.next(timeout_s=0.5)))
            except queue.Empty:
                sent.clear()

    def _take(self, home, kind, message):
        if kind == "event":
            self.link.send("receipt", fleet.receipt(home, self.event.id))
            return None
        key = home, message["stage"]
        self.acknowledged.add(key)
        self.waiting.pop(key, None)
        return key

    def stored(self):
        with self.db.read() as connection:
            query = sa.select(schema.reports.c.home, schema.reports.c.stage)
            return [tuple(row) for row in connection.execute(query)]

    def check_nothing_is_lost(self):
        assert self.acknowledged <= set(self.stored())

    def finish(self):
        self.send_until(2 * HOMES)
        assert sorted(self.stored()) == sorted(self.acknowledged)
        total = totals.of_event(self.db, self.event.id)
        assert (total.counts.counted, total.counts.provisional) == (HOMES, 0)
        assert total.energy.reduction_wh == self.total_wh


@contextlib.contextmanager
def programme(mosquitto, location):
    db, ids = flood.programme(location, HOMES)
    with db, fleet.Homes(mosquitto.port) as link:
        yield Outboxes(link, db, ids)


def test_killed_again_and_again_it_loses_nothing_and_counts_nothing_twice(mosquitto, tmp_path):
    location = tmp_path / "flexmeter.db"
    with programme(mosquitto, location) as homes:
        for count in (1, 500, 900):
            with flood.worker(tmp_path, mosquitto.port, location) as worker:
                homes.send_until(count)
                worker.kill()
            homes.check_nothing_is_lost()
        with flood.worker(tmp_path, mosquitto.port, location):
            homes.finish()


def test_workers_share_the_load_and_outlive_one_that_is_killed(mosquitto, postgres, tmp_path):
    location = postgres.new_database()
    with contextlib.ExitStack() as stack:
        victim, *others = (
            stack.enter_context(flood.worker(tmp_path, mosquitto.port, location, share_group="w"))
            for _ in range(3)
        )
        homes = stack.enter_context(programme(mosquitto, location))
        homes.send_until(HOMES)
        victim.kill()
        victim.wait()
        homes.check_nothing_is_lost()
        homes.finish()
        for worker in others:
            worker.terminate()
        stored = [int(worker.stderr.read().split("stopped: ")[1].split()[0]) for worker in others]
    assert min(stored) > HOMES / 4
    assert sum(stored) < 2 * HOMES  # the victim did the rest


def test_a_worker_outlives_a_restart_of_postgresql(mosquitto, postgres, tmp_path):
    location = postgres.new_database()
    with (
        programme(mosquitto, location) as homes,
        flood.worker(tmp_path, mosquitto.port, location) as worker,
    ):
        homes.send_until(HOMES)
        postgres.stop()
        assert "check the database" in worker.stderr.readline()
        postgres.start()
        homes.finish()


def test_the_deployed_script_makes_a_database_that_its_role_can_use(postgres):
    script = (ROOT / "deploy" / "postgresql.sql").read_text()
    command = [peers.program("psql"), "-v", "ON_ERROR_STOP=1", postgres.url()]
    subprocess.run(command, input=script, text=True, check=True, capture_output=True)
    db, ids = flood.programme(postgres.url("flexmeter", user="flexmeter"), 2)
    with db:
        assert [total.home for total in totals.by_home(db)] == ids
