"""TCP connections and serial lines on Linux. The host tools use them on other systems too."""

import socket
import threading
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from flexmeter_gateway.interfaces import Json, Stream


_SLICE_MS = 20


def open_stream(bus: "Json") -> "Stream":
    return SerialStream(bus) if bus["type"] == "rtu" else TcpStream(bus)


class TcpStream:
    def __init__(self, bus: "Json") -> None:
        self._host, self._port = bus["host"], bus["port"]
        self._timeout_s = bus["timeout_ms"] / 1000
        self._socket: socket.socket | None = None
        self._addresses: list[Any] = []
        self._lookup: threading.Thread | None = None

    def write(self, data: bytes) -> None:
        connection = self._socket or self._connect()
        connection.settimeout(self._timeout_s)
        connection.sendall(data)

    def read(self, limit: int, timeout_ms: int) -> bytes:
        if self._socket is None:
            return b""
        self._socket.settimeout(timeout_ms / 1000)
        try:
            data = self._socket.recv(limit)
        except (TimeoutError, BlockingIOError):
            return b""
        if not data:
            raise OSError("the device closed the connection")
        return data

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None

    def _connect(self) -> socket.socket:
        self._resolve()
        addresses = self._addresses[:2]
        failure = OSError("cannot resolve the host name")
        for family, kind, _, _, address in addresses:
            self._socket = socket.socket(family, kind)
            try:
                self._socket.settimeout(self._timeout_s / len(addresses))
                self._socket.connect(address)
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                return self._socket
            except OSError as error:
                self.close()
                failure = error
        raise failure

    def _resolve(self) -> None:
        """The resolver has no time-out, so it runs aside, and its last answer serves meanwhile."""
        if self._lookup is None or not self._lookup.is_alive():
            self._lookup = threading.Thread(target=self._look_up, daemon=True)
            self._lookup.start()
        if not self._addresses:
            self._lookup.join(self._timeout_s)

    def _look_up(self) -> None:
        try:
            found = socket.getaddrinfo(self._host, self._port, type=socket.SOCK_STREAM)
        except (OSError, UnicodeError):
            return
        self._addresses = sorted(found, key=lambda entry: entry[0] != socket.AF_INET)


class SerialStream:
    def __init__(self, bus: "Json") -> None:
        self._bus = bus
        self._line: Any = None

    def write(self, data: bytes) -> None:
        try:
            self._line = self._line or self._open()
            self._line.write(data)
        except Exception as error:
            raise _as_os_error(error)

    def read(self, limit: int, timeout_ms: int) -> bytes:
        if self._line is None:
            return b""
        try:
            # Setting a time-out makes pyserial set up the whole line again, in mid-frame.
            # So it keeps one short time-out, and a long wait is many of those.
            for _ in range(-(-timeout_ms // _SLICE_MS)):
                if first := self._line.read(1):
                    return bytes(first + self._line.read(min(self._line.in_waiting, limit - 1)))
            return bytes(self._line.read(min(self._line.in_waiting, limit)))
        except Exception as error:
            raise _as_os_error(error)

    def close(self) -> None:
        line, self._line = self._line, None
        if line:
            try:
                line.close()
            except OSError:
                pass  # the adapter was pulled out

    def _open(self) -> Any:
        import serial

        bus = self._bus
        return serial.Serial(
            bus["serial"],
            bus["baud"],
            parity=bus["parity"][0].upper(),
            stopbits=bus["stop_bits"],
            timeout=_SLICE_MS / 1000,
            write_timeout=bus["timeout_ms"] / 1000,
            exclusive=True,  # two masters on a line take each other's answers
        )


def _as_os_error(error: Exception) -> OSError:
    """pyserial also raises `ValueError` and `termios.error` for a line that cannot be used."""
    return error if isinstance(error, OSError) else OSError(str(error))
