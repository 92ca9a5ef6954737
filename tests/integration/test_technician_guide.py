"""From a blank virtual board to an event's report, by the commands of docs/technician.md."""

import contextlib
import csv
import io
import json
import re
import shlex
import subprocess
import time
from pathlib import Path

import pytest

from flexmeter.units import SLOT_S
from flexmeter_host.field.flashing import pico
from flexmeter_host.files import iso_stamp
from flexmeter_host.sim.board import BoardOptions, VirtualBoard
from support import peers
from support.boards import reuse_program
from support.cli import FLEXMETER, flexmeter
from support.firmware_files import pico_drive, uf2
from support.paths import ROOT

pytestmark = pytest.mark.long

ANSWERS = {"enrol": "the Wi-Fi password\n", "flash": "yes\n"}


def guide_commands(in_this_test):
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/technician.md").read_text(), re.S)
    lines = "".join(blocks).splitlines()
    return [[in_this_test.get(word, word) for word in shlex.split(line)] for line in lines]


def catch_up(board):
    """The board began in the past, so that the test need not wait for a quarter of an hour."""
    while (behind_s := time.time() - board.now_s()) > 45:
        board.set_speed(min(behind_s / 4, 400))
        board.wait(0.05)
    board.set_speed(1)


def test_the_guide_leads_from_a_blank_board_to_a_report(tmp_path, monkeypatch):
    peers.micropython()
    programs = {"mosquitto": [peers.program("mosquitto")], "flexmeter": FLEXMETER}
    reuse_program(monkeypatch)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pico, "_MOUNTS", (f"{tmp_path}/media/*",))
    Path("RPI_PICO_W.uf2").write_bytes(uf2())
    start_s = int(time.time() - 120) // SLOT_S * SLOT_S - SLOT_S
    options = BoardOptions(clock_offset_s=start_s - 400 - int(time.time()))
    homes_port, aggregator_port, web_port = (peers.free_port() for _ in range(3))
    more_flags = {
        "pilot": ["--port", homes_port, "--aggregator-port", aggregator_port],
        "serve": ["--port", web_port],
        "scan": ["--units", "1-2", "--timeout-ms", 3000],  # a busy computer answers late
    }
    commands = guide_commands(
        {
            "broker.example.org": "127.0.0.1",
            "/dev/ttyACM0": str(tmp_path / "tty"),
            "2027-01-11 14:00": iso_stamp(start_s),
            "2027-01-11 14:15": iso_stamp(start_s + SLOT_S),
        }
    )
    printed = {}
    with contextlib.ExitStack() as stack:
        stack.enter_context(pico_drive(tmp_path / "media" / "RPI-RP2"))
        for program, name, *words in commands:
            arguments = [name, *(w for w in words if w != "&"), *more_flags.get(name, ())]
            if "&" in words:
                command = [*programs[program], *arguments]
                stack.enter_context(peers.running(command, stdin=subprocess.DEVNULL))
                port = web_port if name == "serve" else aggregator_port
                peers.wait_for(lambda port=port: peers.is_listening(port), program, 120)
                continue
            assert program == "flexmeter"
            done = flexmeter(*arguments, stdin=ANSWERS.get(name, ""))
            assert done.returncode == 0, f"{arguments}\n{done.stdout}{done.stderr}"
            printed[name] = done.stdout
            if name == "flash":
                board = stack.enter_context(VirtualBoard(tmp_path / "tty", options))
            elif name == "provision":
                catch_up(board)

        def reported():
            rows = csv.DictReader(io.StringIO(flexmeter(*commands[-1][1:]).stdout))
            time.sleep(0.3)
            return [row for row in rows if row["actual_kwh"]]

        (report,) = peers.wait_for(reported, "the report", 120)
        assert "watchdog" not in board.resets

    assert "--house-meter eastron-sdm630" in printed["scan"] and "nibe-s" in printed["scan"]
    record = json.loads(next(tmp_path.glob("commissioning-home-001-*.json")).read_text())
    passed = {check["check"] for check in record["checks"] if check["status"] == "ok"}
    assert passed >= {"wifi", "bus", "clock", "tls", "broker", "aggregator"}
    assert (report["home"], report["status"]) == ("home-001", "not_enough_days")
    truth = board.house.record()
    truth_kwh = truth.heat_pump_w[(start_s - truth.start_s) // SLOT_S] / 4000
    assert float(report["actual_kwh"]) == pytest.approx(truth_kwh, abs=0.02)
