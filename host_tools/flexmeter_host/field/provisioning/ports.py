"""Finds a board's serial port, and opens it."""

import errno
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from struct import error as short_answer

import serial
from mpremote.transport import TransportError
from mpremote.transport_serial import SerialTransport
from serial.tools.list_ports import comports

from flexmeter_host.errors import Failure, InputError

_BOARD_MAKERS = (0x2E8A, 0x303A)  # USB vendor ids: Raspberry Pi, Espressif
_SILENCE_S = 10


def find_port(given: str | None = None) -> str:
    """The given port, or else the one that is plainly a board's.

    A USB serial adapter is never guessed at: it may be the RS-485 bus of a heat pump.
    """
    if given:
        return given
    ports = sorted(port for port in comports() if port.vid is not None)
    boards = [port for port in ports if port.vid in _BOARD_MAKERS]
    if len(boards) == 1:
        return str(boards[0].device)
    if not ports:
        raise InputError(
            "no board is plugged in; use a USB cable that carries data, run `flexmeter flash` "
            "if it has no MicroPython yet, or name its port with --port"
        )
    choices = ", ".join(f"{port.device} ({port.description})" for port in boards or ports)
    raise InputError(f"say which port is the board's with --port: {choices}")


class Cable(SerialTransport):  # type: ignore[misc]
    """mpremote's transport, reading in blocks: by the byte, a winter's data takes minutes."""

    def __init__(self, port: str) -> None:
        try:
            super().__init__(port, timeout=_SILENCE_S)
        except (TransportError, ValueError):
            raise _why_not(port) from None
        self.serial.write_timeout = _SILENCE_S
        self._unread = b""

    def read_until(self, _least: int, ending: bytes, timeout: float = _SILENCE_S) -> bytes:
        """Up to and with `ending`, or else all that came in that time."""
        deadline = time.monotonic() + timeout
        while ending not in self._unread and time.monotonic() < deadline:
            if waiting := self.serial.in_waiting:
                self._unread += self.serial.read(waiting)
            else:
                time.sleep(0.002)
        data, found, self._unread = self._unread.partition(ending)
        return data + found

    def read_piece(self, timeout_s: float) -> bytes:
        """What has come, once something has."""
        deadline = time.monotonic() + timeout_s
        while not (self._unread or self.serial.in_waiting) and time.monotonic() < deadline:
            time.sleep(0.002)
        data, self._unread = self._unread + self.serial.read(self.serial.in_waiting), b""
        return bytes(data)

    def put_back(self, data: bytes) -> None:
        self._unread = data + self._unread

    def send(self, data: bytes) -> None:
        self.serial.write(data)

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Turns the many faces of a pulled cable into one message."""
        try:
            yield
        except (OSError, TransportError, short_answer) as error:
            raise Failure(
                f"lost the board on {self.device_name}; check the cable and run this again, "
                "which is safe"
            ) from error

    def close(self) -> None:
        with suppress(OSError, ValueError):  # a process that is being started shares the lock
            self.serial.exclusive = False
        with suppress(OSError):
            super().close()
        self.serial.close()


def _why_not(port: str) -> Exception:
    """mpremote does not pass the reason on."""
    if os.name != "nt" and not os.path.exists(port):
        return InputError(f"--port: there is no {port}; check the cable, or leave --port out")
    if os.name != "nt" and not os.access(port, os.R_OK | os.W_OK):
        return InputError(
            f"--port: may not open {port}; join its group (often dialout), log in anew"
        )
    try:
        serial.Serial(port, exclusive=True).close()
    except (OSError, ValueError) as error:
        if getattr(error, "errno", None) not in (errno.EAGAIN, errno.EBUSY):
            return InputError(f"--port: {port} is not a serial port that opens; check its name")
    return Failure(f"{port} is in use; close the other program, such as mpremote or a terminal")
