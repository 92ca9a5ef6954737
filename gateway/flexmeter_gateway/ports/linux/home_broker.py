"""A connection to the home's own MQTT broker. Only a home that names one loads this."""

import os
import sys
import time
from collections.abc import Iterable
from typing import NamedTuple

from paho.mqtt.client import MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from flexmeter_gateway.ports.linux.link import tls_context
from flexmeter_gateway.ports.linux.mqtt_client import ThreadedClient

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from flexmeter.checks import Json

MAX_PAYLOAD_BYTES = 32768
_KEEPALIVE_S = 20


class Heard(NamedTuple):
    payload: bytes
    """Empty if it was too large."""
    at_ms: int
    retained: bool
    """The broker had kept it, so it may be of any age."""


class HomeBroker:
    """Keeps the last message of each of its topics. No call waits for the network.

    What it has heard goes when the connection does, since changes may be missed meanwhile.
    """

    def __init__(
        self,
        bus: "Json",
        topics: Iterable[str],
        uptime_ms: "Callable[[], int]" = lambda: time.monotonic_ns() // 1_000_000,
        will: tuple[str, str] | None = None,
    ) -> None:
        self.heard: dict[str, Heard] = {}
        self.error: str | None = "connecting"
        self.connections = 0
        self._topics, self._uptime_ms = sorted(set(topics)), uptime_ms
        # An id of its own, or `probe` would throw the running gateway out.
        client = self._client = ThreadedClient("flexmeter" + os.urandom(6).hex(), self._lose)
        if bus["username"]:
            client.username_pw_set(bus["username"], bus["password"])
        if bus["ca"]:
            client.tls_set_context(tls_context(bus["ca"]))
        if will:
            client.will_set(*will, retain=True)
        client.on_connect = lambda _c, _u, _f, reason, _p: self._on_connect(reason)
        client.on_subscribe = lambda _c, _u, _m, reasons, _p: self._on_subscribe(reasons)
        client.on_connect_fail = lambda _c, _u: self._lose(f"cannot connect: {sys.exception()}")
        client.on_disconnect = lambda *_: self._on_disconnect()
        client.on_message = lambda _c, _u, message: self._on_message(message)
        client.reconnect_delay_set(1, 30)
        client.connect_async(bus["host"], bus["port"], _KEEPALIVE_S)

    def service(self) -> None:
        self._client.keep_running()

    def publish(self, topic: str, payload: str) -> bool:
        """Retained."""
        return not self.error and self._client.publish(topic, payload, retain=True).rc == 0

    def close(self) -> None:
        self._client.close()

    def _lose(self, why: str) -> None:
        self.error, self.heard = why, {}

    def _on_disconnect(self) -> None:
        is_explained = self.error not in (None, "connecting")
        self._lose(str(self.error) if is_explained else "the broker closed the connection")

    def _on_connect(self, reason: ReasonCode) -> None:
        if reason.is_failure:
            self._lose(f"refused: {reason}")
        else:
            self._client.subscribe([(topic, 0) for topic in self._topics])

    def _on_subscribe(self, reasons: list[ReasonCode]) -> None:
        self.connections += 1
        is_refused = any(reason.is_failure for reason in reasons)
        self.error = "refused: the subscription" if is_refused else None

    def _on_message(self, message: MQTTMessage) -> None:
        if message.topic in self._topics:
            payload = message.payload if len(message.payload) <= MAX_PAYLOAD_BYTES else b""
            self.heard[message.topic] = Heard(
                bytes(payload), self._uptime_ms(), bool(message.retain)
            )
