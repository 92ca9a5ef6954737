"""The running aggregator on its own broker, and on Mosquitto as deploy/ configures it."""

from dataclasses import replace

import pytest

from flexmeter.messages import down_topic, encode, up_topic
from flexmeter_host.aggregator.config import BrokerConfig, ServerConfig
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.ingest import set_aside
from flexmeter_host.aggregator.programme import events, homes
from flexmeter_host.aggregator.results import health, outcomes, totals
from flexmeter_host.aggregator.service import Aggregator, running
from flexmeter_host.errors import Failure
from flexmeter_host.field.pilot.authority import new_authority
from support import fleet
from support.peers import free_port, wait_for
from support.secure_broker import SecureBroker, password_of

E = fleet.event()


@pytest.fixture
def db(tmp_path):
    with Database(tmp_path / "flexmeter.db", fleet.Clock()) as db:
        homes.register(db, ["h1"])
        yield db


@pytest.fixture
def secure(tmp_path):
    with SecureBroker(tmp_path) as broker:
        login = {"username": "aggregator", "password": password_of("aggregator")}
        port, ca = broker.aggregator_port, tmp_path / "ca.crt"
        yield broker, BrokerConfig("127.0.0.1", port, tls=True, ca=ca, **login)


def test_with_no_set_up_an_event_goes_out_and_its_report_comes_back(db):
    with (
        running(ServerConfig(embedded_port=0), db) as aggregator,
        fleet.Homes(aggregator.broker.port) as home,
    ):
        events.create(db, E)
        assert home.next()[:2] == ("h1", "event")
        home.send("receipt", fleet.receipt("h1"))
        wait_for(lambda: outcomes.find(db, only="received").total)
        home.client.publish(up_topic("h1", "report"), b"\xff{")
        home.send("report", fleet.report("h1", E))
        assert home.next()[:2] == ("h1", "ack")
        assert totals.of_event(db, "e").energy.reduction_wh == 1600
        assert set_aside.count_by_reason(db) == {"malformed": 1}
        second = running(ServerConfig(embedded_port=aggregator.broker.port), db)
        with pytest.raises(Failure, match="set another port"), second:
            pass


@pytest.mark.parametrize("share_group", [None, "workers"])
def test_over_tls_under_the_deployed_acl(db, secure, share_group):
    broker, config = secure
    for home in ("h1", "h2"):
        with broker.client(home, down_topic(home, "+")) as client:
            message = encode(fleet.health(home))
            client.publish(up_topic(home, "health"), message, 1, retain=True).wait_for_publish(60)
    with (
        Aggregator(db, replace(config, share_group=share_group)),
        broker.client("h1", down_topic("h1", "+")) as client,
    ):
        wait_for(lambda: health.summary(db).healthy == 1, "the retained health")
        wait_for(lambda: set_aside.count_by_reason(db) == {"unknown_home": 1})
        events.create(db, E)
        assert client.inbox.get(timeout=60).topic == down_topic("h1", "event")
        for _ in range(200):
            client.publish(up_topic("h1", "report"), encode(fleet.report("h1", E)))
        assert {client.inbox.get(timeout=60).topic for _ in range(200)} == {down_topic("h1", "ack")}
        homes.register(db, ["h2"])
        wait_for(lambda: health.summary(db).healthy == 2, "the new home's retained health")
    assert totals.of_event(db, "e").energy.reduction_wh == 1600


def test_a_connection_that_fails_says_why(db, secure, tmp_path):
    broker, config = secure
    (tmp_path / "other.crt").write_text(new_authority().certificate)
    for changes, text in (
        ({"password": "wrong"}, "refused the login"),
        ({"port": broker.port}, "refused the login.*broker.port"),
        ({"ca": tmp_path / "other.crt"}, "TLS to the broker"),
        ({"tls": False}, "did not answer"),
        ({"port": free_port()}, "cannot reach"),
    ):
        with pytest.raises(Failure, match=text), Aggregator(db, replace(config, **changes)):
            pass


def test_it_carries_on_after_the_broker_restarts(db, mosquitto):
    events.create(db, E)
    with Aggregator(db, BrokerConfig("127.0.0.1", mosquitto.port)) as aggregator:
        mosquitto.stop()
        wait_for(lambda: not aggregator.connected)
        mosquitto.start()
        wait_for(lambda: aggregator.connected)
        with fleet.Homes(mosquitto.port) as home:
            home.send("report", fleet.report("h1", E))
            wait_for(lambda: home.next()[1] == "ack")
    assert totals.of_event(db, "e").counts.counted == 1
