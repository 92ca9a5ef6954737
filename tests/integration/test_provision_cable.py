"""The cable, and the power with it, is pulled at every step of provisioning."""

import functools
import json
import shutil
from contextlib import suppress

import pytest

from flexmeter_gateway.store.records import pack
from flexmeter_host.errors import Failure
from flexmeter_host.field.board.bundle import compile_module, pack_bundle
from flexmeter_host.field.provisioning.install import install
from flexmeter_host.field.provisioning.installation import Installation
from flexmeter_host.field.provisioning.session import Session
from support.boards import MAIN, program, virtual_board

pytestmark = pytest.mark.long

HISTORY = bytes(range(256)) * 20
WRITES = ("open('/part'", "_file.", "os.rename", "os.remove")


@functools.cache
def small_bundle(release):
    """The real boot files around a program that only notes which copy it is."""
    files = {name: data for name, data in program().items() if name.startswith("boot/")}
    files[MAIN] = compile_module(f"def run(*copy): print('ran', {release!r}, *copy)", MAIN)
    files["boot/main.py"] += f"# {release}".encode()
    return pack_bundle(files, release)


def put(session, release, home):
    config = json.dumps({"home": home, "release": release}).encode()
    install(session, small_bundle(release), config, lambda _: None, lambda _: None)


def pull_cable(board, after_writes, home):
    """The next command that would write breaks off half way. False if there was none."""
    with suppress(Failure), Session(board.port) as session:
        run, left = session.run, [after_writes]

        def counted(code, *arguments):
            if any(word in code for word in WRITES):
                left[0] -= 1
            if left[0] < 0:
                session.cable.send(code[: len(code) // 2].encode())
                session.cable.close()
            return run(code, *arguments)

        session.run = counted
        put(session, "2.0", home)
        return False
    return True


def started(session):
    """What `main.py` runs."""
    return session.run("exec(open('/main.py').read())").split()[-4:]


@pytest.mark.parametrize("before", ["blank", "same home", "other home"])
def test_it_can_be_provisioned_again_with_its_data_whole(before, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    start, flash = tmp_path / "start", tmp_path / "flash"
    with virtual_board(tmp_path, flash=start, flash_kib=128) as new, Session(new.port) as session:
        if before != "blank":
            put(session, "1.0", "h1")
            session.run("os.mkdir('/data')")
            session.write("/data/home", pack(b"h1"))
            session.write("/data/intervals-1", HISTORY)
    home = "h2" if before == "other home" else "h1"

    for cut in range(100):
        shutil.copy(start, flash)
        with virtual_board(tmp_path, flash=flash) as board:
            if not pull_cable(board, cut, home):
                break
            if cut % 2:  # else it has a supply of its own
                board.power_cycle()
            with Session(board.port) as session:
                if before == "same home":
                    assert started(session)[0] in ("1.0", "2.0")
                put(session, "2.0", home)
                found = Installation(session)
                assert (started(session)[0], found.home) == ("2.0", home)
                assert found.config["release"] == "2.0"
                assert not {"part", "data-old"} & set(found.names)
                if before == "same home":
                    assert session.read("/data/intervals-1") == HISTORY
                elif before == "other home":
                    assert not found.data_names
    assert 15 < cut < 99
    kept = [path.read_bytes() for path in tmp_path.glob("flexmeter/_removed/*/intervals-1")]
    assert set(kept) == ({HISTORY} if before == "other home" else set())
