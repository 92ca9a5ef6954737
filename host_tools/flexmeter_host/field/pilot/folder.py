"""A pilot's folder: where its files are, and how they are changed. See docs/pilot.md."""

import json
import os
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from flexmeter.checks import REQUIRED, Invalid, check
from flexmeter_gateway.ports.linux.files import read_config_text
from flexmeter_host.errors import Failure, InputError

Json = dict[str, Any]

MAX_HOLIDAYS_LENGTH = 200
_SETTINGS: dict[str, tuple[Any, ...]] = {
    "version": ((1,), REQUIRED),
    "broker": (str, REQUIRED, 1, 253),
    "port": (int, 8883, 1, 65535),
    "timezone": (str, REQUIRED, 1, 64),
    "holidays": (str, None, 2, MAX_HOLIDAYS_LENGTH),
    # False in pilots of 0.1.0, whose codes go on meaning the holidays by law.
    "days_off": (bool, False),
    "defaults": (dict, {}),
}
_LOCK_WAIT_S = 60
CHECK_USER = "_check"
"""Has a password only while a reload is checked. No home can have this name."""


class Pilot:
    """Only `settings` reads anything, so this serves for a folder that is still being made."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.settings_path = path / "pilot.json"
        self.aggregator_path = path / "aggregator.json"
        self.broker_path = path / "broker"
        self.passwords_path = self.broker_path / "homes.passwd"
        self.pid_path = path / "broker.pid"

    def home_path(self, home: str) -> Path:
        return self.path / "homes" / f"{home}.json"

    def rotation_path(self, home: str) -> Path:
        """There for as long as the home's new credentials are on their way."""
        return self.path / "rotating" / f"{home}.json"

    def homes(self) -> list[str]:
        return sorted(path.stem for path in self.path.glob("homes/*.json"))

    def settings(self) -> Json:
        if not self.settings_path.is_file():
            raise InputError(
                f"{self.path}: is not a pilot's folder; name one with --pilot, "
                "or make one with `flexmeter pilot init`"
            )
        try:
            return check(read_object(self.settings_path), _SETTINGS)
        except Invalid as error:
            raise InputError(f"{self.settings_path}: {error}") from None

    def password_lines(self) -> dict[str, str]:
        """By home. The broker lets in exactly these."""
        lines = self.passwords_path.read_text(encoding="utf-8").splitlines()
        by_user = {line.partition(":")[0]: line for line in lines if line.strip()}
        by_user.pop(CHECK_USER, None)
        return by_user

    def password_file(self, lines: Mapping[str, str]) -> dict[Path, str]:
        """For `staged`."""
        return {self.passwords_path: "".join(f"{lines[home]}\n" for home in sorted(lines))}

    @contextmanager
    def locked(self) -> Iterator[None]:
        """SQLite's lock works on Windows too, and ends with the process."""
        self.settings()
        try:
            lock = sqlite3.connect(self.path / ".lock", timeout=_LOCK_WAIT_S)
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            cure = "check its permissions, and that no other command is changing it"
            raise Failure(f"cannot change {self.path} ({error}); {cure}") from None
        with closing(lock):
            yield


def read_object(path: Path) -> Json:
    try:
        value = json.loads(read_config_text(path))
    except Invalid as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not JSON ({error}); mend it") from None
    if not isinstance(value, dict):
        raise InputError(f"{path}: must hold an object in {{ }}")
    return value


def json_text(value: Json) -> str:
    return json.dumps(value, indent=2, ensure_ascii=False) + "\n"


@contextmanager
def staged(files: Mapping[Path, str]) -> Iterator[None]:
    """Writes the files aside, for their owner only. They replace the old ones if all goes well.

    Whoever could read a file of the broker's still can, or a reload would shut every home out.
    """
    drafts = {path: path.with_name(f".{path.name}.new") for path in files}
    try:
        for path, draft in drafts.items():
            path.parent.mkdir(mode=0o700, exist_ok=True)
            draft.unlink(missing_ok=True)
            with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
                file.write(files[path].encode())
                file.flush()
                os.fsync(file.fileno())
            _keep_access(path, draft)
        yield
        for path, draft in drafts.items():
            draft.replace(path)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def _keep_access(path: Path, draft: Path) -> None:
    if os.name != "posix":
        return
    is_the_brokers = path.exists() and path.suffix != ".json"
    old = (path if path.exists() else path.parent).stat()
    if os.geteuid() == 0:  # under sudo, a file must not become root's
        os.chown(draft, old.st_uid, old.st_gid)
    elif is_the_brokers and old.st_uid != os.geteuid():
        raise Failure(f"{path}: is another user's, who could not read it afterwards; use sudo")
    elif is_the_brokers and old.st_mode & 0o040:
        os.chown(draft, -1, old.st_gid)
    if is_the_brokers:
        draft.chmod(old.st_mode & 0o777)


def write_private(files: Mapping[Path, str]) -> None:
    with staged(files):
        pass
