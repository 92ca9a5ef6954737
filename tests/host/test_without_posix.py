"""Commands on a Python without the calls that Windows lacks. We have no Windows to run them on."""

import os
import subprocess

import pytest

from flexmeter_host.resources import deploy_file
from support.cli import FLEXMETER
from support.paths import ROOT


def run(*arguments):
    environment = os.environ | {"PYTHONPATH": str(ROOT / "tests/support/windows")}
    command = [*FLEXMETER, *map(str, arguments)]
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)


def test_status_says_that_no_gateway_runs_here():
    done = run("status", "--config", deploy_file("gateway.example.json"))
    assert done.returncode == 2 and "no gateway can run on this system" in done.stderr


def test_replay(tmp_path):
    times = [f"2022-03-{1 + n // 96:02}T{n % 96 // 4:02}:{n % 4 * 15:02}Z" for n in range(11 * 96)]
    rows = [f"{time},{200 if '03-10T17' in time else 1000}" for time in times]
    (tmp_path / "load.csv").write_text("\n".join(["time,a", *rows]))
    events = "event,start,end,direction\ne,2022-03-10T17:00Z,2022-03-10T18:00Z,decrease\n"
    (tmp_path / "events.csv").write_text(events)
    files = tmp_path / "load.csv", "--events", tmp_path / "events.csv"
    done = run("replay", *files, "--home", "a", "--unit", "W", "--tz", "UTC")
    assert done.returncode == 0 and ",0.800," in done.stdout, done.stdout + done.stderr


@pytest.mark.long
def test_demo():
    done = run("demo", "--exit", "--homes", 2, "--history-weeks", 2)
    assert done.returncode == 0 and "thermal" in done.stdout, done.stderr
