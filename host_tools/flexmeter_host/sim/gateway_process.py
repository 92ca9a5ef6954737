"""The host's end of one gateway on the fast clock: its process, and the line that paces it."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path
from typing import Any, Literal, Self

from flexmeter_host.errors import Failure
from flexmeter_host.field.board.micropython import require_micropython, source_environment
from flexmeter_host.sim.server import Server

Runtime = Literal["cpython", "micropython"]

_ON_DEVICE = Path(__file__).parent / "on_device"
_STOP_S = 5


def launcher(runtime: Runtime) -> tuple[list[str], dict[str, str] | None]:
    """The command and environment of a runtime. It raises if that cannot be had."""
    if runtime == "cpython":
        return [sys.executable, "-P"], None
    return require_micropython(), source_environment([_ON_DEVICE / "stand_ins"])


class GatewayProcess:
    """A context manager. The process also ends by itself if the host is killed."""

    def __init__(
        self,
        config: dict[str, Any],
        runtime: Runtime,
        folder: Path,
        server: Server,
        start_s: int,
        steps: dict[int, int] | None = None,
    ) -> None:
        self.home: str = config["home"]
        self.waiting = False
        """It has finished a pass, and the next two tell how that left it."""
        self.settled = False
        """It is online, and every report that it made has been acknowledged."""
        self.open_events: list[str] = []
        self._server = server
        self._line: socket.socket | None = None
        self._pending = b""
        self._log = folder / "log"
        folder.mkdir()
        (folder / "config.json").write_text(json.dumps(config))
        command, self._environment = launcher(runtime)
        arguments = [folder / "config.json", folder / "data", server.listen(self._accept), start_s]
        if steps:
            (folder / "steps.json").write_text(json.dumps(steps))
            arguments.append(folder / "steps.json")
        self._command = [*command, *map(str, [_ON_DEVICE / "fast_gateway.py", *arguments])]

    def __enter__(self) -> Self:
        with self._log.open("wb") as log:
            # In a session of its own Ctrl-C passes it by, and it is stopped in good order.
            self._process = subprocess.Popen(
                self._command,
                env=self._environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=os.name == "posix",
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        return self

    def __exit__(self, *_: object) -> None:
        try:
            if self._line:
                with contextlib.suppress(OSError):
                    self._line.shutdown(socket.SHUT_WR)
                deadline = time.monotonic() + _STOP_S
                while self._process.poll() is None and time.monotonic() < deadline:
                    self._server.serve(0.005)  # it may yet restore the heat pump
        finally:
            self._process.kill()
            self._process.wait()

    def release(self, now_s: int) -> None:
        """Lets it make one pass at that time."""
        self.waiting = False
        with contextlib.suppress(OSError):  # `check` names the cause
            if self._line:
                self._line.sendall(b"%d\n" % now_s)

    def check(self) -> None:
        if self._process.poll() is not None:
            raise self.failure("has stopped")

    def failure(self, what: str) -> Failure:
        said = self._log.read_text(errors="replace").strip().rpartition("\n")[2] or "nothing"
        return Failure(f"the gateway of {self.home} {what}; it last said: {said}")

    def feed(self, data: bytes) -> bytes:
        self._pending += data
        if self._pending.endswith(b"\n"):
            state, *self.open_events = self._pending.decode().split()
            self.waiting, self.settled, self._pending = True, state == "settled", b""
        return b""

    def _accept(self, line: socket.socket) -> Self:
        if self._line:
            raise ConnectionError("the gateway is connected already")
        self._line = line
        return self
