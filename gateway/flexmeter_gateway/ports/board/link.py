"""MQTT through `umqtt.simple`, with its faults guarded against.

Everything is QoS 0, so it never waits for a PUBACK and its packet id never grows. Each connection
gets a new client on a `MqttSocket`.
"""

from umqtt import simple

from flexmeter.messages import down_topic, encode, up_topic
from flexmeter_gateway.ports.board.mqtt_socket import MqttSocket, time

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from flexmeter.checks import Json

_KEEPALIVE_S = 300  # the broker's patience, which has to outlast a report's calculation
_MAX_RETRY_MS = 60000


class UmqttLink:
    DEADLINE_MS = 20000
    PING_MS = 60000

    def __init__(
        self, config: "Json", breathe: "Callable[[], None]", may_connect: "Callable[[], bool]"
    ) -> None:
        self.error: str | None = "connecting"
        self._home, self._mqtt = config["home"], config["mqtt"]
        self._breathe = breathe
        self._may_connect = may_connect
        self._client: Any = None
        self._socket: Any = None
        self._inbox: list[tuple[str, bytes | None]] = []
        self._connections = 0
        self._retry_ms = 0
        self._since = time.ticks_ms()  # the last failure or ping
        self._reads_at_ping = -1

    def service(self) -> int:
        waited_ms = time.ticks_diff(time.ticks_ms(), self._since)
        if self._client is None:
            if not 0 <= waited_ms < self._retry_ms and self._may_connect():
                self._attempt(self._connect)
        elif self._attempt(self._read):
            if self._socket.reads == self._reads_at_ping:
                if waited_ms > self.DEADLINE_MS:
                    self._drop("the broker has stopped answering")
            elif waited_ms > self.PING_MS:
                self._since, self._reads_at_ping = time.ticks_ms(), self._socket.reads
                self._attempt(self._client.ping)
        return self._connections if self._client else 0

    def receive(self) -> tuple[str, bytes | None] | None:
        if self._client:
            self._attempt(self._read)
        return self._inbox.pop(0) if self._inbox else None

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> bool:
        client = self._client
        return client is not None and self._attempt(lambda: client.publish(topic, payload, retain))

    def close(self) -> None:
        if self._client:
            self._attempt(lambda: self._socket.write(b"\xe0\0"))  # DISCONNECT
            self._drop("closed")

    def _connect(self) -> None:
        mqtt, home = self._mqtt, self._home
        self._socket = simple.socket = MqttSocket(mqtt["host"], mqtt["ca"], self._breathe)
        self._socket.allow(self.DEADLINE_MS)
        password = mqtt["password"] and mqtt["password"].encode()
        client = simple.MQTTClient(
            home, mqtt["host"], mqtt["port"], password and home, password, _KEEPALIVE_S
        )
        client.set_callback(self._on_message)
        client.set_last_will(
            up_topic(home, "health"), encode({"home": home, "online": False}), retain=True
        )
        client.connect()
        client.subscribe(down_topic(home, "+"))
        self._client, self.error = client, None
        self._connections += 1
        self._since, self._reads_at_ping, self._retry_ms = time.ticks_ms(), -1, 0

    def _read(self) -> None:
        if not self._inbox and self._client.check_msg() is not None:
            raise ValueError("unexpected packet")

    def _on_message(self, topic: bytes | None, payload: bytes | None) -> None:
        if len(self._inbox) < 4:
            self._inbox.append(((topic or b"").decode(), payload))

    def _attempt(self, action: "Callable[[], None]") -> bool:
        try:
            if self._socket:
                self._socket.allow(self.DEADLINE_MS)
            action()
            self._socket.flush()
        except simple.MQTTException as error:
            self._drop("refused with code %s; check the home and its password" % error)
        except Exception as error:  # umqtt meets garbled bytes with asserts and index errors
            self._drop("%s: %s" % (type(error).__name__, str(error).strip()))
        else:
            return True
        return False

    def _drop(self, reason: str) -> None:
        sock, self._socket, self._client, simple.socket = self._socket, None, None, None
        self.error = reason
        self._since = time.ticks_ms()
        self._retry_ms = min(max(2 * self._retry_ms, 1000), _MAX_RETRY_MS)
        try:
            if sock:
                sock.close()
        except OSError:
            pass
