"""A Modbus client for both runtimes: framing and guards over a port's byte streams."""

import sys

if sys.implementation.name == "micropython":
    from flexmeter_gateway.ports.board import wire
else:
    from flexmeter_gateway.ports.linux import wire  # type: ignore[no-redef]

__all__ = ["BUSY", "MAX_WAIT_MS", "WORKING", "ModbusError", "wire"]

# No single wait is longer, so that a watchdog of 8 s is fed in time.
MAX_WAIT_MS = 3000
# Exceptions that are no refusal: the device has taken the request on, or wants it again later.
WORKING = 5
BUSY = 6


class ModbusError(Exception):
    """A request failed.

    `kind` is `unreachable`, `timeout`, `bad_frame`, or `exception` with the device's `code`.
    """

    def __init__(self, kind: str, code: int = 0, detail: str = "") -> None:
        super().__init__("%s %s" % (kind, code or detail) if code or detail else kind)
        self.kind = kind
        self.code = code
        # With 10 and 11, a converter says that the device behind it is silent.
        self.answered = kind == "exception" and code not in (10, 11)
        # No such function, address or count: asking again will not help.
        self.unsupported = 1 <= code <= 3
