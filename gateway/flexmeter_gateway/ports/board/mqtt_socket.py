"""The socket under `umqtt.simple`, with the deadlines, size limit and TLS that it lacks."""

import select
import socket

from flexmeter.messages import MAX_DOWN_BYTES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

time: "Any" = __import__("time")  # MicroPython's, with ticks

_ETIMEDOUT = 110
_ECONNRESET = 104
_EINPROGRESS = (115, 119)  # Linux and lwIP; an ESP32


class MqttSocket:
    """Stands in for both the `socket` module and the socket. It never blocks: it breathes."""

    def __init__(self, host: str, ca_pem: str | None, breathe: "Callable[[], None]") -> None:
        self._host = host
        self._ca_pem = ca_pem
        self._breathe = breathe
        self._socket: Any = None
        self._poller: Any = select.poll()
        self._unsent = bytearray()
        self._blocking = True
        self._deadline = 0
        self.reads = 0  # wraps; it only shows that something came

    def allow(self, duration_ms: int) -> None:
        self._deadline = time.ticks_add(time.ticks_ms(), duration_ms)
        self._blocking = True

    def socket(self) -> "MqttSocket":
        return self

    def getaddrinfo(self, host: str, port: int) -> "Any":
        return socket.getaddrinfo(host, port, socket.AF_INET, socket.SOCK_STREAM)

    def connect(self, address: "Any") -> None:
        self._socket = socket.socket()
        self._socket.setblocking(False)
        try:
            self._socket.connect(address)
        except OSError as error:
            if error.errno not in _EINPROGRESS:
                raise error
        self._poller.register(self._socket, select.POLLOUT)
        while not self._poller.poll(100):
            self._pause()
        if self._ca_pem:
            self._poller.unregister(self._socket)
            self._socket = _tls_context(self._ca_pem).wrap_socket(
                self._socket, server_hostname=self._host, do_handshake_on_connect=False
            )

    def setblocking(self, blocking: bool) -> None:
        self._blocking = blocking

    def write(self, data: "bytes | str", count: int | None = None) -> None:
        """Gathers a packet's many small writes, each of which would be a TLS record."""
        self._unsent += (data.encode() if isinstance(data, str) else data)[:count]

    def flush(self) -> None:
        if not self._unsent:
            return
        data, self._unsent = memoryview(self._unsent), bytearray()
        while data:
            written = self._socket.write(data)
            if written:
                data = data[written:]
            else:
                self._wait(select.POLLOUT)

    def read(self, count: int) -> bytes | None:
        """`None` if nothing waits in a non-blocking read, or if so much had to be thrown away."""
        if count < 0:
            raise ValueError("garbled packet")
        self.flush()
        keep = count <= MAX_DOWN_BYTES
        data = b""
        while count:
            piece = self._socket.read(min(count, 1024))
            if piece is None:
                if not self._blocking:
                    return None
                self._wait(select.POLLIN)
            elif not piece:
                raise OSError(_ECONNRESET)
            else:
                count -= len(piece)
                self.reads = (self.reads + 1) & 0xFFFF
                data += piece if keep else b""
                self._pause()
        return data if keep else None

    def close(self) -> None:
        if self._socket:
            self._socket.close()

    def _wait(self, flag: int) -> None:
        self._poller.register(self._socket, flag)
        self._poller.poll(100)
        self._pause()

    def _pause(self) -> None:
        if time.ticks_diff(self._deadline, time.ticks_ms()) < 0:
            raise OSError(_ETIMEDOUT)
        self._breathe()


def _tls_context(ca_pem: str) -> "Any":
    from binascii import a2b_base64

    import tls

    context = tls.SSLContext(tls.PROTOCOL_TLS_CLIENT)
    context.verify_mode = tls.CERT_REQUIRED
    # Boards are built without a PEM parser.
    for block in ca_pem.split("-----BEGIN CERTIFICATE-----")[1:]:
        context.load_verify_locations(a2b_base64(block.split("-----")[0]))
    return context
