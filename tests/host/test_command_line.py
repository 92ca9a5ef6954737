"""What holds for every command."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from flexmeter_host.cli.app import USERS
from support.cli import FLEXMETER, flexmeter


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


def test_help_lists_every_command_under_those_who_use_it():
    shown = flexmeter("--help").stdout
    assert re.findall(r"╭─ (.+?) ─", shown) == ["Options", *USERS]
    technicians = shown.partition("For technicians")[2].partition("╰")[0]
    assert {"provision", "revoke", "pilot"} <= set(re.findall(r"│ (\S+)", technicians))


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("ba", {"backtest", "baseline", "backup"}),
        ("fleet cl", {"clusters"}),
        ("baseline load.csv --meth", {"--method"}),
        ("baseline load.csv --method th", {"thermal"}),
    ],
)
def test_bash_completes(typed, offered):
    program = Path(sys.executable).with_name("flexmeter")
    script = f"""
        eval "$(_FLEXMETER_COMPLETE=source_bash {shlex.quote(str(program))})"
        COMP_WORDS=(flexmeter {typed}); COMP_CWORD={len(typed.split())}
        _flexmeter_completion {shlex.quote(str(program))}; echo "${{COMPREPLY[@]}}"
    """
    assert set(subprocess.check_output(["bash", "-c", script], text=True).split()) == offered
