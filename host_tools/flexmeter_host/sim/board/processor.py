"""The virtual board's processor: one MicroPython process for each run between two resets."""

import json
import os
import signal
import socket
import subprocess
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from flexmeter_host.errors import Failure
from flexmeter_host.field.board.micropython import require_micropython

_ON_DEVICE = Path(__file__).resolve().parents[1] / "on_device"
_CTRL_C = b"\x03"
_WAKES_AT_S = 1609459200  # 2021, as a Pico does
_DEAF_S = 3
_MAX_TYPED_BYTES = 65536


class Processor:
    """`state` is what the firmware is told at each start. It keeps the clock across them."""

    def __init__(
        self, state: dict[str, Any], heap_kib: int, on_output: Callable[[bytes], None]
    ) -> None:
        self.state = state
        self.is_up = False
        self.resets: list[str] = []
        """The causes of the latest: `power`, `hard`, `watchdog`, `soft` or `raw`."""
        self.pins: dict[int, int] = {}
        """The levels that it drives. As on a Pico, a soft reset leaves them."""
        self._command = [*require_micropython(), "-X", f"heapsize={heap_kib}k"]
        self._on_output = on_output
        self.console, self._its_console = socket.socketpair()
        self.line, self._its_line = socket.socketpair()
        self.console.setblocking(False)
        self.line.setblocking(False)
        self._process: subprocess.Popen[bytes] | None = None
        self._typed = self._heard = b""
        self._bites_at: float | None = None
        self._interrupted_at: float | None = None

    def now_s(self) -> int:
        return int(self.exact_s())

    def exact_s(self) -> float:
        return float(time.time() + self.state["ahead_ms"] / 1000)

    def reset(self, cause: str) -> None:
        self._end()
        self.pass_output()
        _drain(self._its_line)
        self._heard, self._interrupted_at, self.is_up = b"", None, False
        _drain(self.line)
        if cause not in ("soft", "raw"):  # those leave the watchdog, the clock and the input alone
            _drain(self._its_console)
            self._typed, self._bites_at, self.pins = b"", None, {}
            self.state["rtc_offset_s"] = _WAKES_AT_S - self.now_s()
        self.resets = [*self.resets[-99:], cause]
        state = self.state | {"raw": cause == "raw", "line_fd": self._its_line.fileno()}
        self._process = subprocess.Popen(
            [*self._command, str(_ON_DEVICE / "firmware" / "start.py"), json.dumps(state)],
            stdin=self._its_console.fileno(),
            stdout=self._its_console.fileno(),
            stderr=self._its_console.fileno(),
            pass_fds=[state[key] for key in state if key.endswith("_fd")],
            env=os.environ | {"MICROPYPATH": f".frozen:{_ON_DEVICE / 'stand_ins'}", "TZ": "UTC"},
            start_new_session=True,  # Ctrl-C in the user's terminal is not for the board
        )

    def set_speed(self, speed: float) -> None:
        self.state["speed"] = speed
        self.line.send(b"speed %f\n" % speed)

    def type(self, data: bytes) -> None:
        """What follows a Ctrl-C waits until the running program has been interrupted."""
        self._typed = (self._typed + data)[:_MAX_TYPED_BYTES]
        while self._typed and self._interrupted_at is None:
            if self._typed.startswith(_CTRL_C):
                self._interrupted_at = time.monotonic()
                self.line.send(b"interrupt\n")
                return
            try:
                sent = self.console.send(self._typed.partition(_CTRL_C)[0])
            except BlockingIOError:
                return
            self._typed = self._typed[sent:]

    def pass_output(self) -> None:
        self._on_output(_drain(self.console))

    def listen(self) -> None:
        *lines, self._heard = (self._heard + _drain(self.line)).split(b"\n")
        for what, value in (line.decode().split() for line in lines):
            if what == "feed":
                self._bites_at = time.monotonic() + int(value) / 1000
            elif what == "interrupted":
                self._release_input()
            elif what.startswith("pin"):
                self.pins[int(what[3:])] = int(value)
            elif what == "restart":
                self.reset(value)
            elif what == "up":
                self.is_up = True
                self._interrupted_at = self._interrupted_at and time.monotonic()
            else:
                self.state[what] = int(value)

    def watch(self) -> None:
        """Plays the watchdog, and interrupts by force a program that never looks at the time."""
        self.listen()
        now = time.monotonic()
        if self._process is None or self._process.poll() is not None:
            if not self.is_up:
                words = _drain(self.console).decode(errors="replace").strip()
                raise Failure(f"MicroPython did not start; it needs littlefs and sockets. {words}")
            self.reset("hard")
        elif self._bites_at is not None and now > self._bites_at:
            self.reset("watchdog")
        elif self.is_up and self._interrupted_at and now - self._interrupted_at > _DEAF_S:
            _drain(self._its_line)
            self._process.send_signal(signal.SIGINT)
            self._release_input()
        self.type(b"")

    def close(self) -> None:
        self._end()
        for each in (self.console, self._its_console, self.line, self._its_line):
            each.close()

    def _release_input(self) -> None:
        if self._interrupted_at is not None:
            self._interrupted_at, self._typed = None, self._typed[1:]
            with suppress(BlockingIOError):
                self.console.send(_CTRL_C)
            self.type(b"")

    def _end(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()


def _drain(source: socket.socket) -> bytes:
    data = b""
    with suppress(BlockingIOError):
        while len(data) < 1 << 20 and (more := source.recv(65536, socket.MSG_DONTWAIT)):
            data += more
    return data
