"""Installs the gateway as a systemd service, or upgrades it. It never writes in the data folder."""

import json
import os
import shutil
from collections.abc import Callable
from pathlib import Path

from flexmeter.checks import Invalid
from flexmeter_gateway.ports.linux.files import read_config
from flexmeter_gateway.ports.linux.link import tls_context
from flexmeter_gateway.ports.linux.release import UNIT, find_python, make_release
from flexmeter_gateway.ports.linux.standalone import read_standalone
from flexmeter_gateway.ports.linux.systemd import (
    CONFIG,
    DATA_DIR,
    NAME,
    PROGRAM_DIR,
    Failed,
    Systemd,
    run,
)
from flexmeter_gateway.store.owner import OWNER_FILE
from flexmeter_gateway.store.records import HEAD_BYTES, pack


def install(system: Systemd, config_path: Path | None, tell: Callable[[str], None]) -> str:
    """Gives the home. Without `config_path`, the installed configuration stays.

    Where the new service does not start, the one before it is put back.
    """
    installed = system.path(CONFIG)
    if config_path is None and not installed.exists():
        raise Invalid("--config: is needed the first time; `flexmeter enrol` makes the file")
    home, config = _service_config(config_path or installed)
    if config_path is None:  # any change to it would end the configuration that an update sent
        config = installed.read_bytes()
    _check_owner(system.path(DATA_DIR), home)
    python = find_python()
    mask = os.umask(0o022)
    try:
        tell(f"Copying the program to {system.path(PROGRAM_DIR)}")
        release = make_release(system.path(PROGRAM_DIR) / "releases", python)
        run(python, "-IS", release / NAME, "--config", config_path or installed, "--check")
        if any(device.get("pins") for device in json.loads(config)["devices"]):
            _check_binding(python, release)
        tell(f"Setting up the user and service {NAME}")
        _switch_or_go_back(system, release, config, system.add_user(), tell)
        _link_command(system)
    finally:
        os.umask(mask)
    return home


def _service_config(path: Path) -> tuple[str, bytes]:
    """The home, and its configuration made to stand alone in another folder."""
    checked = read_config(path)
    if checked["data_dir"] not in (None, DATA_DIR):
        raise Invalid(
            f"{path}: data_dir: the service keeps its data in {DATA_DIR}; move any that there is "
            "there, and remove the key"
        )
    if checked["mqtt"]["ca"]:
        tls_context(checked["mqtt"]["ca"])
    given = read_standalone(path, board=False)
    return checked["home"], json.dumps(given | {"data_dir": DATA_DIR}, indent=2).encode() + b"\n"


def _check_binding(python: str, release: Path) -> None:
    script = "import sys; sys.path.insert(0, sys.argv[1]); import gpiod.line"
    try:
        run(python, "-IS", "-c", script, release / "lib")
    except Failed:
        raise Invalid(
            f"pins need libgpiod's binding for {python}; make the virtual environment with that "
            "Python, and run `pip install '.[gpio]'`"
        ) from None


def _check_owner(data_dir: Path, home: str) -> None:
    path = data_dir / OWNER_FILE
    record = path.read_bytes() if path.is_file() else b""
    owner = record[HEAD_BYTES:]
    if owner and pack(owner) == record and owner != home.encode():
        raise Invalid(
            f"{data_dir} holds the data of {owner.decode(errors='replace')!r}, not of {home}; "
            "stop the service and move that folder away first"
        )


def _switch_or_go_back(
    system: Systemd, release: Path, config: bytes, group: int, tell: Callable[[str], None]
) -> None:
    current, installed = system.path(PROGRAM_DIR) / "current", system.path(CONFIG)
    before = None
    if (current / "lib" / UNIT).is_file() and installed.is_file():
        before = current.resolve(), installed.read_bytes()
    _switch(system, release, config, group)
    system.enable()
    try:
        system.restart()
    except Failed as error:
        cure = f"see `journalctl -u {NAME}`"
        if before is None or before == (release, config):
            raise Failed(f"the service did not start ({error}); {cure}") from None
        tell("It did not start; going back")
        _switch(system, *before, group)
        system.restart()
        raise Failed(f"the new gateway did not start, so the old one runs again; {cure}") from None
    if before is None or before[0] != release:
        for old in set(release.parent.iterdir()) - {release, before and before[0]}:
            shutil.rmtree(old)


def _switch(system: Systemd, release: Path, config: bytes, group: int) -> None:
    os.sync()  # so that after a power cut, the link never leads to half a copy
    _replace(system.path(CONFIG), config, 0o640, group)
    unit = (release / "lib" / UNIT).read_bytes()
    _replace(system.path(f"/etc/systemd/system/{NAME}.service"), unit, 0o644, -1)
    draft = release.parent.with_name("current.new")
    draft.unlink(missing_ok=True)
    draft.symlink_to(release.relative_to(draft.parent))
    draft.replace(draft.with_name("current"))


def _replace(path: Path, data: bytes, mode: int, group: int) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.new")
    draft.unlink(missing_ok=True)
    with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
        file.write(data)
        file.flush()
        os.fchown(file.fileno(), -1, group)
        os.fchmod(file.fileno(), mode)
        os.fsync(file.fileno())
    draft.replace(path)


def _link_command(system: Systemd) -> None:
    """So that sudo finds it. One that pip has put there is left alone."""
    command = system.path(f"/usr/local/bin/{NAME}")
    if not os.path.lexists(command):
        command.parent.mkdir(parents=True, exist_ok=True)
        command.symlink_to(f"{PROGRAM_DIR}/current/{NAME}")
