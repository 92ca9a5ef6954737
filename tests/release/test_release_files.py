"""What the release stored opens whole, and what it sent is still understood."""

import csv
import hashlib
import json
import sqlite3
import ssl
from contextlib import closing

import pytest

from flexmeter.events import Event
from flexmeter_gateway.ports.linux.files import read_config
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.ingest import set_aside
from flexmeter_host.aggregator.programme import events, homes
from flexmeter_host.field.provisioning.session import Session
from release import story
from support import boards, fleet
from support.cli import flexmeter
from support.device_rig import Nibe

UP, DOWN = story.recorded("messages").values()
CACHED = {("events", "total"), ("events", "version")}  # these may be thrown away


def released(kind, **keys):
    return [m for each, m in UP if each == kind and keys.items() <= m.items()]


def run(*arguments):
    done = flexmeter(*arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_gateway_carries_on_from_the_releases_folder(tmp_path):
    asked = story.Home()
    asked.send_event(story.START + 900, 4)
    asked.run_until(story.START + 1800)
    assert asked.nibe.blocked

    folder = story.unpack("gateway", tmp_path)
    home = story.Home("2022-03-07 18:05", str(folder), asked.nibe)
    home.run_until(story.RUNNING + story.HOUR + 600)
    assert not home.nibe.blocked, "the stored request must be ended"
    home.run_until(story.COMING + story.HOUR + 600)

    reports = home.link.of_kind("report")
    assert [m for m in reports if m["event"] == "unsent"] == released("report", event="unsent")
    statuses = {each["event"]: each["status"] for each in reports}
    assert statuses == {"unsent": "ok", "running": "incomplete", "coming": "ok"}
    assert home.stored_w("2022-02-14", story.DAYS * 96) == history_w()
    assert home.link.of_kind("health")[-1]["corrupt_records"] == 0
    assert home.gateway.faults == {"last": None}


def history_w():
    return [story.load_w(s) for s in range(story.START - story.DAYS * 86400, story.START, 900)]


def assert_pulled(folder):
    with (folder / "load.csv").open() as file:
        pulled_w = [int(row[1]) for row in list(csv.reader(file))[1:]]
    assert pulled_w[: story.DAYS * 96] == history_w()


def test_the_host_reads_the_releases_gateway_folder(tmp_path):
    run("pull", "--data-dir", story.unpack("gateway", tmp_path), "-o", tmp_path / "out")
    assert_pulled(tmp_path / "out")


def test_a_gateway_takes_the_releases_messages_and_says_all_that_it_said():
    home = story.Home(nibe=Nibe())
    home.fill_history(story.DAYS, story.load_w)
    home.link.acks = False
    home.send_event(story.SETTLED, 4, "settled")
    home.run_until(story.UNSENT)
    for kind, message in DOWN:
        if kind != "pong":
            home.link.deliver(kind, message)
    home.link.deliver("want", {"start": story.START - 86400, "count": 96})
    home.run_until(story.UNSENT + 1800)

    health = home.link.of_kind("health")[-1]
    assert (health["dropped"]["malformed"], health["outbox_bytes"]) == (0, 0)
    assert history_w()[-96:] in [each["power_w"] for each in home.link.of_kind("intervals")]
    for kind, message in UP:
        assert keys_of(message) <= set().union(*map(keys_of, home.link.of_kind(kind))), kind
    figures = ("status", "baseline_wh", "actual_wh", "low_wh", "high_wh", "rebound_wh", "days")
    (old,) = released("report", event="settled", stage="final")
    new = next(each for each in home.link.of_kind("report") if each["stage"] == "final")
    assert [new[key] for key in figures] == [old[key] for key in figures]


def keys_of(message, prefix=""):
    found = {prefix + key for key in message}
    for key, value in message.items():
        if isinstance(value, dict):
            found |= keys_of(value, f"{prefix}{key}.")
    return found


def test_the_aggregator_takes_the_releases_messages_and_answers_alike(tmp_path):
    with Database(tmp_path / "new.db", fleet.Clock(story.START)) as db:
        homes.register(db, ["h1"])
        starts = {"settled": story.SETTLED, "unsent": story.UNSENT}
        starts |= {"running": story.RUNNING, "coming": story.COMING}
        events.create_many(db, [Event(k, s, s + story.HOUR, "decrease") for k, s in starts.items()])
        db.clock.now_s = story.STOPPED
        answers = [
            answer[1:]
            for kind, message in [*UP, ("ping", {"home": "h1", "nonce": "n1"})]
            for answer in fleet.deliver(db, kind, message)
        ]
        assert not any(set_aside.count_by_reason(db).values())
    for kind, message in DOWN:
        assert any(each == kind and message.items() <= new.items() for each, new in answers)


def rows_of(path, like):
    """Every row, in the tables and columns that the database `like` has."""
    found = {}
    with closing(sqlite3.connect(like)) as old, closing(sqlite3.connect(path)) as new:
        for (table,) in old.execute("SELECT name FROM sqlite_master WHERE type = 'table'"):
            names = [column[1] for column in old.execute(f"PRAGMA table_info({table})")]
            columns = ", ".join(f'"{name}"' for name in names if (table, name) not in CACHED)
            found[table] = set(new.execute(f"SELECT {columns} FROM {table}"))
    del found["alembic_version"]
    return found


@pytest.mark.parametrize("source", ["database", "backup"])
def test_the_releases_database_opens_whole(source, tmp_path):
    folder, untouched = (story.unpack("server", tmp_path / name) for name in "ab")
    path, old = folder / "flexmeter.db", untouched / "flexmeter.db"
    if source == "backup":
        path, old = tmp_path / "restored.db", untouched / "backup.db"
        run("restore", folder / "backup.db", "--database", path)
    Database(path).close()
    assert rows_of(path, like=old) == rows_of(old, like=old)
    for name, lines in story.recorded("views").items():
        shown = csv.DictReader(story.view(name, path).splitlines())
        columns = next(csv.reader(lines))
        assert [{key: row[key] for key in columns} for row in shown] == [*csv.DictReader(lines)]


def test_the_releases_pilot_keeps_its_homes_and_takes_more(tmp_path):
    folder = story.unpack("pilot", tmp_path)
    before = json.loads((folder / "homes/h1.json").read_text())
    passwords = (folder / "broker/homes.passwd").read_text()
    run("enrol", "h2", "--pilot", folder, "--pump", "nibe-s", "--pump-host", "127.0.0.1:1502")
    run("enrol", "h1", "--pilot", folder, "--update", "--share-intervals")
    run("pilot", "renew", "--pilot", folder)

    after = json.loads((folder / "homes/h1.json").read_text())
    assert after == before | {"share_intervals": True}
    assert read_config(folder / "homes/h1.json")["home"] == "h1"
    assert passwords in (folder / "broker/homes.passwd").read_text()
    assert read_config(folder / "homes/h2.json")["mqtt"]["ca"] == before["mqtt"]["ca"]
    listed = run("homes", "list", "--config", folder / "aggregator.json")
    assert {"h1", "h2"} <= {row["home"] for row in csv.DictReader(listed.splitlines())}
    server = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    server.load_cert_chain(folder / "broker/broker.crt", folder / "broker/broker.key")


@pytest.fixture
def board(tmp_path):
    flash = story.unpack("board", tmp_path) / "flash"
    with boards.virtual_board(tmp_path, flash=flash, offline=True) as board:
        yield board


@pytest.mark.long
def test_the_releases_board_is_read_and_provisioned_again(board, tmp_path):
    run("pull", "--port", board.port, "-o", tmp_path / "out")
    assert_pulled(tmp_path / "out")
    config = boards.config_file(tmp_path, home="h1")
    done = boards.provision(board, config, boards.bundle_file(tmp_path))
    assert done.returncode == 0, done.stderr
    health = boards.health_of(board)
    assert (health["home"], health["corrupt_records"]) == ("h1", 0)


@pytest.mark.long
def test_the_releases_boot_files_start_todays_bundle(board, tmp_path):
    """An update over the network brings a bundle, and never the files that mount it."""
    data = boards.bundle_file(tmp_path).read_bytes()
    name = f"bundle-{hashlib.sha256(data).hexdigest()[:16]}"
    with Session(board.port) as session:
        record = json.loads(session.read("/current")) | {"bundle": name}
        session.write(f"/{name}", data)
        session.write("/current", json.dumps(record).encode())
    health = boards.health_of(board)
    assert (health["home"], health["bundle"]) == ("h1", name)
