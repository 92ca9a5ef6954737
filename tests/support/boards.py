"""Virtual boards and bundles for tests. The program is compiled once a process."""

import functools
import json
import subprocess
import sys

from flexmeter import __version__
from flexmeter_host.field.board.bundle import compile_module, compile_program, pack_bundle
from flexmeter_host.field.provisioning.installation import Installation
from flexmeter_host.field.provisioning.session import Session
from flexmeter_host.resources import deploy_file
from flexmeter_host.sim.board import BoardOptions, VirtualBoard
from support import peers
from support.cli import flexmeter

MAIN = "flexmeter_gateway/ports/board/main.mpy"
program = functools.cache(compile_program)


def reuse_program(monkeypatch):
    """Commands that build a bundle take the program that this process has compiled."""
    monkeypatch.setattr("flexmeter_host.field.board.bundle.compile_program", program)


def virtual_board(folder, **options):
    peers.micropython()
    return VirtualBoard(folder / "tty", BoardOptions(**options))


def bundle_file(folder, release=__version__, main=None):
    """`main` is source to run in place of the gateway."""
    files = program() | ({MAIN: compile_module(main, MAIN)} if main else {})
    path = folder / f"{release}.bundle"
    path.write_bytes(pack_bundle(files, release).data)
    return path


def config_file(folder, **changes):
    """The example, with its heat pump on RS-485 so that it needs no network."""
    config = json.loads(deploy_file("gateway.example.json").read_text())
    config["devices"][0] |= {"bus": "rs485", "unit": 2}
    del config["buses"]["lan"]
    config |= changes
    path = folder / f"{config['home']}.json"
    path.write_text(json.dumps(config))
    return path


def provision(board, config, bundle, *flags):
    return flexmeter(
        "provision", "--port", board.port, "--config", config, "--bundle", bundle, *flags
    )


def mpremote(port, *arguments):
    command = [sys.executable, "-m", "mpremote", "connect", str(port), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def health_of(board):
    done = flexmeter("status", "--port", board.port, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def files_of(board):
    """The names in its root, and the hash of each file of data."""
    with Session(board.port) as session:
        found = Installation(session)
        return found.names, {name: session.sha256(f"/data/{name}") for name in found.data_names}
