"""The real loop against the real aggregator's ingest and dispatch, on one simulated clock."""

import pytest

from flexmeter.events import Event
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.ingest import set_aside
from flexmeter_host.aggregator.ingest.batch import Ingest
from flexmeter_host.aggregator.programme import dispatch, events, homes
from flexmeter_host.aggregator.results import health, totals
from flexmeter_host.settlement import holds
from support.fakes import FakeLink
from support.witnessed import DAY, HOUR, T0, Witnessed

EVENT = Event("e", T0 + 1800, T0 + 2700, "decrease")


class Wire(FakeLink):
    def __init__(self, db):
        super().__init__()
        self.db, self.ingest = db, Ingest(db)

    def service(self):
        self.inbox += dispatch.take_due(self.db)
        return self.connection

    def publish(self, topic, payload, retain=False):
        self.inbox += self.ingest.handle([(topic, payload, False)])
        return True


def connect(db, home):
    home.link = Wire(db)
    home.restart()


@pytest.fixture
def pilot(tmp_path):
    """The database, and a list that holds the gateway which the home has now."""
    fitted = [Witnessed(poll_s=20)]
    with Database(tmp_path / "pilot.db", lambda: fitted[0].clock.time_s) as db:
        homes.register(db, ["h1"])
        events.create_many(db, [EVENT])
        connect(db, fitted[0])
        fitted[0].run_for(120)
        yield db, fitted
        assert not list(set_aside.find(db))


def counted_wh(db, home):
    home.run_until(EVENT.end + HOUR // 2)
    return totals.of_event(db, "e").energy.reduction_wh


def test_a_replacement_with_an_empty_book_follows_the_events_of_the_dead_gateway(pilot):
    db, fitted = pilot
    fitted[0] = Witnessed(poll_s=20)
    fitted[0].restart(off_s=300)
    connect(db, fitted[0])
    assert 430 <= counted_wh(db, fitted[0]) <= 445


@pytest.mark.parametrize("ahead_s", [20 * DAY, 365 * DAY])
def test_a_start_with_the_clock_ahead_loses_no_event(pilot, ahead_s):
    db, (home,) = pilot
    home.restart(ahead_s)
    home.run_for(600)
    home.clock.error_s = 0
    assert 430 <= counted_wh(db, home) <= 445


def test_a_cable_pulled_a_minute_before_the_event_is_not_paid(pilot):
    db, (home,) = pilot
    home.site.load_w = lambda time_s: 20 + time_s // 60 % 2 * 20
    home.run_until(EVENT.start - 60)
    home.site.pump.dead = True
    assert not counted_wh(db, home)
    assert [line.faults for line in holds.find(db)] == [["unobserved"]]


def test_a_gateway_killed_in_the_first_second_of_a_block_is_the_alarm_until_it_is_back(pilot):
    db, (home,) = pilot
    home.run_until(EVENT.start)
    home.gateway.uplink.send("health", {"online": False})  # its last will
    assert health.of_home(db, "h1")[0].problems[0] == "may_still_be_blocked"
    home.restart(off_s=HOUR)
    home.run_for(60)
    assert "may_still_be_blocked" not in health.of_home(db, "h1")[0].problems
