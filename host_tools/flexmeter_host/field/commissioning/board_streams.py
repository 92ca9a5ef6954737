"""A board's buses, used from the laptop. The board's own port drives the pins and sockets."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from typing import Any

from flexmeter_gateway.interfaces import Json, Stream
from flexmeter_gateway.ports.board.streams import UartStream
from flexmeter_host.errors import Failure
from flexmeter_host.field.provisioning.session import BoardError, Session

_NAMES = (f"_remote{number}" for number in count())
# Bytes cross the cable as hexadecimal text.
_READ = "binascii.hexlify({}.read({}, {})).decode()"
# For a board without a bundle: the little that the port's RS-485 class takes from its module.
_LINE_PRELUDE = """
import errno, time
class wire:
    ticks_ms = staticmethod(time.ticks_ms)
    sleep_ms = staticmethod(time.sleep_ms)
    since_ms = staticmethod(lambda ticks: time.ticks_diff(time.ticks_ms(), ticks))
"""


class Remote:
    """An object on the board, made by an expression."""

    def __init__(self, board: Session, expression: str) -> None:
        self.board, self.name = board, next(_NAMES)
        board.run(f"{self.name} = {expression}")

    def close(self) -> None:
        with suppress(Failure):  # a lost cable has been reported already
            self.board.run(f"{self.name}.close()")

    def _value(self, expression: str) -> Any:
        try:
            return self.board.value(expression, 40)  # room for a name look-up
        except BoardError as error:
            if not error.last_line.startswith("OSError"):
                raise
            raise OSError(error.last_line.partition(": ")[2]) from None


class BoardStream(Remote):
    def write(self, data: bytes) -> None:
        self._value(f"{self.name}.write({data!r})")

    def read(self, limit: int, timeout_ms: int) -> bytes:
        return bytes.fromhex(self._value(_READ.format(self.name, limit, timeout_ms)))


class RemotePins(Remote):
    """If the cable is pulled, the session's watchdog resets the board, which releases them."""

    fail_safe = True

    def closed(self) -> int:
        return int(self._value(f"{self.name}.closed()"))

    def switch(self, index: int, closed_ms: int) -> None:
        self._value(f"{self.name}.switch({index}, {closed_ms})")


def line_opener(board: Session) -> Callable[[Json], Stream]:
    """Sends the port's RS-485 class over, so that a board can be scanned before it has a home."""
    board.run(_LINE_PRELUDE + inspect.getsource(UartStream))
    return lambda bus: BoardStream(board, f"UartStream({bus!r})")
