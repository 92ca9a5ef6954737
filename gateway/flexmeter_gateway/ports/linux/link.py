"""The link to the pilot's broker, through paho."""

import ssl
import sys
from collections import deque

from paho.mqtt.client import MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from flexmeter.checks import Invalid
from flexmeter.messages import MAX_DOWN_BYTES, down_topic, encode, up_topic
from flexmeter_gateway.ports.linux.mqtt_client import ThreadedClient

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter.checks import Json

KEEPALIVE_S = 60
_MAX_WAITING = 512  # past that the oldest goes; the aggregator repeats what matters


class PahoLink:
    def __init__(self, config: "Json", keepalive_s: int = KEEPALIVE_S) -> None:
        home, mqtt = config["home"], config["mqtt"]
        self.error: str | None = "connecting"
        self._filter = down_topic(home, "+")
        self._inbox: deque[tuple[str, bytes | None]] = deque(maxlen=_MAX_WAITING)
        self._connections = 0
        self._passwords = deque(filter(None, (mqtt["password"], mqtt.get("other_password"))))
        client = self._client = ThreadedClient(home, self._on_error)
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

    def service(self) -> int:
        self._client.keep_running()
        return 0 if self.error else self._connections

    def receive(self) -> tuple[str, bytes | None] | None:
        return self._inbox.popleft() if self._inbox else None

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> bool:
        return not self.error and self._client.publish(topic, payload, retain=retain).rc == 0

    def close(self) -> None:
        self._client.close()

    def _on_error(self, why: str) -> None:
        self.error = why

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
