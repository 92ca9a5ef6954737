"""Writes a past to a board, or to the data folder of a Linux gateway."""

import os
import time
from collections.abc import Callable
from pathlib import Path

from flexmeter.checks import is_name
from flexmeter_gateway.ports.linux.status import is_running
from flexmeter_gateway.store.disk import Disk
from flexmeter_gateway.store.owner import OWNER_FILE
from flexmeter_gateway.store.records import payload_at
from flexmeter_host.errors import InputError
from flexmeter_host.field.history.merging import KINDS, Merged, merge
from flexmeter_host.field.history.past import Past
from flexmeter_host.field.provisioning.install import make_room
from flexmeter_host.field.provisioning.installation import DATA_DIR, Installation
from flexmeter_host.field.provisioning.session import Session

_BLOCK_BYTES = 4096


def import_to_board(board: Session, past: Past, say: Callable[[str], None]) -> Merged:
    """A pulled cable leaves each file old or new, and running it again finishes it."""
    found = Installation(board)
    names = [name for name in found.data_names if is_name(name) and name.startswith(KINDS)]
    files = {name: board.read(f"{DATA_DIR}/{name}") for name in names}
    merged = merge(files, past, int(time.time()))
    growth = [_blocks(data) - _blocks(files.get(name, b"")) for name, data in merged.files.items()]
    make_room(board, sum(growth) * _BLOCK_BYTES, say)
    if DATA_DIR[1:] not in found.names:
        board.run(f"os.mkdir({DATA_DIR!r})")
    say(f"copying {len(merged.files)} files of history")
    for name, data in merged.files.items():
        board.write(f"{DATA_DIR}/{name}", data)
    return merged


def owner_of(folder: Path) -> str:
    """The home whose data is in the folder of a stopped Linux gateway."""
    owner = payload_at(Disk(str(folder)), OWNER_FILE, 0) if folder.is_dir() else None
    if owner is None:
        raise InputError(f"{folder}: is not a gateway's data folder; start the gateway once first")
    if is_running(str(folder)):
        raise InputError(f"a gateway is running on {folder}; stop it, and start it afterwards")
    return owner.decode(errors="replace")


def import_to_folder(folder: Path, past: Past) -> Merged:
    disk, owner = Disk(str(folder)), folder.stat()
    files = {name: disk.read(name) for kind in KINDS for name in disk.names(kind)}
    merged = merge(files, past, int(time.time()))
    for name, data in merged.files.items():
        draft = folder / "new"
        draft.unlink(missing_ok=True)  # root may be writing, so no link there is followed
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
            if os.name == "posix" and os.geteuid() == 0:  # the service goes on writing to it
                os.fchown(file.fileno(), owner.st_uid, owner.st_gid)
        draft.replace(folder / name)
    return merged


def _blocks(data: bytes) -> int:
    return -(-len(data) // _BLOCK_BYTES)
