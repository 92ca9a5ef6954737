"""What holds for every command."""

import os
import subprocess

from support.cli import FLEXMETER


def test_results_are_utf_8_in_any_locale(tmp_path):
    load, events = tmp_path / "load.csv", tmp_path / "events.csv"
    load.write_text("start,Dvořák\n2022-01-03T00:00Z,8\n2022-01-03T00:15Z,8\n", encoding="utf-8")
    events.write_text("id,start,end,direction\ne,2022-01-03T00:00Z,2022-01-03T00:30Z,decrease\n")
    done = subprocess.run(
        [*FLEXMETER, "baseline", load, "--events", events, "--tz", "UTC"],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
    )
    assert done.stdout.decode().splitlines()[1].startswith("Dvořák,e,not_enough_days")
