"""The real loop against the real aggregator's ingest and dispatch, on one simulated clock."""

from types import SimpleNamespace

import pytest

from faults.home import settings
from flexmeter.events import Event
from flexmeter.messages import encode, up_topic
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.ingest import batch, set_aside
from flexmeter_host.aggregator.ingest.batch import Ingest
from flexmeter_host.aggregator.programme import dispatch, events, homes
from flexmeter_host.aggregator.results import health, totals
from flexmeter_host.settlement import holds, rules
from support.fakes import FakeLink
from support.witnessed import DAY, HOUR, T0, Witnessed

EVENT = Event("e", T0 + 1800, T0 + 2700, "decrease")


class Wire(FakeLink):
    def __init__(self, db):
        super().__init__()
        self.db, self.ingest = db, Ingest(db)

    def service(self):
        self.inbox += [each for each in dispatch.take_due(self.db) if "/h1/" in each[0]]
        return self.connection

    def publish(self, topic, payload, retain=False):
        self.inbox += self.ingest.handle([(topic, payload, False)])
        return True


def connect(db, home):
    home.link = Wire(db)
    home.restart()


@pytest.fixture
def pilot(tmp_path, monkeypatch):
    """The database, and a list that holds the gateway which the home has now."""
    fitted = [Witnessed(poll_s=20)]
    with Database(tmp_path / "pilot.db", lambda: fitted[0].clock.time_s) as db:
        monkeypatch.setattr(batch, "time", SimpleNamespace(time=db.clock))  # it counts as real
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


def test_a_replacement_with_control_off_ends_no_block_and_so_no_alarm(pilot):
    db, fitted = pilot
    fitted[0].run_until(EVENT.start + 60)
    site, fitted[0] = fitted[0].site, Witnessed(0)
    home = fitted[0]
    home.site, home.config = site, settings(poll_s=300, control={"enabled": False})
    home.restart(off_s=HOUR)
    connect(db, home)
    home.run_for(HOUR)
    assert site.pump.blocked
    assert health.of_home(db, "h1")[0].problems[0] == "may_still_be_blocked"
    health.all_clear(db, "h1")
    home.run_for(HOUR)
    assert "may_still_be_blocked" not in health.of_home(db, "h1")[0].problems


def hear_from_neighbours(db, *errors_s):
    """Each tells a time that is that far from the aggregator's."""
    for number, error_s in enumerate(errors_s):
        name = f"n{number}"
        homes.register(db, [name])
        told = {"home": name, "online": True, "version": "0.1.0", "clock": "trusted"}
        payload = encode(told | {"time": db.now_s() + error_s})
        Ingest(db).handle([(up_topic(name, "health"), payload, False)])


@pytest.mark.parametrize("ahead_s", [1800, 20 * DAY, 365 * DAY])
def test_other_homes_outvote_a_wrong_clock_and_the_history_that_it_has_filed(pilot, ahead_s):
    db, (home,) = pilot
    events.cancel(db, "e")
    later = Event("later", T0 + 2 * HOUR, T0 + 2 * HOUR + 900, "decrease")
    events.create_many(db, [later])
    home.link.connection = 0
    home.restart(ahead_s)
    home.run_for(HOUR)
    assert home.gateway.intervals.extents()[-1][1] > home.clock.time_s
    hear_from_neighbours(db, 0, 5)
    home.link.connection = 1
    home.restart(ahead_s)
    home.run_until(later.end + HOUR // 2)
    assert 430 <= totals.of_event(db, "later").energy.reduction_wh <= 445


@pytest.mark.parametrize(
    ("errors_s", "clock"),
    [((0, 0), "trusted"), ((0,), "jumped"), ((0, 0, DAY, DAY), "jumped")],
)
def test_a_new_gateway_takes_the_aggregators_time_if_most_homes_have_it(pilot, errors_s, clock):
    db, fitted = pilot
    home = fitted[0] = Witnessed(0)
    home.restart(off_s=HOUR)
    hear_from_neighbours(db, *errors_s)
    connect(db, home)
    home.clock.error_s = DAY
    home.run_for(180)
    told = health.of_home(db, "h1")[1]
    assert told.clock == clock and (told.time or 0) <= home.clock.time_s


def test_a_block_at_the_wrong_time_is_held_though_the_clock_is_then_put_right(pilot):
    db, (home,) = pilot
    home.link.publish = lambda topic, *rest: (  # as a gateway of 0.1.0, which never asks
        topic.endswith("hello") or Wire.publish(home.link, topic, *rest)
    )
    home.restart(-900)
    home.run_until(EVENT.end + 600)
    assert home.site.pump.blocked
    hear_from_neighbours(db, 0, 0)
    home.run_for(600)
    home.restart()
    home.run_for(HOUR)
    rules.set_rating(db, ["h1"], 20)
    assert home.gateway.book.count == 0
    assert [line.faults for line in holds.find(db)] == [["wrong_clock"]]
