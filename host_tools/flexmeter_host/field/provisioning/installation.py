"""What is on a board: its copies of the program, its configuration, its home and its log."""

import json
import re
from contextlib import suppress
from functools import cached_property
from typing import Any

from flexmeter_gateway.store.owner import OWNER_FILE
from flexmeter_gateway.store.records import HEAD_BYTES, pack
from flexmeter_host.errors import Failure, InputError
from flexmeter_host.field.board.bundle import Bundle, parse_bundle
from flexmeter_host.field.board.places import FRAME
from flexmeter_host.field.provisioning.session import Session
from flexmeter_host.output.document import printable

DATA_DIR = "/data"
_BUNDLE = re.compile(r"bundle-[0-9a-f]{16}")


class Installation:
    """As it was when first asked."""

    def __init__(self, board: Session) -> None:
        self._board = board
        self.names: list[str] = board.value("os.listdir('/')")
        self._bundles: dict[str, Bundle | None] = {}

    @cached_property
    def data_names(self) -> list[str]:
        if DATA_DIR[1:] not in self.names:
            return []
        return sorted(self._board.value(f"os.listdir({DATA_DIR!r})"))

    def record(self, name: str = "current") -> dict[str, Any]:
        """One of the files that name a bundle and a configuration; empty if absent or damaged."""
        return self._object(name) or {}

    def is_sound(self, name: object) -> bool:
        """Whether a bundle or configuration is there, with the hash that is in its name."""
        return name in self.names and self._board.sha256(f"/{name}")[:16] == str(name)[7:]

    @cached_property
    def config_path(self) -> str | None:
        name = self.record().get("config")
        return f"/{name}" if self.is_sound(name) else None

    @cached_property
    def config(self) -> dict[str, Any] | None:
        """As it was given: without defaults."""
        return self._object(self.config_path[1:]) if self.config_path else None

    @cached_property
    def home(self) -> str | None:
        """Whose data it holds, or else whom it is configured for."""
        if OWNER_FILE in self.data_names:
            record = self._board.read(f"{DATA_DIR}/{OWNER_FILE}")
            if record[HEAD_BYTES:] and pack(record[HEAD_BYTES:]) == record:
                return record[HEAD_BYTES:].decode(errors="replace")
        return (self.config or {}).get("home")

    @property
    def is_complete(self) -> bool:
        return {"main.py", "flexmeter_boot.mpy", "current"} <= set(self.names)

    def mount(self) -> None:
        """Makes the installed `flexmeter_gateway` importable in the session."""
        bundle = self.record().get("bundle")
        if not (self.is_complete and self.is_sound(bundle)):
            raise self.missing()
        self._board.run(f"__import__('flexmeter_mount').mount({'/' + str(bundle)!r})")

    def missing(self) -> Failure:
        port = self._board.port
        return Failure(f"the board on {port} has no gateway; run `flexmeter provision`")

    def log(self) -> list[str]:
        """Oldest line first."""
        files = [self._board.read(f"/{name}") for name in ("log-old", "log") if name in self.names]
        lines, bundle = [], ""
        for line in b"".join(files).decode(errors="replace").splitlines():
            bundle = (_BUNDLE.findall(line) or [bundle])[-1]
            lines.append(printable(self._in_our_names(line, bundle)))
        return lines

    def _in_our_names(self, line: str, name: str) -> str:
        """Only the bundle that ran can tell, so the lines of a deleted one stay as they are."""
        if FRAME.search(line) and name in self.names and name not in self._bundles:
            self._bundles[name] = None
            with suppress(InputError):
                self._bundles[name] = parse_bundle(self._board.read(f"/{name}"), name)
        bundle = self._bundles.get(name)
        return bundle.in_our_names(line) if bundle else line

    def _object(self, name: str) -> dict[str, Any] | None:
        if name in self.names:
            with suppress(ValueError):
                value = json.loads(self._board.read(f"/{name}"))
                return value if isinstance(value, dict) else None
        return None
