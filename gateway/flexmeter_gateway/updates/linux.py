"""Updates on Linux: of the configuration only, with its copies in the data folder.

The installed file is never written. An update holds for as long as that file stays as it was, so
whoever edits it on site has the last word. Only what `access` keeps outlasts an edit, or damage.
"""

import os
import sys
from contextlib import suppress
from hashlib import sha256

from flexmeter_gateway.config import load_config
from flexmeter_gateway.ports.linux.access import (
    ACCESS_FILE,
    access_of,
    fingerprints,
    load_access,
    save_access,
    with_access,
)
from flexmeter_gateway.ports.linux.files import data_dir, read_config, read_config_text
from flexmeter_gateway.store.disk import Disk
from flexmeter_gateway.updates import TRIAL_S
from flexmeter_gateway.updates.receiver import read_record, receive

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter.checks import Json
    from flexmeter_gateway.loop import Gateway

FOLDER = "updates"


def config_in_force(path: "str | os.PathLike[str]") -> "Json":
    """The checked configuration of the last confirmed update, or else of the file."""
    return Updates(path).confirmed()


class Updates:
    """Encloses one run of the gateway, and starts the program anew when another copy is due."""

    def __init__(self, path: "str | os.PathLike[str]") -> None:
        self._installed = read_config(path)
        self._folder = os.path.join(data_dir(self._installed, path), FOLDER)
        base = sha256(read_config_text(path).encode()).hexdigest()
        self._running: Json = {"record": "current", "bundle": None, "config": None, "base": base}
        self._running["credentials"] = fingerprints(self._installed)
        self._stopped = False

    def __enter__(self) -> "Updates":
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _trace: object) -> None:
        if isinstance(error, Exception) and self._running["record"] == "trying":
            self._give_up(f"{type(error).__name__}: {error}")
        elif error:
            return
        if not self._stopped:
            os.execv(sys.executable, sys.orig_argv)

    def choose(self) -> "Json":
        """The configuration for this run. One on trial gets a single start."""
        if self._has("current"):
            self._keep_access()
        with suppress(OSError):  # a full disk must not keep the gateway from starting
            os.makedirs(self._folder, mode=0o700, exist_ok=True)
            self._give_up("it was not confirmed in time, or the gateway restarted")
            Disk(self._folder).rename("trial", "trying")
            self._running["record"] = "trying"
        if self._running["record"] == "trying":
            return self._load(read_record(Disk(self._folder), "trying"))
        return self.confirmed()

    def confirmed(self) -> "Json":
        if not (self._has("current") or self._has(ACCESS_FILE)):
            return self._installed
        base = self._running["base"]
        try:
            record = read_record(Disk(self._folder), "current")
            if record.get("base", base) != base:
                return with_access(self._installed, base, self._access())
            return self._load(record)
        except (ValueError, OSError) as error:
            _log(f"update: {error}; running the installed file without control and sharing")
            # The household may since have withdrawn its consent to either.
            withheld = {"control": None, "share_intervals": False}
            return with_access(self._installed, base, self._access()) | withheld

    def attach(self, gateway: "Gateway") -> None:
        def watch() -> None:
            if self._running["record"] == "trying" and gateway.uptime_s() > TRIAL_S:
                gateway.stopping = True

        def on_update(payload: bytes) -> None:
            record = self._running["record"]
            try:
                receive(gateway, self._folder, self._running, payload)
            finally:
                is_confirmed = self._running["record"] != record
                if is_confirmed:
                    self._keep_access()

        gateway.uplink.handlers["update"] = on_update
        gateway.tasks.append(("update", watch))
        if self._running["config"]:
            _log(f"update: running {self._folder}/{self._running['config']}")

    def stop(self, gateway: "Gateway") -> None:
        """For good, as on a signal."""
        self._stopped = gateway.stopping = True

    def _load(self, record: "Json") -> "Json":
        config = self._read(record)
        if record.get("base") != self._running["base"]:
            raise ValueError("the installed configuration was edited meanwhile")
        self._running["config"] = record["config"]
        return config | {"data_dir": self._installed["data_dir"]}

    def _read(self, record: "Json") -> "Json":
        name = str(record.get("config"))
        data = Disk(self._folder).read(name)
        if name != f"config-{sha256(data).hexdigest()[:16]}":
            raise ValueError(f"the configuration in {self._folder} is damaged")
        return load_config(data.decode(), board=False)

    def _access(self) -> "Json | None":
        """That of the last confirmed update, or its spare copy if the update is damaged."""
        disk = Disk(self._folder)
        try:
            record = read_record(disk, "current")
            return access_of(record, self._read(record))
        except (ValueError, OSError):
            return load_access(disk)

    def _keep_access(self) -> None:
        try:
            if access := self._access():
                save_access(Disk(self._folder), access)
        except OSError as error:
            _log(f"update: no spare copy of the credentials until the next start: {error}")

    def _give_up(self, reason: str) -> None:
        if self._has("trying"):
            _log(f"update: rolled back: {reason}")
            disk = Disk(self._folder)
            with suppress(OSError):
                disk.replace("failure", reason[:200].encode(errors="replace"))
            disk.rename("trying", "failed")

    def _has(self, name: str) -> bool:
        return os.path.exists(os.path.join(self._folder, name))


def _log(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
