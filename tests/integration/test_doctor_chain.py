"""The doctor breaks off at the right link, on Linux and on a board, against Mosquitto."""

import contextlib
import json
import subprocess
import sys
import time
from pathlib import Path

import pytest

from flexmeter_host.aggregator.config import load_config
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.service import running
from flexmeter_host.field.commissioning import board_site
from flexmeter_host.field.pilot.authority import new_authority
from flexmeter_host.field.provisioning.session import Session
from flexmeter_host.sim.board import BoardOptions, VirtualBoard
from support import peers
from support.boards import bundle_file, provision
from support.cli import flexmeter
from support.modbus_peer import device, serving
from support.secure_broker import PilotBroker, new_pilot

pytestmark = pytest.mark.long

GATEWAY = Path(sys.executable).with_name("flexmeter-gateway")
NIBE = {1: [0xFFB5], 116: [215], 1100: [1], 2166: [1500, 0], 3823: [5000, 0]}
WIFI = ("--wifi-ssid", "Cellar", "--wifi-password", "open sesame")
CHAIN = ("tls", "broker", "aggregator")


class World:
    def __init__(self, pilot, broker):
        self.pilot, self.broker = pilot, broker
        self.server = load_config(pilot / "aggregator.json")

    def config(self, folder, home, **mqtt):
        config = json.loads((self.pilot / "homes" / f"{home}.json").read_text())
        config["mqtt"] |= mqtt
        config["buses"]["lan1"]["timeout_ms"] = 3000
        path = folder / "gateway.json"
        path.write_text(json.dumps(config | {"trust_clock": True, "data_dir": "data"}))
        return path

    @contextlib.contextmanager
    def aggregator(self, ahead_s=0):
        clock = lambda: time.time() + ahead_s  # noqa: E731
        with Database(self.server.database, clock) as db, running(self.server, db):
            yield


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    pilot = new_pilot(tmp_path_factory.mktemp("doctor") / "pilot")
    with serving("tcp", [device(1, NIBE)]) as bus:
        pump = ("--pilot", pilot, "--pump", "nibe-s", "--pump-host", f"127.0.0.1:{bus['port']}")
        for home in ("pi", "board", "retired"):
            assert flexmeter("enrol", home, *pump, *WIFI).returncode == 0
        flexmeter("homes", "retire", "retired", "--config", pilot / "aggregator.json")
        with PilotBroker(pilot) as broker:
            yield World(pilot, broker)


@pytest.fixture(autouse=True)
def _records_go_to_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def doctor(*flags):
    """Each check's status with its words."""
    done = flexmeter("doctor", "--json", "--watch-s", 0, *flags)
    assert done.stdout, done.stderr
    record = json.loads(done.stdout)
    assert done.returncode == (record["result"] == "failed")
    return {c["check"]: f"{c['status']}: {c['detail']}. {c['next']}" for c in record["checks"]}


def assert_breaks_at(checks, link, text):
    statuses = {name: checks[name].partition(":")[0] for name in CHAIN}
    assert statuses.pop(link) == "failed" and text in checks[link], checks
    assert "failed" not in statuses.values() and checks["values"].startswith("ok"), checks


def faults():
    return (
        ({"port": peers.free_port()}, "broker", "cannot reach"),
        ({"ca": new_authority().certificate}, "tls", "not from this home's authority"),
        ({"host": "localhost"}, "tls", "does not name mqtt.host"),
        ({"password": "wrong"}, "broker", "reloaded after enrolling"),
    )


def test_the_pis_own_command_passes_and_its_record_has_no_secret(world, tmp_path):
    path = world.config(tmp_path, "pi")
    command = [GATEWAY, "doctor", "--config", path, "--watch-s", "0", "--display", "pump=1480"]
    with world.aggregator():
        done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0 and "pi passed. The record is in" in done.stdout, done
    text = next(tmp_path.glob("commissioning-pi-*.json")).read_text()
    record, config = json.loads(text), json.loads(path.read_text())
    assert [c["check"] for c in record["checks"] if c["status"] != "ok"] == ["wifi"]
    assert (record["devices"][0]["readings"]["power_w"], record["devices"][0]["display_w"]) == (
        1500,
        1480,
    )
    for secret in (config["mqtt"]["password"], config["update_key"], "sesame"):
        assert secret not in text + done.stdout + done.stderr
    assert not (tmp_path / "data").exists()


def test_each_broken_link_is_named_on_linux(world, tmp_path):
    for mqtt, link, text in faults():
        assert_breaks_at(doctor("--config", world.config(tmp_path, "pi", **mqtt)), link, text)
    checks = doctor("--config", world.config(tmp_path, "pi"), "--timeout-s", 1)
    assert_breaks_at(checks, "aggregator", "no answer in 1 s")
    with world.aggregator(ahead_s=3600):
        checks = doctor("--config", world.config(tmp_path, "pi"))
        assert_breaks_at(checks, "aggregator", "s behind its own")
        checks = doctor("--config", world.config(tmp_path, "retired"))
        assert_breaks_at(checks, "aggregator", "has retired")
    assert len(list(tmp_path.glob("commissioning-*.json"))) == 7


def test_an_unsynchronised_clock_fails(world, tmp_path, monkeypatch):
    monkeypatch.setattr("flexmeter_gateway.ports.linux.clock.is_synchronised", lambda: False)
    path = world.config(tmp_path, "pi", password="wrong")
    path.write_text(path.read_text().replace('"trust_clock": true', '"trust_clock": false'))
    assert doctor("--config", path)["clock"].startswith("failed: not synchronised")


def test_bad_flags_are_refused_before_any_check(world, tmp_path):
    path = world.config(tmp_path, "pi")
    for flags, text in (
        (["--display", "meter=5"], "--display: must be like pump=1500"),
        (["--display", "pump=nan"], "--display: must be like"),
        (["--record", path], "exists; name a new file"),
        (["--record", tmp_path / "no" / "r.json"], "cannot write in"),
        (["--watch-s", 9999], "--watch-s: must be from"),
        (["--port", tmp_path / "tty"], "not both"),
    ):
        done = flexmeter("doctor", "--config", path, *flags)
        assert (done.returncode, done.stdout) == (2, "") and text in done.stderr, done.stderr


@pytest.fixture(scope="module")
def flash(world, tmp_path_factory):
    """The file system of a provisioned board."""
    peers.micropython()
    folder = tmp_path_factory.mktemp("flash")
    with VirtualBoard(folder / "tty", BoardOptions(flash=folder / "flash")) as board:
        blank = flexmeter("doctor", "--port", board.port, "--record", folder / "record")
        assert blank.returncode == 1 and "run `flexmeter provision`" in blank.stderr
        done = provision(board, world.config(folder, "board"), bundle_file(folder))
        assert done.returncode == 0, done.stderr
    return folder / "flash"


def test_each_broken_link_is_named_on_a_board(world, flash, tmp_path):
    with (
        VirtualBoard(tmp_path / "tty", BoardOptions(flash=flash)) as board,
        pytest.MonkeyPatch.context() as patch,
    ):
        # Each fault goes in as the board's configuration is read, which saves provisioning it.
        load = board_site.load_config
        for mqtt, link, text in faults():

            def faulty(*given, mqtt=mqtt, **named):
                config = load(*given, **named)
                return config | {"mqtt": config["mqtt"] | mqtt}

            patch.setattr(board_site, "load_config", faulty)
            checks = doctor("--port", board.port)
            assert_breaks_at(checks, link, text)
        assert checks["wifi"].startswith("ok") and checks["clock"].startswith("ok")
        assert "watchdog" not in board.resets
        assert (
            json.loads(flexmeter("status", "--port", board.port, "--json").stdout)["home"]
            == "board"
        )
        with Session(board.port) as session:
            session.run(
                "__import__('flexmeter_mount').mount('/' + json.load(open('/current'))['bundle'])"
            )
            assert "doctor" not in session.value("os.listdir('/b/flexmeter_gateway')")


def test_a_board_out_of_range_skips_what_needs_wifi(flash, tmp_path, monkeypatch):
    monkeypatch.setattr(board_site, "_JOIN_S", 0)
    with VirtualBoard(tmp_path / "tty", BoardOptions(flash=flash, offline=True)) as board:
        checks = doctor("--port", board.port)
    assert checks["wifi"].startswith("failed: cannot join 'Cellar'") and "2.4 GHz" in checks["wifi"]
    assert {checks[name] for name in ("clock", *CHAIN)} == {"skipped: needs Wi-Fi. "}
