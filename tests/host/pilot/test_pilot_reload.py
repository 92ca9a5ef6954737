"""Enrolling, revoking and renewing are each one command, which leaves the fleet connected."""

import contextlib
import json
import os
import resource
import shutil
import socket
import ssl
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

from flexmeter.messages import down_topic, encode, up_topic
from flexmeter_host.aggregator.config import load_config
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.link import Link
from flexmeter_host.aggregator.programme import events, homes
from flexmeter_host.aggregator.results import health
from flexmeter_host.aggregator.service import Aggregator
from flexmeter_host.field.pilot import broker as pilot_broker
from flexmeter_host.field.pilot.passwords import password_line
from support import fleet, flood, peers
from support.cli import FLEXMETER, flexmeter
from support.secure_broker import PilotBroker, new_pilot

as_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can run a broker as another user")


def run(pilot, *words, status=0):
    done = flexmeter(*words, "--pilot", pilot)
    assert done.returncode == status, done.stderr
    return done.stdout + done.stderr


def enrol(pilot, home):
    run(pilot, "enrol", home, "--pump", "lg-therma-v")
    return json.loads((pilot / "homes" / f"{home}.json").read_text())["mqtt"]["password"]


@contextlib.contextmanager
def started(pilot):
    """By `flexmeter pilot broker`, under the usual limit of open files."""
    peers.program("mosquitto")
    command = ["sh", "-c", 'ulimit -S -n 1024; exec "$@"', "sh", *FLEXMETER]
    broker = PilotBroker(pilot)
    with peers.running(
        [*command, "pilot", "broker", "--pilot", pilot], stderr=subprocess.DEVNULL
    ) as own:
        broker.process = own
        peers.wait_for(lambda: peers.is_listening(broker.aggregator_port), "Mosquitto")
        yield broker


@pytest.fixture
def elsewhere():
    """Not under pytest's folder, which only its owner may enter."""
    with tempfile.TemporaryDirectory(prefix="flexmeter-") as name:
        os.chmod(name, 0o755)
        yield Path(name, "broker")


@pytest.mark.parametrize("in_place", [True, False])
def test_each_command_reloads_the_broker_by_itself(tmp_path, elsewhere, in_place):
    flags = ["--broker", "localhost"] + ([] if in_place else ["--broker-dir", elsewhere])
    pilot = new_pilot(tmp_path / "pilot", *flags)
    with started(pilot) as broker:
        stolen, kept = enrol(pilot, "h1"), enrol(pilot, "h2")
        with broker.client("h1", "#", stolen) as one, broker.client("h2", "#", kept) as two:
            two.on_disconnect = lambda *_: two.inbox.put("thrown off")
            assert "has been checked" in run(pilot, "revoke", "h1")
            assert not broker.admits("h1", stolen)
            peers.wait_for(lambda: not one.is_connected(), "the revoked home to be thrown off")
            assert "is for 127.0.0.1, localhost" in run(pilot, "pilot", "renew")
            shown = ssl.get_server_certificate(("127.0.0.1", broker.port))
            assert shown == (pilot / "broker" / "broker.crt").read_text()
            assert two.is_connected() and two.inbox.empty()
        assert "runs already" in run(pilot, "pilot", "broker", status=1)
    assert len((pilot / "broker" / "homes.passwd").read_text().splitlines()) == 1


def test_a_renewal_keeps_the_name_that_the_aggregator_uses(tmp_path):
    pilot = tmp_path / "pilot"
    names = ("--broker", "broker.test", "--broker", "localhost", "--broker", "spare.test")
    ports = ("--port", peers.free_port(), "--aggregator-port", peers.free_port())
    run(pilot, "pilot", "init", *names, *ports, "--tz", "UTC", "--holidays", "CZ")
    assert "broker.test, localhost, spare.test" in run(pilot, "pilot", "renew")
    (pilot / "broker" / "broker.crt").unlink()
    assert "broker.test, localhost\n" in run(pilot, "pilot", "renew")


@as_root
def test_a_broker_that_cannot_read_its_files_is_not_reloaded(tmp_path, elsewhere):
    pilot = new_pilot(tmp_path / "pilot", "--broker-dir", elsewhere)
    password = enrol(pilot, "h1")
    with started(pilot) as broker:
        assert psutil.Process(broker.process.pid).uids().effective != 0
        os.chown(elsewhere / "homes.passwd", 0, 0)  # as `sudo cp` leaves it
        assert "has been checked" in run(pilot, "pilot", "reload")
        os.chown(elsewhere, 0, 0)
        assert "was not reloaded" in run(pilot, "pilot", "reload", status=1)
        assert broker.admits("h1", password)


@as_root
def test_under_sudo_the_files_keep_their_owner(pilot):
    passwords = pilot / "broker" / "homes.passwd"
    os.chown(passwords, 12345, 54321)
    passwords.chmod(0o640)
    enrol(pilot, "h1")
    found = passwords.stat()
    assert (found.st_uid, found.st_gid, found.st_mode & 0o777) == (12345, 54321, 0o640)


def test_a_password_file_that_has_lost_homes_is_not_loaded(pilot):
    with started(pilot) as broker:
        password = enrol(pilot, "h1")
        (pilot / "broker" / "homes.passwd").write_text("")
        assert "lacks 1 of the enrolled homes" in run(pilot, "pilot", "reload", status=2)
        assert broker.admits("h1", password)


def test_a_revocation_that_does_not_reach_the_broker_fails(tmp_path, elsewhere, monkeypatch):
    pilot = new_pilot(tmp_path / "pilot", "--broker-dir", elsewhere)
    stolen = enrol(pilot, "h1")
    with started(pilot) as broker:
        monkeypatch.setattr(pilot_broker, "_is_ours", lambda *_: False)  # as on another machine
        assert "h1 is revoked here, but can still connect" in run(pilot, "revoke", "h1", status=1)
        assert "can still connect" in run(pilot, "pilot", "reload", status=1)
        shutil.copyfile(pilot / "broker" / "homes.passwd", elsewhere / "homes.passwd")
        broker.reload()
        peers.wait_for(lambda: not broker.admits("h1", stolen))
        assert "refuses the revoked homes" in run(pilot, "pilot", "reload")


def test_another_pilots_folder_is_left_alone(tmp_path, elsewhere):
    elsewhere.mkdir()
    (elsewhere / "ca.crt").write_text("another pilot's")
    pilot = new_pilot(tmp_path / "pilot", "--broker-dir", elsewhere)
    enrol(pilot, "h1")
    peers.program("mosquitto")
    assert "another pilot's files" in run(pilot, "pilot", "broker", status=2)
    assert [path.name for path in elsewhere.iterdir()] == ["ca.crt"]


def test_retained_health_outlives_a_restart(pilot):
    password, topic = enrol(pilot, "h1"), up_topic("h1", "health")
    with started(pilot) as broker, broker.client("h1", "#", password) as home:
        home.publish(topic, encode(fleet.health("h1")), 1, retain=True).wait_for_publish(60)
    with started(pilot):
        link = Link(load_config(pilot / "aggregator.json").broker)
        link.connect()
        heard = peers.wait_for(lambda: link.receive(0.1), "the retained health", 20)
        link.close()
    assert [(name, retained) for name, _, retained in heard] == [(topic, True)]


@pytest.mark.long
def test_5000_homes_are_connected_at_once_over_tls(pilot):
    ids = [f"home-{number:04}" for number in range(5000)]
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 < hard < 6000:
        peers.absent("the hard limit of open files is under 6,000")
    lines = "".join(f"{password_line(home, 'secret')}\n" for home in ids)
    (pilot / "broker" / "homes.passwd").write_text(lines)
    config = load_config(pilot / "aggregator.json")
    context = ssl.create_default_context(cafile=pilot / "ca.crt")
    with contextlib.ExitStack() as stack:
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 6000), hard))
        stack.callback(resource.setrlimit, resource.RLIMIT_NOFILE, (soft, hard))
        broker = stack.enter_context(started(pilot))
        db = stack.enter_context(Database(config.database, fleet.Clock()))
        homes.register(db, ids)
        stack.enter_context(Aggregator(db, config.broker))

        def connect(home):
            plain = socket.create_connection(("127.0.0.1", broker.port), timeout=60)
            link = stack.enter_context(context.wrap_socket(plain, server_hostname="127.0.0.1"))
            link.sendall(flood.sign_in(home, "secret", down_topic(home, "+")))
            assert link.recv(4) == b"\x20\x02\0\0", home
            return link

        pool = stack.enter_context(ThreadPoolExecutor(32))
        links = dict(zip(ids, pool.map(connect, ids), strict=True))
        for home, link in links.items():
            link.sendall(*flood.packets("health", [fleet.health(home)]))
        peers.wait_for(lambda: health.summary(db).healthy == len(ids), "every home's health")
        events.create(db, fleet.event())
        for home, link in links.items():
            heard = b""
            while down_topic(home, "event").encode() not in heard:
                heard += link.recv(4096) or pytest.fail(f"{home} was thrown off")
