"""Writes the pins of a release, with that release's own code. With it checked out in OLD:

    PYTHONPATH=OLD/lib:OLD/gateway:OLD/host_tools:OLD/tests:tests python -m release.record OLD

The keys and passwords in the pilot's folder are made for this, and guard nothing.
"""

import json
import shutil
import sys
import tarfile
import tempfile
from datetime import date
from pathlib import Path
from unittest import mock

from flexmeter_host.board.bundle import compile_module, pack_bundle
from flexmeter_host.pilot import authority
from flexmeter_host.provisioning.install import install
from flexmeter_host.provisioning.session import Session

import flexmeter as library
from flexmeter.events import Event
from flexmeter_gateway.store.disk import Disk
from flexmeter_gateway.store.owner import claim
from flexmeter_host.aggregator import backup
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.programme import events, homes, imports, schedules
from flexmeter_host.resources import deploy_file
from release import PINS, record_names, story, surface
from support import boards, fleet
from support.cli import flexmeter

_CENTURIES_DAYS = 700 * 365
# In place of the program, whose bundle would hold third parties' libraries.
_IDLE = """
import machine, time
def run(*_):
    watchdog = machine.WDT(timeout=8000)
    while True:
        watchdog.feed()
        time.sleep_ms(100)
"""


def main(root):
    assert Path(library.__file__).is_relative_to(root), "put the release on PYTHONPATH"
    PINS.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        scratch = Path(scratch)
        facts = {
            "modules": record_names.modules(root),
            "names": record_names.names(root),
            "flags": surface.flags(),
            "routes": surface.routes(scratch),
        }
        for name, lines in facts.items():
            (PINS / f"{name}.txt").write_text("".join(f"{line}\n" for line in lines))
        for name in ("gateway", "server", "board"):
            (scratch / name).mkdir()
        sent = run_gateway(scratch / "gateway")
        answers = run_server(scratch / "server", sent)
        _write_json("messages", {"up": sent, "down": answers})
        make_pilot(scratch / "pilot")
        make_board(scratch / "board", scratch / "gateway")
        for name in ("gateway", "server", "pilot", "board"):
            _pack(scratch / name)


def run_gateway(folder):
    """Returns the first message of each kind, and each receipt and report."""
    claim(Disk(str(folder)), "h1")
    home = story.Home(folder=str(folder))
    home.fill_history(story.DAYS, story.load_w)
    for name, start in _events():
        home.send_event(start, 4, name)
    home.run_until(story.UNSENT)
    home.link.acks = False
    home.run_until(story.STOPPED)
    assert home.nibe.blocked and home.gateway.faults == {"last": None}
    sent = {}
    for kind, message in home.link.sent:
        key = (message["event"], message.get("stage")) if kind in ("receipt", "report") else None
        sent.setdefault((kind, key), (kind, message))
    return list(sent.values())


def _events():
    starts = (story.SETTLED, story.UNSENT, story.RUNNING, story.COMING)
    return zip(("settled", "unsent", "running", "coming"), starts, strict=True)


def run_server(folder, sent):
    """Returns the aggregator's answers."""
    clock, path = fleet.Clock(story.START), folder / "flexmeter.db"
    with Database(path, clock) as db:
        homes.register(db, ["h1", "h2"], groups=["north"])
        homes.register(db, ["watcher"], control=True)
        made = [Event(name, start, start + story.HOUR, "decrease") for name, start in _events()]
        events.create_many(db, made, target_kw=2)
        entries = imports.parse_entries("tue", "17:00", "19:00", "decrease", 2.5)
        schedules.add(db, "weekly", entries, "UTC", last_day=date(2022, 3, 9))
        clock.now_s = story.STOPPED
        ping = ("ping", {"home": "h1", "nonce": "n1"})
        answers = [
            (answer, message)
            for kind, each in [*sent, ping]
            for _, answer, message in fleet.deliver(db, kind, each)
        ]
        fleet.deliver(db, "health", fleet.health("stranger"))
        tariff = deploy_file("tariff-rebate.example.json")
        _run("settle", "close", "2022-03", "--tz", "UTC", "--tariff", tariff, "--database", path)
        backup.backup(db, folder / "backup.db")
    _write_json("views", {name: story.view(name, path).splitlines() for name in story.VIEWS})
    return answers


def make_pilot(folder):
    where = ("--pilot", folder)
    with mock.patch.multiple(
        authority, AUTHORITY_DAYS=_CENTURIES_DAYS, BROKER_DAYS=_CENTURIES_DAYS
    ):
        place = ("--tz", "Europe/Prague", "--holidays", "CZ")
        broker = ("--broker", "127.0.0.1", "--broker-dir", "/etc/mosquitto/flexmeter")
        _run("pilot", "init", *where, *place, *broker)
    for home in ("h1", "gone"):
        _run("enrol", home, *where, "--pump", "nibe-s", "--pump-host", "127.0.0.1:1502")
    _run("revoke", "gone", *where)


def make_board(folder, data):
    files = {name: code for name, code in boards.program().items() if name.startswith("boot/")}
    for package in ("", "/ports", "/ports/board"):
        name = f"flexmeter_gateway{package}/__init__.mpy"
        files[name] = compile_module("", name)
    files[boards.MAIN] = compile_module(_IDLE, boards.MAIN)
    with tempfile.TemporaryDirectory() as scratch:
        scratch = Path(scratch)
        config = boards.config_file(scratch, home="h1").read_bytes()
        with (
            boards.virtual_board(scratch, flash=scratch / "flash", offline=True) as board,
            Session(board.port) as session,
        ):
            install(session, pack_bundle(files), config, consent=print, say=print)
            session.run("os.mkdir('/data')")
            for path in data.iterdir():
                session.write(f"/data/{path.name}", path.read_bytes())
        shutil.copy(scratch / "flash", folder)


def _run(*arguments):
    done = flexmeter(*arguments)
    assert done.returncode == 0, done.stderr


def _write_json(name, lists):
    """One item a line."""
    parts = (
        f"{json.dumps(key)}: [\n" + ",\n".join(map(json.dumps, items)) + "\n]"
        for key, items in lists.items()
    )
    (PINS / f"{name}.json").write_text("{\n" + ",\n".join(parts) + "\n}\n")


def _pack(folder):
    with tarfile.open(PINS / f"{folder.name}.tar.xz", "w:xz") as archive:
        for path in sorted(filter(Path.is_file, folder.rglob("*"))):
            assert str(folder.parent).encode() not in path.read_bytes(), path
            member = tarfile.TarInfo(path.relative_to(folder).as_posix())
            member.size, member.mode = path.stat().st_size, path.stat().st_mode & 0o777
            with path.open("rb") as file:
                archive.addfile(member, file)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
