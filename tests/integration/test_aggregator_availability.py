"""The server says when it cannot work, and lets no second one work against it."""

import contextlib
import queue
import signal
import socket

import pytest
import sqlalchemy as sa

from flexmeter.messages import down_topic, encode, up_topic
from flexmeter_host.aggregator import database, probe, schema
from flexmeter_host.aggregator.broker import EmbeddedBroker
from flexmeter_host.aggregator.config import BrokerConfig, ServerConfig
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.link import Link
from flexmeter_host.aggregator.programme import backlog, events, homes
from flexmeter_host.aggregator.results import health, totals
from flexmeter_host.aggregator.service import Aggregator, running
from flexmeter_host.errors import Failure
from support import dashboard, fleet, flood
from support.peers import wait_for
from support.postgres import Postgres
from support.secure_broker import SecureBroker, password_of

pytestmark = pytest.mark.long

E = fleet.event()
OWN_BROKER = ServerConfig(embedded_port=0)


@pytest.fixture(scope="module")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgres"])
def place(request, tmp_path):
    if request.param == "sqlite":
        return tmp_path / "flexmeter.db"
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture
def db(tmp_path):
    with Database(tmp_path / "flexmeter.db", fleet.Clock()) as db:
        homes.register(db, ["h1"])
        yield db


def test_a_second_server_must_share_the_first_ones_broker(place):
    with Database(place) as one, Database(place) as two:
        with running(OWN_BROKER, one) as first:
            text = f"another server runs on it with the broker at port {first.broker.port}"
            with pytest.raises(Failure, match=text), running(OWN_BROKER, two):
                pass
            with Aggregator(two, BrokerConfig("localhost", first.broker.port)) as worker:
                assert worker.connected
        with running(OWN_BROKER, two) as after:
            assert after.connected


def test_a_killed_server_holds_no_claim(place, mosquitto, tmp_path):
    with flood.worker(tmp_path, mosquitto.port, place) as worker, Database(place) as db:
        with pytest.raises(Failure, match="another server"), running(OWN_BROKER, db):
            pass
        worker.kill()
        worker.wait()
        with running(OWN_BROKER, db) as after:
            assert after.connected


def test_one_broker_under_two_names_is_one_broker(db, tmp_path):
    with SecureBroker(tmp_path, hosts=("broker.test", "127.0.0.1", "localhost")) as broker:
        login = {"username": "aggregator", "password": password_of("aggregator")}
        login |= {"tls": True, "ca": tmp_path / "ca.crt", "port": broker.aggregator_port}
        with Aggregator(db, BrokerConfig("localhost", **login)) as one:
            assert one._link.broker_name == "broker.test"


def test_healthz_fails_while_the_database_is_full(db, monkeypatch):
    def limit(connection, *_):
        connection.execute(f"PRAGMA max_page_count = {pages}")

    monkeypatch.setattr(probe, "_EVERY_S", 0)
    monkeypatch.setattr(probe, "_DOUBT_S", 0.2)
    pages = 1  # SQLite takes that as the present size
    sa.event.listen(db.engine, "checkout", limit)
    with dashboard.serving(db) as api:
        answer = api.get(f"{api.origin}/healthz")
        assert (answer.status_code, answer.json()["database"]) == (503, False)
        assert "flexmeter_database_writable 0.0" in api.get(f"{api.origin}/metrics").text
        pages = 10**6
        wait_for(lambda: api.get(f"{api.origin}/healthz").status_code == 200)

        monkeypatch.setattr(probe, "_DOUBT_S", 60)
        pages = 1
        with pytest.raises(Failure, match="full"):
            homes.register(db, [f"h{number}" for number in range(5000)])
        assert api.get(f"{api.origin}/healthz").status_code == 503


def test_an_exhausted_pool_is_named(postgres, monkeypatch):
    monkeypatch.setattr(database, "_MAX_CONNECTIONS", 5)
    monkeypatch.setattr(database, "_POOL_WAIT_S", 0.1)
    with Database(postgres.new_database()) as db, contextlib.ExitStack() as stack:
        for _ in range(5):
            stack.enter_context(db.read())
        with pytest.raises(Failure, match="all 5 connections are in use"):
            homes.count(db)


def test_a_urls_options_are_kept_beside_ours(postgres):
    url = postgres.new_database()
    with Database(url) as public:
        with public.write() as connection:
            connection.exec_driver_sql("CREATE SCHEMA other")
        homes.register(public, ["h1"])
        with Database(f"{url}?options=-csearch_path%3Dother") as other:
            assert homes.count(other) == 0
            with other.read() as connection:
                assert connection.exec_driver_sql("SHOW lock_timeout").scalar() == "1min"
            with running(OWN_BROKER, public), running(OWN_BROKER, other) as second:
                assert second.connected


def test_the_service_finishes_a_killed_import_and_stores_the_total(db, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(backlog, "finish", lambda _: None)
        events.create(db, E)
    db.clock.now_s = E.end
    with running(OWN_BROKER, db) as service, fleet.Homes(service.broker.port) as home:
        wait_for(lambda: totals.of_event(db, "e").counts.homes == 1)
        home.send("report", fleet.report("h1", E))
        wait_for(lambda: home.next()[1] == "ack")
        wait_for(lambda: not totals.outdated(db), "the total to be stored")
    with db.read() as connection:
        assert '"counted":1' in connection.scalar(sa.select(schema.events.c.total))


def test_the_embedded_broker_keeps_other_homes_retained_messages_from_a_new_client(db):
    with running(OWN_BROKER, db) as service, fleet.Homes(service.broker.port) as first:
        first.send("health", fleet.health("h1"), retain=True)
        wait_for(lambda: health.summary(db).healthy)
        with fleet.Homes(service.broker.port) as second:
            service.publish(down_topic("h2", "mark"), b"{}")
            assert second.next()[1] == "mark"


@pytest.mark.parametrize("last_words", [b"", b"\x30\x20\0"])
def test_the_embedded_broker_sends_the_will_of_a_client_that_falls_silent(last_words):
    def text(value):
        return len(value).to_bytes(2) + value

    will = text(up_topic("h1", "health").encode()) + text(encode({"home": "h1", "online": False}))
    connect = text(b"MQTT") + b"\x04\x06\0\x01" + text(b"h1") + will  # a keep-alive of 1 s
    with EmbeddedBroker() as broker, fleet.Homes(broker.port) as listener:
        listener.client.subscribe(up_topic("+", "health"))
        with socket.create_connection((broker.host, broker.port), timeout=30) as silent:
            silent.sendall(bytes([0x10, len(connect)]) + connect)
            assert silent.recv(4) == b"\x20\x02\0\0"
            for _ in range(4):
                with pytest.raises(queue.Empty):
                    listener.next(0.5)
                silent.sendall(b"\xc0\0")
            silent.sendall(last_words)
            assert listener.next(30)[2]["online"] is False


def test_a_backlog_of_messages_and_pahos_own_packets_arrive_whole_over_tls(tmp_path):
    sent = [(down_topic("h1", "x"), b"%d " % n * (n % 3000)) for n in range(1, 2500)]
    with SecureBroker(tmp_path) as broker, broker.client("h1", down_topic("h1", "+")) as home:
        login = {"username": "aggregator", "password": password_of("aggregator")}
        port, ca = broker.aggregator_port, tmp_path / "ca.crt"
        link = Link(BrokerConfig("127.0.0.1", port, tls=True, ca=ca, **login))
        link.connect()
        broker.process.send_signal(signal.SIGSTOP)
        try:
            link.send(sent[:2400])
            assert not link.idle
            link.fetch_retained(["h1"])
            link.send(sent[2400:])
        finally:
            broker.process.send_signal(signal.SIGCONT)
        wait_for(lambda: link.receive(0.01) or home.inbox.qsize() == len(sent))
        assert link.idle
        link.close()
    assert [(each.topic, each.payload) for each in home.inbox.queue] == sent
