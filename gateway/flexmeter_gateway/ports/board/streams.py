"""TCP connections and serial lines on a board."""

import errno
import select
import socket
import sys

from flexmeter_gateway.modbus import MAX_WAIT_MS, wire
from flexmeter_gateway.ports.board.sockets import Sockets

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from flexmeter_gateway.interfaces import Json, Stream

time: "Any" = __import__("time")  # CPython's types lack the ticks functions

# A look-up holds polling up, so its answer is kept for this many failed connections.
_TRIES_PER_LOOKUP = 10


def open_stream(bus: "Json", sockets: Sockets | None = None) -> "Stream":
    return UartStream(bus) if bus["type"] == "rtu" else TcpStream(bus, sockets)


class TcpStream:
    """The socket never blocks: a blocking `connect` ignores its time-out on some boards."""

    def __init__(self, bus: "Json", sockets: Sockets | None = None) -> None:
        self._bus = bus
        self._sockets = sockets or Sockets()
        self._socket: Any = None
        self._poller: Any = None
        self._address: Any = None
        self._tries = 0

    def write(self, data: bytes) -> None:
        if self._socket is None:
            self._connect()
        self._sockets.excuse()
        if data and self._socket.send(data) != len(data):
            raise OSError(errno.ENOBUFS)

    def read(self, limit: int, timeout_ms: int) -> bytes:
        if self._socket is None or not self._poller.poll(timeout_ms):
            return b""
        data: bytes = self._socket.recv(limit)
        if not data:
            raise OSError(errno.ECONNRESET)
        return data

    def close(self) -> None:
        connection, self._socket, self._poller = self._socket, None, None
        if connection is not None:
            connection.close()

    def _connect(self) -> None:
        bus = self._bus
        if self._address is None or self._tries >= _TRIES_PER_LOOKUP:
            self._tries = 0
            finding = self._sockets.finding(bus["host"])
            while not (host := next(finding)):
                wire.sleep_ms(10)
            self._sockets.excuse()
            self._address = socket.getaddrinfo(host, bus["port"], 0, socket.SOCK_STREAM)[0]
        self._tries += 1
        try:
            self._socket = socket.socket(self._address[0], socket.SOCK_STREAM)
            self._socket.setblocking(False)
            self._await_connection()
        except OSError:
            self.close()
            raise
        self._tries = 0

    def _await_connection(self) -> None:
        try:
            self._socket.connect(self._address[-1])
        except OSError as error:
            if error.errno not in (errno.EINPROGRESS, 119):  # 119 is the ESP32's own number for it
                raise
        self._poller = select.poll()
        self._poller.register(self._socket, select.POLLOUT)
        ready = self._poller.poll(min(self._bus["timeout_ms"], MAX_WAIT_MS))
        if not ready:
            raise OSError(errno.ETIMEDOUT)
        if ready[0][1] & (select.POLLERR | select.POLLHUP):
            raise OSError(errno.ECONNREFUSED)
        self._poller.modify(self._socket, select.POLLIN)


class UartStream:
    def __init__(self, bus: "Json") -> None:
        self._bus = bus
        self._uart: Any = None
        self._driver: Any = None  # high while we send

    def write(self, data: bytes) -> None:
        if self._uart is None:
            self._open()
        if self._driver is None:
            self._send(data)
            return
        bits = 9 + (self._bus["parity"] != "none") + self._bus["stop_bits"]
        frame_us = len(data) * bits * 1000000 // self._bus["baud"]
        self._driver.value(1)
        try:
            started = time.ticks_us()
            self._send(data)
            self._uart.flush()
            # On some firmware, `flush` returns while the last byte is still leaving.
            time.sleep_us(max(0, frame_us - time.ticks_diff(time.ticks_us(), started)))
        finally:
            self._driver.value(0)

    def read(self, limit: int, timeout_ms: int) -> bytes:
        if self._uart is None:
            return b""
        started = wire.ticks_ms()
        while not self._uart.any():
            if wire.since_ms(started) >= timeout_ms:
                return b""
            time.sleep_ms(2)
        return self._uart.read(limit) or b""

    def close(self) -> None:
        uart, self._uart = self._uart, None
        if uart is not None:
            uart.deinit()

    def _send(self, data: bytes) -> None:
        if self._uart.write(data) != len(data):
            raise OSError(errno.EIO)

    def _open(self) -> None:
        from machine import UART, Pin

        bus = self._bus
        # UART 0 is an ESP32's console, and UART 1's own pins are those of its flash.
        tx_pin, rx_pin = (17, 16) if sys.platform == "esp32" else (0, 1)
        if bus["tx_pin"] is not None:
            tx_pin, rx_pin = bus["tx_pin"], bus["rx_pin"]
        number = int(sys.platform == "esp32") if bus["uart"] is None else bus["uart"]
        try:
            if bus["de_pin"] is not None:
                self._driver = Pin(bus["de_pin"], Pin.OUT, value=0)
            self._uart = UART(
                number,
                baudrate=bus["baud"],
                bits=8,
                parity={"none": None, "even": 0, "odd": 1}[bus["parity"]],
                stop=bus["stop_bits"],
                tx=Pin(tx_pin),
                rx=Pin(rx_pin),
                rxbuf=bus.get("rxbuf", 512),
                txbuf=bus.get("txbuf", 256),
                invert=UART.INV_RX if bus.get("invert") else 0,
                timeout=0,
            )
        except ValueError as error:
            raise OSError("check uart, tx_pin, rx_pin and de_pin: %s" % error)
