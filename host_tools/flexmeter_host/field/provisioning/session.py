"""Runs code on a board, whose gateway is stopped meanwhile."""

import base64
import hashlib
import json
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

from flexmeter_host.errors import Failure
from flexmeter_host.field.provisioning.ports import Cable, find_port
from flexmeter_host.output.document import printable

_RAW_PROMPT = b"raw REPL; CTRL-B to exit\r\n"
_END = b"\x04"
# A second Ctrl-C would cut short the restoring of the pump, so the first gets time.
_STOP_S = (12, 6, 6)
_IDLE_S = 20
_PIECE_BYTES = 3072

# A watchdog cannot be disarmed. A timer feeds it for as long as the laptop has asked, so a board
# that is left alone restarts, and its gateway with it. An ESP32's has to outlast a name look-up,
# during which no timer runs.
_PRELUDE = """
import binascii, hashlib, json, machine, os, sys
_dog, _lease = machine.WDT(timeout=30000 if sys.platform == "esp32" else 8000), [20]
def _feed(_):
    if _lease[0] > 0:
        _lease[0] -= 1
        _dog.feed()
_feeder = machine.Timer(1 if sys.platform == "esp32" else -1)
_feeder.init(period=1000, callback=_feed)
def _send(path):
    with open(path, "rb") as file:
        while data := file.read(768):
            _dog.feed()
            print(binascii.b2a_base64(data).decode(), end="")
def _hash(path):
    digest = hashlib.sha256()
    with open(path, "rb") as file:
        while data := file.read(1024):
            _dog.feed()
            digest.update(data)
    return binascii.hexlify(digest.digest()).decode()
"""
_IDENTITY = """[getattr(sys.implementation, "_machine", sys.platform), sys.platform,
    sys.implementation.version[:3], getattr(sys.implementation, "_mpy", 0) & 255,
    binascii.hexlify(machine.unique_id()).decode()]"""


class BoardError(Failure):
    """Code raised an exception on the board."""

    def __init__(self, traceback: str) -> None:
        self.traceback = traceback
        self.last_line = printable(traceback.strip().splitlines()[-1])
        super().__init__(f"the board failed with {self.last_line}; run this again")


@dataclass(frozen=True)
class Identity:
    machine: str
    platform: str
    version: tuple[int, ...]
    mpy: int
    """The version of compiled code that it runs."""
    unique_id: str

    @property
    def virtual(self) -> bool:
        return self.platform in ("linux", "darwin")

    def __str__(self) -> str:
        name = "virtual board" if self.virtual else printable(self.machine)
        return f"{name} with MicroPython {'.'.join(map(str, self.version))}"


class Session:
    """A context manager. Entering stops the gateway, which restores the pump; leaving starts it."""

    def __init__(self, port: str | None = None) -> None:
        self.port = find_port(port)
        self._stopped = False

    def __enter__(self) -> Self:
        self.cable = Cable(self.port)
        try:
            self.stop()
            name, platform, version, mpy, unique_id = self.value(_IDENTITY)
        except BaseException:
            self.__exit__()
            raise
        self.identity = Identity(name, platform, tuple(version), mpy, unique_id)
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(Failure):  # then the watchdog does it
            self.restart()
        self.cable.close()

    def run(
        self, code: str, timeout_s: float = _IDLE_S, on_line: Callable[[str], None] | None = None
    ) -> str:
        """What the code printed, in at most that time. Its names stay for the next call."""
        lease = f"_lease[0] = {max(int(timeout_s), _IDLE_S)}; _dog.feed()\n"
        with self.cable.guarded():
            return self._execute(lease + code, timeout_s, on_line)

    def value(self, expression: str, timeout_s: float = _IDLE_S) -> Any:
        printed = self.run(f"print(json.dumps({expression}))", timeout_s)
        try:
            return json.loads(printed.strip().rpartition("\n")[2])
        except ValueError:
            raise Failure("the board's answer was garbled; try another cable") from None

    def hold(self, duration_s: int) -> None:
        """Keeps the watchdog from restarting the board while a person is asked something."""
        self.run("", duration_s)

    def sha256(self, path: str) -> str:
        return str(self.value(f"_hash({path!r})", 60))

    def read(self, path: str) -> bytes:
        """A file's bytes, checked by their hash."""
        *pieces, digest = self.run(f"_send({path!r}); print(_hash({path!r}))", 120).split()
        with suppress(ValueError):
            data = b"".join(map(base64.b64decode, pieces))
            if _sha256(data) == digest:
                return data
        raise Failure(f"{printable(path)} was garbled on the way; try another cable")

    def write(self, path: str, data: bytes) -> None:
        """Replaces a file once the whole of the new one is on flash with the right hash."""
        self.run("_file = open('/part', 'wb')")
        for at in range(0, len(data), _PIECE_BYTES):
            piece = base64.b64encode(data[at : at + _PIECE_BYTES])
            self.run(f"_file.write(binascii.a2b_base64({piece!r}))")
        self.run("_file.close()")
        if self.sha256("/part") != _sha256(data):
            raise Failure(f"{path} did not arrive whole; try another cable, then another board")
        self.run(f"os.rename('/part', {path!r})")

    def set_clock(self) -> None:
        now = time.gmtime(round(time.time()))
        self.run(f"machine.RTC().datetime({(*now[:3], now.tm_wday, *now[3:6], 0)})")

    def stop(self) -> None:
        """Stops what runs and clears the heap, as entering does."""
        with self.cable.guarded():
            self._interrupt()
            self._execute(_PRELUDE, _IDLE_S, None)

    def restart(self) -> None:
        """Starts `main.py`. A soft reset keeps the clock, and the USB port open."""
        if self._stopped:
            self._stopped = False
            with self.cable.guarded():
                self.cable.send(b"\x03\r\x02")
                self.cable.read_until(1, b">>> ", 5)
                self.cable.send(_END)
                self.cable.read_until(1, b"soft reboot\r\n", 5)

    def _interrupt(self) -> None:
        cable = self.cable
        for timeout_s in _STOP_S:
            cable.read_piece(0)
            cable.send(b"\r\x03")
            time.sleep(0.05)  # a board discards what it has not read when it takes a Ctrl-C
            cable.send(b"\r\x01")
            if not cable.read_until(1, _RAW_PROMPT + b">", timeout_s).endswith(_RAW_PROMPT + b">"):
                continue
            self._stopped = True
            cable.send(_END)  # from the raw prompt, a soft reset leaves `main.py` out
            cable.read_until(1, b"soft reboot\r\n", 5)
            if cable.read_until(1, _RAW_PROMPT, 5).endswith(_RAW_PROMPT):
                return
        raise Failure(
            f"no MicroPython answers on {self.port}; check that it is the board's port, plug the "
            "board in again, or write MicroPython to it with `flexmeter flash`"
        )

    def _execute(self, code: str, timeout_s: float, on_line: Callable[[str], None] | None) -> str:
        self.cable.exec_raw_no_follow(code)
        deadline = time.monotonic() + timeout_s
        data, told = bytearray(), 0
        while data.count(_END) < 2:  # one after the output, one after the traceback
            if time.monotonic() > deadline:
                raise Failure(
                    f"the board on {self.port} stopped answering; check its cable and power, and "
                    "run this again, which is safe"
                )
            data += self.cable.read_piece(0.2)
            while on_line and (end := data.partition(_END)[0].find(b"\n", told)) >= 0:
                on_line(data[told:end].decode(errors="replace").rstrip("\r"))
                told = end + 1
        output, traceback, rest = bytes(data).split(_END, 2)
        self.cable.put_back(rest)
        if traceback.strip():
            raise BoardError(traceback.decode(errors="replace"))
        return output.decode(errors="replace").replace("\r\n", "\n")


def _sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
