"""`flexmeter rotate` on a virtual board and a Linux gateway, through the pilot's own Mosquitto."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from support import peers
from support.boards import bundle_file, health_of, provision, virtual_board
from support.cli import flexmeter
from support.secure_broker import PilotBroker, new_pilot

pytestmark = pytest.mark.long

GATEWAY = Path(sys.executable).with_name("flexmeter-gateway")


def test_homes_come_back_with_new_credentials_and_the_old_ones_are_worthless(tmp_path):
    pilot = new_pilot(tmp_path / "pilot")

    def run(*words):
        done = flexmeter(*words, "--pilot", pilot)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def filed(home):
        return json.loads((pilot / "homes" / f"{home}.json").read_text())

    run("enrol", "board", "--house-meter", "eastron-sdm630", "--baud", 9600)
    run("enrol", "pi", "--house-meter", "eastron-sdm630", "--serial", tmp_path / "no-bus")
    before = {home: filed(home) for home in ("board", "pi")}
    installed = tmp_path / "gateway.json"
    installed.write_text(json.dumps(before["pi"] | {"data_dir": "data"}))
    with (
        PilotBroker(pilot) as broker,
        virtual_board(tmp_path, speed=5) as board,
        peers.running([GATEWAY, "--config", installed], stderr=subprocess.DEVNULL),
    ):
        done = provision(board, pilot / "homes" / "board.json", bundle_file(tmp_path))
        assert done.returncode == 0, done.stderr
        assert run("rotate", "--all").split() == [
            "home,result,detail",
            "board,installed,",
            "pi,installed,",
        ]
        for home, old in before.items():
            assert not broker.admits(home, old["mqtt"]["password"])
            assert filed(home)["update_key"] != old["update_key"]
        board.power_cycle()
        assert run("update", "config", "--all").count("unchanged") == 2
        assert health_of(board)["broker_error"] is None
