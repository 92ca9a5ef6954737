"""Installs a bundle and a configuration on a board.

Invariants:
- A file appears under its name only whole, and nothing runs it until `current` names it.
- `main.py` comes last, so a new board starts nothing until all is there.
- Nothing in the data folder is written. Only old change log gives way, as it does to the gateway.
"""

import hashlib
import json
import os
import re
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from flexmeter_gateway.store.disk import SPARE_BYTES
from flexmeter_host.errors import Failure
from flexmeter_host.field.board.bundle import Bundle
from flexmeter_host.field.provisioning.installation import DATA_DIR, Installation
from flexmeter_host.field.provisioning.memory import check_memory
from flexmeter_host.field.provisioning.pull import copy_data
from flexmeter_host.field.provisioning.session import Session
from flexmeter_host.output.document import printable

OLDEST_MICROPYTHON = (1, 23, 0)  # the first with `vfs` and `tls`
_UPDATE_RECORDS = ("trial", "trying", "failed")
_OURS = re.compile(r"(bundle|config)-[0-9a-f]{16}|part(-\d+)?|trial")
_RETIRED = "data-old"
_FOREIGN_MAIN = "main.py.before-flexmeter"

Say = Callable[[str], None]


def install(
    board: Session, bundle: Bundle, config: bytes, consent: Callable[[str], None], say: Say
) -> None:
    """`consent` is told what would be displaced, before anything is; it raises to refuse."""
    say(f"found a {board.identity} on {board.port}")
    _check_firmware(board, bundle)
    check_memory(board, config)
    found = Installation(board)
    home = json.loads(config)["home"]
    changes_home = found.home not in (None, home)
    is_foreign = "main.py" in found.names and "flexmeter_boot.mpy" not in found.names
    if changes_home:
        owner = printable(str(found.home))
        _ask(board, consent, f"the board belongs to {owner}, whose data would be taken off it")
        say(f"kept the data of {owner} in {_keep_data(board, found)}")
    elif is_foreign:
        _ask(board, consent, f"the board runs another program, which would become {_FOREIGN_MAIN}")
        board.run(f"os.rename('/main.py', '/{_FOREIGN_MAIN}')")

    # Serial numbers never go back, or an update that was overheard could be played again.
    records = [found.record(name) for name in ("current", *_UPDATE_RECORDS)]
    serials = [record["serial"] for record in records if isinstance(record.get("serial"), int)]
    before = records[0]
    names = {"bundle": _name("bundle", bundle.data), "config": _name("config", config)}
    record = {"format": 1, **names, "serial": max([int(time.time()), *serials])}
    _tidy(board, {*names.values(), before.get("bundle"), before.get("config")})
    for kind, data in (("bundle", bundle.data), ("config", config)):
        what = "the configuration" if kind == "config" else f"flexmeter {bundle.version}"
        if found.is_sound(names[kind]):
            say(f"{what} is already there")
        else:
            say(f"copying {what} ({len(data)} bytes) and checking its hash")
            make_room(board, len(data), say)
            board.write(f"/{names[kind]}", data)
    board.write("/current", json.dumps(record).encode())
    if changes_home and DATA_DIR[1:] in found.names:
        board.run(f"os.rename({DATA_DIR!r}, '/{_RETIRED}')")  # all or none of it goes
    _install_boot_files(board, bundle, say)
    _tidy(board, {*names.values(), before.get("bundle")})
    stale = {"trying", "failed", "failure"} | ({"log", "log-old"} if changes_home else set())
    for name in stale.intersection(found.names):
        board.run(f"os.remove('/{name}')")
    say("setting the clock")
    board.set_clock()


def _name(kind: str, data: bytes) -> str:
    return f"{kind}-{hashlib.sha256(data).hexdigest()[:16]}"


def _check_firmware(board: Session, bundle: Bundle) -> None:
    identity = board.identity
    if identity.version < OLDEST_MICROPYTHON or identity.mpy != bundle.manifest["mpy"]:
        raise Failure(
            f"this bundle does not run on a {identity}; write MicroPython 1.23 or a later 1.x "
            "to it with `flexmeter flash`"
        )
    missing = board.run(
        "for _name in ('deflate', 'network', 'ntptime', 'socket', 'tls', 'vfs'):\n"
        "    try: __import__(_name)\n"
        "    except ImportError: print(_name)"
    ).split()
    if missing:
        raise Failure(
            f"the board's MicroPython lacks {', '.join(missing)}; use a board with Wi-Fi, and "
            "write the firmware made for it with `flexmeter flash`"
        )


def _ask(board: Session, consent: Callable[[str], None], what: str) -> None:
    board.hold(600)
    consent(what)


def _keep_data(board: Session, found: Installation) -> Path:
    state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
    parent = state / "flexmeter" / "_removed"  # no home's id starts so
    parent.mkdir(parents=True, exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix=time.strftime("%Y-%m-%d-"), dir=parent))
    copy_data(board, found, folder)
    return folder


def _tidy(board: Session, keep: set[object]) -> None:
    """Deletes other copies, and what an update or a pulled cable left half done."""
    for name in board.value("os.listdir('/')"):
        if name == _RETIRED:
            each = f"for _name in os.listdir('/{name}'): os.remove('/{name}/' + _name)"
            board.run(f"{each}\nos.rmdir('/{name}')", 120)
        elif name not in keep and _OURS.fullmatch(name):
            board.run(f"os.remove('/{name}')")


def make_room(board: Session, needed_bytes: int, say: Say) -> None:
    def free_bytes() -> int:
        sizes = board.value("os.statvfs('/')")
        return int(sizes[1] * sizes[4]) - SPARE_BYTES

    if free_bytes() >= needed_bytes:
        return
    logs = [name for name in Installation(board).data_names if name.startswith("changes-")][:-1]
    sizes = [board.value(f"os.stat({f'{DATA_DIR}/{name}'!r})[6]") for name in logs]
    if free_bytes() + sum(sizes) >= needed_bytes:
        say("making room: the oldest change log gives way; the intervals stay")
        for name in logs:
            board.run(f"os.remove({f'{DATA_DIR}/{name}'!r})")
            if free_bytes() >= needed_bytes:
                return
    raise Failure(
        f"the board's flash lacks {needed_bytes - free_bytes()} bytes; delete files that are not "
        "flexmeter's with mpremote, or use a board with more"
    )


def _install_boot_files(board: Session, bundle: Bundle, say: Say) -> None:
    names = board.value("os.listdir('/')")
    for name, data in bundle.boot_files().items():
        if name not in names or board.sha256(f"/{name}") != hashlib.sha256(data).hexdigest():
            say(f"copying {name}")
            board.write(f"/{name}", data)
