"""MQTT through `umqtt.simple`, with its faults guarded against. No call waits for the network.

Everything is QoS 0, so it never waits for a PUBACK and its packet id never grows. Each connection
gets a new client on a `MqttSocket`.
"""

from umqtt import simple

from flexmeter.messages import down_topic, encode, up_topic
from flexmeter_gateway.ports.board.heap import cover_small_gaps
from flexmeter_gateway.ports.board.mqtt_socket import MqttSocket
from flexmeter_gateway.ports.board.sockets import Sockets
from flexmeter_gateway.wording import in_words

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator
    from typing import Any

    from flexmeter.checks import Json

gc: "Any" = __import__("gc")  # MicroPython's, with a threshold
time: "Any" = __import__("time")  # and with ticks

_KEEPALIVE_S = 300
_MAX_RETRY_MS = 60000
_MAX_UNSENT_BYTES = 2048
_ETIMEDOUT = 110
_PUBLISH = 3
# For each, a size with room to spare, and then the one that has just been freed on a Pico W.
_TLS_BUFFERS = ((17408, 16736), (4608, 4448))


class UmqttLink:
    DEADLINE_MS = 20000
    PING_MS = 60000

    def __init__(
        self,
        config: "Json",
        breathe: "Callable[[], None]",
        may_connect: "Callable[[], bool]",
        sockets: Sockets | None = None,
    ) -> None:
        self.error: str | None = "connecting"
        self._home, self._mqtt = config["home"], config["mqtt"]
        self._sockets = sockets or Sockets()
        self._before_send = sockets.excuse if sockets else breathe
        self._may_connect = may_connect
        self._connecting: Any = None
        self._client: Any = None
        self._socket: Any = None
        self._inbox: list[tuple[str, bytes | None]] = []
        self._connections = 0
        self._retry_ms = 0
        self._since = time.ticks_ms()  # the last failure, attempt or ping
        self._reads_at_ping = -1
        self._room: list[bytearray] = []
        self._keep_room()

    def service(self) -> int:
        if self._client:
            self._attempt(self._keep_alive)
        elif self._connecting:
            self._attempt(self._go_on_connecting)
        elif not 0 <= self._waited_ms() < self._retry_ms and self._may_connect():
            self._connecting, self._since = self._connect(), time.ticks_ms()
            self._attempt(self._go_on_connecting)
        return self._connections if self._client else 0

    def receive(self) -> tuple[str, bytes | None] | None:
        if self._client:
            self._attempt(self._read)
        return self._inbox.pop(0) if self._inbox else None

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> bool:
        if not self._client or self._attempt(self._socket.flush) > _MAX_UNSENT_BYTES:
            return False
        if self._client:
            self._client.publish(topic, payload, retain)
            self._attempt(self._socket.flush)
        return self._client is not None

    def close(self) -> None:
        if self._client:
            self._socket.write(b"\xe0\0")  # DISCONNECT
            self._attempt(self._socket.flush)
        self._drop("closed")

    def _waited_ms(self) -> int:
        return int(time.ticks_diff(time.ticks_ms(), self._since))

    def _go_on_connecting(self) -> None:
        # A TLS handshake makes thousands of allocations in one call. Collecting and searching for
        # gaps would treble its time, and it frees what it takes.
        threshold = gc.threshold()
        gc.threshold(-1)
        try:
            if self._socket and self._mqtt["ca"]:
                cover_small_gaps()
            is_connected = next(self._connecting)
        finally:
            gc.threshold(threshold)
        if is_connected:
            self._connecting, self.error = None, None
            self._connections += 1
            self._since, self._reads_at_ping, self._retry_ms = time.ticks_ms(), -1, 0
        elif self._waited_ms() > self.DEADLINE_MS:
            raise OSError(_ETIMEDOUT)

    def _connect(self) -> "Iterator[bool]":
        """Gives false wherever it has to wait, and true once it is subscribed."""
        mqtt, home = self._mqtt, self._home
        finding = self._sockets.finding(mqtt["host"])
        while not (host := next(finding)):
            yield False
        line = self._socket = simple.socket = MqttSocket(
            mqtt["host"], mqtt["ca"], self._before_send
        )
        poller = line.open(host, mqtt["port"])
        while not poller.poll(0):
            yield False
        if self._room:
            self._room = []
            gc.collect()
        line.secure()
        password = mqtt["password"] and mqtt["password"].encode()
        client = simple.MQTTClient(
            home, mqtt["host"], mqtt["port"], password and home, password, _KEEPALIVE_S
        )
        client.set_callback(self._on_message)
        client.set_last_will(
            up_topic(home, "health"), encode({"home": home, "online": False}), retain=True
        )
        for request, arguments, answer in (
            (client.connect, (), b"\x20\2\0"),
            (client.subscribe, (down_topic(home, "+"),), b"\x90\3\0\1"),
        ):
            try:
                request(*arguments)
            except EOFError:
                pass  # it has written its request, and would now wait for the answer
            # A message may overtake the answer to a subscription. Its sender will repeat it.
            while line.flush() or not line.has_packet() or line.kind == _PUBLISH:
                yield False
            if line.read(len(answer)) != answer:
                raise EOFError
            if code := line.read(1)[0]:
                if other := mqtt.get("other_password"):  # the password is being changed
                    mqtt["password"], mqtt["other_password"] = other, mqtt["password"]
                raise OSError("refused with code %d; check the home and its password" % code)
        self._client = client
        yield True

    def _keep_alive(self) -> None:
        line = self._socket
        self._read()
        if line.reads == self._reads_at_ping:
            if self._waited_ms() > self.DEADLINE_MS:
                raise OSError("the broker has stopped answering")
        elif self._waited_ms() > self.PING_MS:
            self._since, self._reads_at_ping = time.ticks_ms(), line.reads
            self._client.ping()
        line.flush()

    def _read(self) -> None:
        if not self._inbox and self._socket.has_packet():
            if self._socket.was_too_large:
                self._on_message(b"", None)
            elif self._client.wait_msg() is not None:
                raise EOFError

    def _on_message(self, topic: bytes, payload: bytes | None) -> None:
        self._inbox.append((topic.decode(), payload))

    def _attempt(self, action: "Callable[[], int | None]") -> int:
        try:
            return action() or 0
        except (EOFError, AssertionError, IndexError, UnicodeError):  # as umqtt meets garbled bytes
            self._drop("what answers is not an MQTT broker; check mqtt.port and mqtt.plain")
        except Exception as error:
            self._drop(in_words(error))
        return 0

    def _drop(self, reason: str) -> None:
        line, self._socket, simple.socket = self._socket, None, None
        self._client = self._connecting = None
        self.error = reason
        self._since = time.ticks_ms()
        self._retry_ms = min(max(2 * self._retry_ms, 1000), _MAX_RETRY_MS)
        try:
            if line:
                line.close()
        except OSError:
            pass
        if not self._room:
            self._keep_room()

    def _keep_room(self) -> None:
        """TLS needs two wide gaps. Left free between connections, they would be split up."""
        for sizes in _TLS_BUFFERS if self._mqtt["ca"] else ():
            for size in sizes:
                try:
                    self._room.append(bytearray(size))
                    break
                except MemoryError:
                    pass
