"""The socket under `umqtt.simple`, with the size limit and TLS that it lacks. It never waits.

What the library writes is queued. It is let read only a packet that has come whole.
"""

import select
import socket

from flexmeter.messages import MAX_DOWN_BYTES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

time: "Any" = __import__("time")  # MicroPython's, with ticks

_ECONNRESET = 104
_EINPROGRESS = (115, 119)  # Linux and lwIP; an ESP32
_MAX_PACKET_BYTES = MAX_DOWN_BYTES + 128  # with its topic
_MOST_READS = 32  # at one go, when a packet is thrown away


class MqttSocket:
    """Stands in for both the `socket` module and the socket. `breathe` comes before each send."""

    def __init__(self, host: str, ca_pem: str | None, breathe: "Callable[[], None]") -> None:
        self._host = host
        self._breathe = breathe
        self._context = ca_pem and _tls_context(ca_pem)
        self._socket: Any = None
        self._gathered = bytearray()
        self._unsent: list[Any] = []
        self._head = b""  # of the packet that is coming: its type and length
        self._left = -1  # of its body, or -1 until the length is known
        self._packet: bytes | None = b""  # `None` for one that is too large
        self.kind = 0  # of that packet
        self.reads = 0  # wraps; it only shows that something came

    def open(self, host: str, port: int) -> "Any":
        """Starts to connect. Gives a poller that is ready once that has succeeded or failed."""
        self._breathe()
        address = socket.getaddrinfo(host, port, socket.AF_INET, socket.SOCK_STREAM)[0][-1]
        self._socket = socket.socket()
        self._socket.setblocking(False)
        try:
            self._socket.connect(address)
        except OSError as error:
            if error.errno not in _EINPROGRESS:
                raise error
        poller = select.poll()
        poller.register(self._socket, select.POLLOUT)
        return poller

    def secure(self) -> None:
        if self._context:
            self._socket = self._context.wrap_socket(
                self._socket, server_hostname=self._host, do_handshake_on_connect=False
            )

    def flush(self) -> int:
        """Sends what the network takes now, and gives the number of bytes that are left."""
        unsent = self._unsent
        if self._gathered:
            # Never joined to an earlier one: TLS must be given the same bytes when it is retried.
            unsent.append(memoryview(self._gathered))
            self._gathered = bytearray()
        while unsent:
            self._breathe()
            written = self._socket.write(unsent[0])
            if not written:
                break
            unsent[0] = unsent[0][written:]
            if not unsent[0]:
                unsent.pop(0)
        return sum(map(len, unsent))

    def has_packet(self) -> bool:
        """Takes in what has come. If a packet is whole, `read` gives it until the next call."""
        for _ in range(_MOST_READS):
            piece = self._socket.read(min(self._left, 1024) if self._left > 0 else 1)
            if piece is None:
                break
            if not piece:
                raise OSError(_ECONNRESET)
            self.reads = (self.reads + 1) & 0xFFFF
            if self._left < 0:
                self._take_head(piece)
            else:
                self._left -= len(piece)
                self._packet = self._packet and self._packet + piece
            if not self._left:
                self._head, self._left = b"", -1
                return True
        return False

    @property
    def was_too_large(self) -> bool:
        return self._packet is None

    def close(self) -> None:
        if self._socket:
            self._socket.close()

    # The rest is what the library calls.

    def socket(self) -> "MqttSocket":
        return self

    def getaddrinfo(self, host: str, port: int) -> "Any":
        return [[None]]

    def connect(self, address: "Any") -> None:
        """It is connected before the library sees it."""

    def setblocking(self, blocking: bool) -> None:
        """It never blocks."""

    def write(self, data: "bytes | str", count: int | None = None) -> None:
        """Gathers a packet's many small writes, each of which would be a TLS record."""
        self._gathered += (data.encode() if isinstance(data, str) else data)[:count]

    def read(self, count: int) -> bytes:
        packet = self._packet or b""
        if not 0 <= count <= len(packet):
            raise EOFError
        self._packet = packet[count:]
        return packet[:count]

    def _take_head(self, byte: bytes) -> None:
        head = self._head = self._head + byte
        self.kind = head[0] >> 4
        if len(head) > 5:
            raise EOFError
        if len(head) > 1 and head[-1] < 128:
            self._left = sum([(head[at] & 127) << 7 * (at - 1) for at in range(1, len(head))])
            self._packet = head if self._left <= _MAX_PACKET_BYTES else None


def _tls_context(ca_pem: str) -> "Any":
    from binascii import a2b_base64

    import tls

    context = tls.SSLContext(tls.PROTOCOL_TLS_CLIENT)
    context.verify_mode = tls.CERT_REQUIRED
    # Boards are built without a PEM parser.
    for block in ca_pem.split("-----BEGIN CERTIFICATE-----")[1:]:
        context.load_verify_locations(a2b_base64(block.split("-----")[0]))
    return context
