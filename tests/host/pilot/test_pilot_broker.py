"""What `flexmeter pilot` writes runs real Mosquitto, which follows enrolling and revoking."""

import json
import ssl

import pytest

from flexmeter_host.aggregator.config import load_config
from flexmeter_host.aggregator.link import Link
from support.cli import flexmeter
from support.peers import wait_for
from support.secure_broker import PilotBroker, new_pilot


def enrol(pilot, home):
    assert flexmeter("enrol", home, "--pump", "lg-therma-v").returncode == 0
    return json.loads((pilot / "homes" / f"{home}.json").read_text())["mqtt"]["password"]


def test_a_revoked_home_is_thrown_off_and_stays_out(pilot):
    with PilotBroker(pilot) as broker:
        stolen, kept = enrol(pilot, "h1"), enrol(pilot, "h2")
        assert not broker.admits("h1", stolen)
        broker.reload()
        wait_for(lambda: broker.admits("h1", stolen), "the new password")
        with broker.client("h1", "#", stolen) as one, broker.client("h2", "#", kept) as two:
            assert flexmeter("revoke", "h1", "h3").returncode == 2
            assert flexmeter("revoke", "h1").stdout == "1 revoked\n"
            broker.reload()
            wait_for(lambda: not one.is_connected(), "the revoked home to be thrown off")
            assert not broker.admits("h1", stolen) and two.is_connected()
        listed = ("homes", "list", "--config", pilot / "aggregator.json")
        assert "h1,,no,yes" in flexmeter(*listed).stdout
        assert len(list(pilot.glob("revoked/h1-*.json"))) == 1

        fresh = enrol(pilot, "h1")
        broker.reload()
        wait_for(lambda: broker.admits("h1", fresh), "the second password")
        assert not broker.admits("h1", stolen) and "h1,,no,no" in flexmeter(*listed).stdout


def test_the_aggregator_connects_also_after_a_new_certificate(pilot):
    before = (pilot / "broker" / "broker.key").read_text()
    done = flexmeter("pilot", "renew", "--broker", "localhost")
    assert "127.0.0.1, localhost" in done.stdout
    assert (pilot / "broker" / "broker.key").read_text() != before
    with PilotBroker(pilot):
        link = Link(load_config(pilot / "aggregator.json").broker)
        link.connect()
        assert link.ready
        link.close()


def test_another_pilots_broker_is_not_trusted(pilot, tmp_path):
    with PilotBroker(pilot) as broker, pytest.raises(ssl.SSLCertVerificationError):
        broker.ca = (new_pilot(tmp_path / "other") / "ca.crt").read_text()
        broker.admits("h1", "any")


def test_init_asks_keeps_keys_private_and_names_the_servers_folder(tmp_path):
    place = ("--pilot", tmp_path / "p", "--broker-dir", "/etc/mosquitto/flexmeter")
    done = flexmeter("pilot", "init", *place, stdin="Broker.example.org\neurope/london\ngb-sct\n")
    assert done.returncode == 0, done.stderr
    settings = json.loads((tmp_path / "p" / "pilot.json").read_text())
    assert (settings["broker"], settings["timezone"]) == ("broker.example.org", "Europe/London")
    config = (tmp_path / "p" / "broker" / "mosquitto.conf").read_text()
    assert "listener 8883\n" in config and str(tmp_path) not in config and "user root" not in config
    for path in (tmp_path / "p", tmp_path / "p" / "ca.key", tmp_path / "p" / "aggregator.password"):
        assert not path.stat().st_mode & 0o077


def test_init_replaces_nothing_and_leaves_nothing_on_bad_input(pilot, tmp_path):
    key = (pilot / "ca.key").read_text()
    good = ("--broker", "localhost", "--tz", "UTC", "--pilot", tmp_path / "new")
    for arguments, text in (
        ([*good, "--pilot", pilot], "name a new folder"),
        (good[2:], "--broker: is missing"),
        ([*good, "--broker", "localhost:8883"], "--port is apart"),
        ([*good, "--broker", "10.0.0.256"], "must be the name or IPv4 address"),
        ([*good, "--tz", "Mars"], "--tz: no time zone"),
        ([*good, "--holidays", "XX"], "--holidays: no calendar"),
        ([*good, "--port", 8884], "must differ"),
        ([*good, "--broker-dir", "/etc\nallow_anonymous true"], "on one line"),
    ):
        done = flexmeter("pilot", "init", *arguments)
        assert done.returncode == 2 and text in done.stderr, done.stderr
    assert list(tmp_path.iterdir()) == [pilot] and (pilot / "ca.key").read_text() == key
