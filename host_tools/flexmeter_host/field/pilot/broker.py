"""Starts the pilot's Mosquitto, and has a running one follow the pilot's folder.

Invariants:
- It is never reloaded unless it can read its files: it would then throw every home off.
- A reload has succeeded only when the broker has shown it, by a login and by its certificate.
- Nothing is written to a folder that holds another pilot's files.
"""

import os
import re
import shutil
import signal
import ssl
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Literal, NoReturn

from flexmeter_host.errors import Failure, InputError
from flexmeter_host.field.pilot.folder import CHECK_USER, Pilot, read_object, write_private
from flexmeter_host.field.pilot.passwords import new_password, password_line
from flexmeter_host.field.pilot.running_broker import Listener, RunningBroker, find_broker

State = Literal["reloaded", "not_running", "out_of_reach", "refuses"]
"""`refuses` is a broker that could not be reloaded from here, but lets no revoked home in."""

_CHANGING = ("homes.passwd", "broker.crt", "broker.key")
_FIXED = ("ca.crt", "aggregator.passwd", "homes.acl", "aggregator.acl", "mosquitto.conf")
_OPEN_FILES = 200_000
_RELOAD_S = 30
_LAST_REVOKED = 50


def run(pilot: Pilot) -> NoReturn:
    """This process becomes Mosquitto, with room for a connection from every home."""
    program = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}{os.pathsep}/usr/sbin")
    if program is None or os.name != "posix":
        raise Failure("this needs Mosquitto 2 on Linux or macOS; install it")
    with pilot.locked():
        if find_broker(pilot.settings()["port"], pilot.path / "ca.crt"):
            raise Failure("the pilot's broker runs already; see `flexmeter pilot reload`")
        folder = _live_folder(pilot)
        if not (folder / "ca.crt").exists():
            _make_live_folder(folder)
        elif not _is_ours(pilot, folder):
            raise InputError(f"{folder}: holds another pilot's files; move them away")
        _copy_files(pilot, folder)
        write_private({pilot.pid_path: f"{os.getpid()}\n"})
    _raise_open_files(len(pilot.homes()))
    owner = folder.stat()
    if os.geteuid() == 0 and owner.st_uid != 0:  # or it would become a user who cannot read them
        os.setgroups([])
        os.setgid(owner.st_gid)
        os.setuid(owner.st_uid)
    os.execv(program, [program, "-c", str(folder / "mosquitto.conf")])


def follow(pilot: Pilot, *, only_our_own: bool = False) -> State:
    """Gives the broker the pilot's present passwords and certificate.

    With `only_our_own`, a broker that `run` did not start gets the files, but is not reloaded.
    """
    with pilot.locked():
        folder = _live_folder(pilot)
        if not _is_ours(pilot, folder):
            return "out_of_reach"
        _copy_files(pilot, folder)
        started = pilot.pid_path.read_text().strip() if pilot.pid_path.exists() else None
        if only_our_own and started is None:
            return "out_of_reach"
        broker = find_broker(pilot.settings()["port"], pilot.path / "ca.crt")
        if broker is None:
            return "not_running"
        if only_our_own and started != str(broker.pid):
            return "out_of_reach"
        _reload(broker, folder)
    return "reloaded"


def shut_out(pilot: Pilot, revoked: Sequence[Path] | None = None) -> State:
    """As `follow`. It fails unless those revoked homes, by default the latest, cannot connect."""
    state = follow(pilot)
    if state == "reloaded":
        return state
    if revoked is None:
        revoked = sorted(pilot.path.glob("revoked/*.json"), key=lambda path: path.stem[-16:])
    settings = pilot.settings()
    listener = Listener(settings["broker"], settings["port"], pilot.path / "ca.crt")
    cure = f"copy {pilot.passwords_path} to {_live_folder(pilot)} on the broker's machine, for "
    cure += "Mosquitto's user to read, and reload it. `flexmeter pilot reload` then checks"
    if state == "not_running":
        cure = "run `flexmeter pilot reload` as root, or as the broker's user"
    for path in revoked[-_LAST_REVOKED:]:
        config = read_object(path)
        home, password = str(config.get("home")), str(config.get("mqtt", {}).get("password"))
        admitted = listener.admits(home, password)
        if admitted is None and state == "not_running":
            return state
        if admitted is not False:
            can = "can" if admitted else "may"
            raise Failure(f"{home} is revoked here, but {can} still connect; {cure}")
    return "refuses" if revoked else state


def refuse_lost_passwords(pilot: Pilot) -> None:
    if lost := sorted(set(pilot.homes()) - set(pilot.password_lines())):
        raise InputError(
            f"{pilot.passwords_path}: lacks {len(lost)} of the enrolled homes, so a reload would "
            f"throw them off; mend it with `flexmeter enrol {lost[0]} --update`, and so on"
        )


def _reload(broker: RunningBroker, folder: Path) -> None:
    """A login that exists only for the moment shows that the broker has read this very file."""
    for path in (folder / name for name in _CHANGING + _FIXED):
        if path.exists() and not broker.can_read(path):
            if os.geteuid() == 0:
                os.chown(path, broker.uid, broker.gid)
            if not broker.can_read(path):
                raise Failure(
                    f"{path}: the broker's user cannot read it, so the broker was not reloaded; "
                    "let that user read it and its folders, and run `flexmeter pilot reload`"
                )
    passwords, password = folder / "homes.passwd", new_password()
    lines = passwords.read_text()
    write_private({passwords: f"{lines}{password_line(CHECK_USER, password)}\n"})
    try:
        os.kill(broker.pid, signal.SIGHUP)
        deadline = time.monotonic() + _RELOAD_S
        while not broker.homes.admits(CHECK_USER, password):
            if time.monotonic() > deadline:
                raise Failure(f"the broker has not taken {passwords}; see its log and its settings")
            time.sleep(0.1)
    finally:
        write_private({passwords: lines})
    shown, ours = broker.homes.certificate(), (folder / "broker.crt").read_text()
    if shown is None or ssl.PEM_cert_to_DER_cert(shown) != ssl.PEM_cert_to_DER_cert(ours):
        raise Failure("the broker has the passwords, but shows another certificate; restart it")


def _live_folder(pilot: Pilot) -> Path:
    """Where Mosquitto reads its files."""
    config = pilot.broker_path / "mosquitto.conf"
    found = re.search(r"(?m)^password_file (.+)/homes\.passwd\s*$", config.read_text())
    if found is None:
        raise InputError(f"{config}: names no password_file FOLDER/homes.passwd; put it back")
    return Path(found[1])


def _is_ours(pilot: Pilot, folder: Path) -> bool:
    try:
        return (folder / "ca.crt").read_bytes() == (pilot.path / "ca.crt").read_bytes()
    except OSError:
        return False


def _make_live_folder(folder: Path) -> None:
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    if os.geteuid() == 0:
        with suppress(LookupError):
            shutil.chown(folder, "mosquitto", "mosquitto")


def _copy_files(pilot: Pilot, folder: Path) -> None:
    """A file that the pilot never changes may have been edited there, and stays."""
    files = {}
    for name in _CHANGING + _FIXED:
        source, copy = pilot.broker_path / name, folder / name
        if not copy.exists() or (name in _CHANGING and copy.read_bytes() != source.read_bytes()):
            files[copy] = source.read_text()
    write_private(files)


def _raise_open_files(homes: int) -> None:
    """The usual 1,024 would stop Mosquitto at about 1,000 homes."""
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    most = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _OPEN_FILES)
    for limit in (most, 24_576):  # macOS has a lower ceiling than it admits to
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, limit), hard))
            soft = max(soft, limit)
            break
    if 0 < soft < homes + 100:
        raise Failure(
            f"{soft} open files are too few for {homes} homes; raise the hard limit, as "
            "deploy/flexmeter-broker.service does"
        )
