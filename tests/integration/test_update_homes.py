"""`flexmeter update` to a virtual board and a Linux gateway, over TLS on real Mosquitto."""

import csv
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

from flexmeter.messages import down_topic, encode
from flexmeter_gateway.updates.linux import config_in_force
from flexmeter_host.aggregator.config import load_config
from flexmeter_host.field.board.bundle import read_bundle
from flexmeter_host.field.pilot.folder import Pilot
from flexmeter_host.field.updates.delivery import Terms
from flexmeter_host.field.updates.parcels import parcel_for
from flexmeter_host.field.updates.rollout import roll_out
from support import peers
from support.boards import bundle_file, config_file, files_of, health_of, provision, virtual_board
from support.cli import flexmeter
from support.secure_broker import SecureBroker, password_of
from support.updating import KEY, name_of

pytestmark = pytest.mark.long

GATEWAY = Path(sys.executable).with_name("flexmeter-gateway")
SPEED = 5  # which leaves a trial two minutes


class Site:
    def __init__(self, folder, broker):
        self.folder, self.broker, self.pilot = folder, broker, Pilot(folder / "pilot")
        (self.pilot.path / "homes").mkdir(parents=True)
        login = {"ca": str(folder / "ca.crt"), "password": password_of("aggregator")}
        server = {"broker": {"host": "127.0.0.1", "port": broker.aggregator_port, **login}}
        self.pilot.aggregator_path.write_text(json.dumps(server))

    def configure(self, home="h1", **changes):
        usual = {"home": home, "update_key": KEY, "mqtt": self.broker.mqtt_settings(home)}
        usual["buses"] = {"rs485": {"type": "rtu", "serial": str(self.folder / "no-bus")}}
        return config_file(self.pilot.path / "homes", **usual | changes)

    def update(self, *arguments):
        done = flexmeter("update", *arguments, "--pilot", self.pilot.path)
        rows = list(csv.reader(done.stdout.splitlines()))[1:]
        assert rows, done.stderr
        assert done.returncode == any(
            r[1] not in ("installed", "unchanged", "skipped") for r in rows
        )
        return {home: f"{result} {detail}".strip() for home, result, detail in rows}

    @contextmanager
    def sending(self, bundle=None, **terms):
        """An update of h1 that goes on while the test looks at the board."""
        parcel = parcel_for(self.pilot, "h1", bundle and read_bundle(bundle))
        server = load_config(self.pilot.aggregator_path)
        with ThreadPoolExecutor(1) as pool:
            yield pool.submit(roll_out, server, [parcel], Terms(**terms))

    @contextmanager
    def board(self, **changes):
        with virtual_board(self.folder, speed=SPEED) as board:
            done = provision(board, self.configure(**changes), bundle_file(self.folder))
            assert done.returncode == 0, done.stderr
            yield board

    @contextmanager
    def linux(self, path):
        with peers.running([GATEWAY, "--config", path], stderr=subprocess.DEVNULL) as process:
            peers.wait_for(lambda: flexmeter("status", "--config", path).returncode == 0)
            yield process

    def install_on_linux(self):
        path = self.folder / "gateway.json"
        path.write_text(self.configure("h2", data_dir="data", trust_clock=True).read_text())
        return path


@pytest.fixture
def site(tmp_path):
    with SecureBroker(tmp_path, homes=("h1", "h2", "h3")) as broker:
        yield Site(tmp_path, broker)


def linux_health(path):
    return json.loads(flexmeter("status", "--config", path, "--json").stdout)


def test_all_homes_get_their_configuration_and_boards_a_bundle(site, tmp_path):
    installed = site.install_on_linux()
    with site.board() as board, site.linux(installed) as gateway:
        for home in ("h1", "h2"):
            site.configure(home, share_intervals=True, trust_clock=True)
        results = site.update("config", "--all")
        assert results["h1"] == "installed"
        assert results["h2"] == "installed no answer yet from its pump, meter"
        assert health_of(board)["share_intervals"] and linux_health(installed)["share_intervals"]
        assert site.update("config", "h1", "h2") == {"h1": "unchanged", "h2": "unchanged"}

        later = bundle_file(tmp_path, "99.0.0")
        results = site.update("bundle", "--all", "--bundle", later)
        assert results["h1"] == "installed" and results["h2"].startswith("skipped")
        older = bundle_file(tmp_path, "0.0.1")
        assert "--downgrade" in site.update("bundle", "h1", "--bundle", older)["h1"]
        assert "watchdog" not in board.resets and "hard" not in board.resets
        board.power_cycle()
        health = health_of(board)
        assert health["bundle"] == name_of("bundle", later.read_bytes())
        assert health["share_intervals"] and not health["faults"]["last"]
        gateway.terminate()
        assert gateway.wait(60) == 0
    assert config_in_force(installed)["share_intervals"]
    installed.write_text(installed.read_text() + "\n")
    assert not config_in_force(installed)["share_intervals"], "an edit on site has the last word"


def test_a_board_that_cannot_reach_the_broker_or_crashes_goes_back(site, tmp_path):
    with site.board() as board:
        before, starts = health_of(board)["bundle"], len(board.resets)
        site.configure(mqtt=site.broker.mqtt_settings() | {"password": "wrong"}, poll_s=60)
        with site.sending() as sent:
            peers.wait_for(lambda: len(board.resets) > starts, "the switch")
            tried_s = board.now_s()
            peers.wait_for(lambda: "refused" in str(health_of(board)["broker_error"]))
            board.set_speed(300)
            peers.wait_for(lambda: len(board.resets) > starts + 1, "the rollback", 120)
            board.set_speed(SPEED)
            assert board.now_s() - tried_s > 500
        assert sent.result()[0].result == "rolled_back"

        crashing = bundle_file(tmp_path, "0.3.0", "raise ValueError('a bug')")
        result = site.update("bundle", "h1", "--bundle", crashing)["h1"]
        assert result.startswith("rolled_back ValueError: a bug")
        assert health_of(board)["bundle"] == before
        assert [name for name in files_of(board)[0] if name.startswith("bundle-")] == [before]


def test_the_pump_is_normal_while_a_bundle_that_hangs_is_on_trial(site, tmp_path):
    control = {"enabled": True, "min_run_s": 0, "min_rest_s": 0}
    with site.board(control=control) as board:
        start_s = board.now_s() // 900 * 900
        event = {"event": "e1", "rev": 1, "start": start_s, "end": start_s + 7200}
        peers.wait_for(lambda: health_of(board)["online"])
        with site.broker.client("aggregator", "flexmeter/v1/+/up/receipt") as aggregator:
            aggregator.publish(down_topic("h1", "event"), encode(event | {"direction": "decrease"}))
            peers.wait_for(lambda: board.house.request == "decrease", "the request")

        hanging = bundle_file(tmp_path, "0.3.0", "import time\nwhile True: time.sleep(1)")
        starts = len(board.resets)
        with site.sending(hanging, now=True) as sent:
            peers.wait_for(lambda: len(board.resets) > starts, "the switch", 180)
            assert board.house.request is None
        assert sent.result()[0].result == "rolled_back" and "watchdog" in board.resets


def test_linux_goes_back_from_a_configuration_that_does_not_start(site, tmp_path):
    installed = site.install_on_linux()
    with site.linux(installed) as gateway:
        site.configure("h2", buses={"rs485": {"type": "rtu", "uart": 0}})  # a board's
        result = site.update("config", "h2")["h2"]
        assert result.startswith("rolled_back") and "serial: is missing" in result
        assert gateway.poll() is None and linux_health(installed)["online"]

        site.configure("h2", update_key="f" * 64)
        assert site.update("config", "h2")["h2"].startswith("refused it has another update_key")
        done = flexmeter("pull", "--config", installed, "--output", tmp_path / "out")
        assert done.returncode == 0 and (tmp_path / "out/load.csv").read_text() == "start,h2\n"


def test_a_home_that_is_offline_is_named(site):
    site.configure("h3")
    assert site.update("config", "h3", "--wait-s", 1)["h3"].startswith("no_answer")
