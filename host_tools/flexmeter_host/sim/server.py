"""Serves simulated devices on loopback sockets, all from the thread that calls `serve`."""

import selectors
import socket
from collections.abc import Callable
from functools import partial
from typing import Protocol, Self

HOST = "127.0.0.1"


class Session(Protocol):
    def feed(self, data: bytes) -> bytes:
        """What to send back. A `ConnectionError` drops the connection."""


class Server:
    """With one thread for all homes, nothing changes under a request while it is answered."""

    def __init__(self) -> None:
        self._selector = selectors.DefaultSelector()
        self._sockets: set[socket.socket] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for each in self._sockets:
            each.close()
        self._selector.close()

    def listen(self, new_session: Callable[[socket.socket], Session]) -> int:
        """Opens a free port, and gives its number. Each connection gets its own session."""
        listener = socket.create_server((HOST, 0))
        self._watch(listener, partial(self._accept, listener, new_session))
        return int(listener.getsockname()[1])

    def serve(self, timeout_s: float) -> bool:
        """Answers what has come, or comes in that time. False if nothing did."""
        ready = self._selector.select(timeout_s)
        for key, _ in ready:
            key.data()
        return bool(ready)

    def _watch(self, each: socket.socket, on_ready: Callable[[], None]) -> None:
        self._sockets.add(each)
        self._selector.register(each, selectors.EVENT_READ, on_ready)

    def _accept(
        self, listener: socket.socket, new_session: Callable[[socket.socket], Session]
    ) -> None:
        connection, _ = listener.accept()
        connection.settimeout(10)  # a client that never reads must not stop the others for good
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        try:
            self._watch(connection, partial(self._answer, connection, new_session(connection)))
        except ConnectionError:
            connection.close()

    def _answer(self, connection: socket.socket, session: Session) -> None:
        try:
            if data := connection.recv(4096):
                if answer := session.feed(data):
                    connection.sendall(answer)
                return
        except OSError:
            pass
        self._selector.unregister(connection)
        self._sockets.remove(connection)
        connection.close()
