"""The two ways in which tests run the gateway on MicroPython's Unix port."""

import atexit
import functools
import os
import shutil
import tempfile
from pathlib import Path

from chip.emulator.firmware import built
from flexmeter_host.field.board.micropython import source_environment
from support import peers
from support.paths import ROOT, STAND_INS


def micropython_for(runtime):
    """The command and its environment.

    `micropython` runs the source. `bundle` runs a bundle's own bytes, rewritten and compiled, with
    a board's 32 bits and single precision.
    """
    if runtime == "micropython":
        return peers.micropython(), source_environment([ROOT / "tests", STAND_INS])
    path = f"{_compiled_program()}:{ROOT / 'tests'}:{STAND_INS}"
    return [built()["micropython32"]], os.environ | {"MICROPYPATH": path}


@functools.cache
def _compiled_program():
    from support.boards import program

    folder = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, folder)
    for name, data in program().items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)
    return folder
