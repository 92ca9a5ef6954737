"""Guards for the calls in which a board's network stack blocks, whatever a socket is set to.

The firmware's name look-up waits 7 s for each silent server, so ours asks the name server itself.
A send can wait 10 s for memory, and all that helps there is to excuse it from the watchdog.
"""

import os
import select
import socket

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

    from flexmeter_gateway.ports.board.watchdog import Watchdog
    from flexmeter_gateway.ports.board.wifi import Wifi

time: "Any" = __import__("time")  # MicroPython's, with ticks

_LOOK_UP_MS = 2500
_NOT_FOUND = -2  # as the firmware says it
_TYPE_A = b"\0\1\0\1"  # an IPv4 address on the internet


class Sockets:
    def __init__(self, watchdog: "Watchdog | None" = None, wifi: "Wifi | None" = None) -> None:
        self._watchdog = watchdog
        self._wifi = wifi

    def excuse(self) -> None:
        """Call this before `getaddrinfo` and before a send."""
        if self._watchdog:
            self._watchdog.excuse()

    def finding(self, host: str) -> "Iterator[str | None]":
        """Gives `None` while it waits, and then what to hand to `getaddrinfo`.

        That is the name itself where only the firmware can look it up, as with `pump.local`.
        """
        host = host.rstrip(".")
        is_address = ":" in host or not host.strip("0123456789.")
        server = self._wifi and self._wifi.name_server()
        if is_address or host.lower().endswith(".local") or not server:
            yield host
            return
        query = os.urandom(2) + b"\1\0\0\1\0\0\0\0\0\0"  # one question, and recursion is wanted
        for label in host.encode().split(b"."):
            query += bytes((len(label),)) + label
        query += b"\0" + _TYPE_A
        line, poller, answer = socket.socket(socket.AF_INET, socket.SOCK_DGRAM), select.poll(), b""
        try:
            line.connect(socket.getaddrinfo(server, 53)[0][-1])
            line.send(query)
            poller.register(line, select.POLLIN)
            asked = time.ticks_ms()
            while answer[:2] != query[:2]:
                if poller.poll(0):
                    answer = line.recv(512)
                elif time.ticks_diff(time.ticks_ms(), asked) > _LOOK_UP_MS:
                    raise OSError(_NOT_FOUND)
                yield None
        finally:
            line.close()
        yield _address_in(answer, len(query))


def _address_in(answer: bytes, at: int) -> str:
    """The first address among the records from `at` on. Aliases come before it."""
    try:
        for _ in range(answer[7]):
            while 0 < answer[at] < 0xC0:  # a name is labels, up to a zero or a two-byte pointer
                at += 1 + answer[at]
            at += 2 if answer[at] else 1
            if answer[at : at + 4] == _TYPE_A:
                return ".".join([str(answer[at + index]) for index in range(10, 14)])
            at += 10 + (answer[at + 8] << 8 | answer[at + 9])
    except IndexError:
        pass
    raise OSError(_NOT_FOUND)
