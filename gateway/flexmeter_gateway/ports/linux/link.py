"""MQTT through paho, on its own thread so that connecting never holds polling up.

Only that thread may touch the socket: a TLS connection does not survive two writers. paho keeps to
this only on a thread from its own `loop_start`; on any other, `publish` writes from the caller's.
"""

import ssl
import sys
from collections import deque
from threading import Event
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from flexmeter.checks import Invalid
from flexmeter.messages import MAX_DOWN_BYTES, down_topic, encode, up_topic

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from flexmeter.checks import Json

KEEPALIVE_S = 60
_MAX_WAITING = 512  # past that the oldest goes; the aggregator repeats what matters


class _Client(Client):
    """Its thread ends quietly, and says why."""

    def __init__(self, home: str, on_error: "Callable[[Exception], None]") -> None:
        super().__init__(CallbackAPIVersion.VERSION2, client_id=home)
        self._on_error = on_error
        self.ended = Event()

    def loop_forever(self, *arguments: Any, **keywords: Any) -> MQTTErrorCode:
        self.ended.clear()
        try:
            return super().loop_forever(*arguments, **keywords)
        except Exception as error:  # paho lets a garbled packet end its loop
            self._on_error(error)
            self.connect_async(self.host, self.port, self.keepalive)
            return MQTTErrorCode.MQTT_ERR_PROTOCOL
        finally:
            self.ended.set()


class PahoLink:
    def __init__(self, config: "Json", keepalive_s: int = KEEPALIVE_S) -> None:
        home, mqtt = config["home"], config["mqtt"]
        self.error: str | None = "connecting"
        self._filter = down_topic(home, "+")
        self._inbox: deque[tuple[str, bytes | None]] = deque(maxlen=_MAX_WAITING)
        self._connections = 0
        self._passwords = deque(filter(None, (mqtt["password"], mqtt.get("other_password"))))
        client = self._client = _Client(home, self._on_error)
        if mqtt["password"]:
            client.username_pw_set(home, mqtt["password"])
        if not mqtt["plain"]:
            client.tls_set_context(tls_context(mqtt["ca"]))
        client.will_set(
            up_topic(home, "health"), encode({"home": home, "online": False}), retain=True
        )
        client.on_connect = lambda _c, _u, _f, reason, _p: self._on_connect(reason)
        client.on_subscribe = lambda _c, _u, _m, reasons, _p: self._on_subscribe(reasons[0])
        client.on_connect_fail = lambda _c, _u: self._on_connect_fail()
        client.on_disconnect = lambda *_: self._on_disconnect()
        client.on_message = lambda _c, _u, message: self._on_message(message)
        client.reconnect_delay_set(1, 60)
        client.connect_async(mqtt["host"], mqtt["port"], keepalive_s)
        self._is_started = False

    def service(self) -> int:
        self._is_started = True
        self._client.loop_start()  # it does nothing while the thread runs
        return 0 if self.error else self._connections

    def receive(self) -> tuple[str, bytes | None] | None:
        return self._inbox.popleft() if self._inbox else None

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> bool:
        return not self.error and self._client.publish(topic, payload, retain=retain).rc == 0

    def close(self) -> None:
        self._client.disconnect()
        if self._is_started:
            self._client.ended.wait(2)  # the thread sends what waits; `loop_stop` has no deadline

    def _on_error(self, error: Exception) -> None:
        self.error = f"protocol error: {type(error).__name__}"

    def _on_connect(self, reason: ReasonCode) -> None:
        if reason.is_failure:
            self.error = f"refused: {reason}"
            if self._passwords:  # there are two while the password is being changed
                self._passwords.rotate()
                self._client.username_pw_set(self._client.username, self._passwords[0])
        else:
            self._client.subscribe(self._filter)

    def _on_subscribe(self, reason: ReasonCode) -> None:
        self._connections += 1
        self.error = "the subscription was refused" if reason.is_failure else None

    def _on_connect_fail(self) -> None:
        self.error = f"cannot connect: {sys.exception()}"

    def _on_disconnect(self) -> None:
        self.error = self.error or "the connection was lost"

    def _on_message(self, message: MQTTMessage) -> None:
        too_large = len(message.payload) > MAX_DOWN_BYTES
        self._inbox.append((message.topic, None if too_large else bytes(message.payload)))


def tls_context(ca_pem: str) -> ssl.SSLContext:
    """Trusts the pilot's authority and no other, and checks the broker's name."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        context.load_verify_locations(cadata=ca_pem)
    except (ssl.SSLError, TypeError):
        raise Invalid("mqtt.ca: is not a sound PEM certificate; copy it again") from None
    return context
