"""The aggregator's connection to the broker. One thread uses it."""

import logging
import secrets
import select
import socket
import ssl
import time
from collections.abc import Iterable, Sequence
from typing import Any

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

from flexmeter.messages import up_topic
from flexmeter_host.aggregator.config import BrokerConfig
from flexmeter_host.aggregator.protocol import (
    KINDS,
    RETAINED_KINDS,
    Incoming,
    Outgoing,
    publish_packet,
)
from flexmeter_host.errors import Failure, InputError

log = logging.getLogger(__name__)

_BATCH = 2000
_LIGHT = ("/report", "/receipt")
_HEAVY = 8  # other kinds take about that many times as long to store
_WRITE_BYTES = 2**16
_CONNECT_S = 30
_FEW_HOMES = 100  # their topics fit in one packet
_MAX_PAUSE_S = 15.0


class Link:
    def __init__(self, config: BrokerConfig, kinds: Iterable[str] = KINDS) -> None:
        self.config = config
        self._kinds = kinds
        self.ready = False
        """Connected and subscribed."""
        self._inbox: list[Incoming] = []
        self._load = 0
        self._unsent = bytearray()
        self._our_turn = True  # false while one of paho's packets is half written
        self._refusal: str | None = None
        self._subscription: int | None = None
        self._retry_at, self._pause_s = 0.0, 0.1
        client = mqtt.Client(CallbackAPIVersion.VERSION2, f"aggregator-{secrets.token_hex(6)}")
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message = self._on_message
        # With this set, paho writes only when `_write` lets it, so its packets never split ours.
        client.on_socket_register_write = lambda *_: None
        if config.username:
            client.username_pw_set(config.username, config.password)
        if config.tls:
            client.tls_set_context(_tls_context(config))
        self._client = client

    def connect(self) -> None:
        """Returns once subscribed, or raises a `Failure` that names the cause."""
        where = f"the broker at {self.config.host}:{self.config.port}"
        self._refusal = None
        self._unsent.clear()
        try:
            self._client.connect(self.config.host, self.config.port, keepalive=60)
        except ssl.SSLError as error:
            raise Failure(f"TLS to {where} failed ({error}); check broker.ca and host") from None
        except (OSError, ValueError) as error:
            raise Failure(f"cannot reach {where} ({error}); check that it runs") from None
        if isinstance(sock := self._client.socket(), socket.socket):
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        deadline = time.monotonic() + _CONNECT_S
        while not self.ready:
            if not self._turn(0.1) or self._refusal or time.monotonic() > deadline:
                self.close()
                cause = self._refusal or "did not answer; check broker.port, tls and cert"
                raise Failure(f"{where} {cause}")

    @property
    def broker_name(self) -> str:
        """The same for all processes, under whichever of its names each reaches the broker."""
        sock = self._client.socket()
        certificate: Any = sock.getpeercert() if isinstance(sock, ssl.SSLSocket) else {}
        return next((name for _, name in certificate.get("subjectAltName", ())), self.config.host)

    def wait(self, timeout_s: float) -> None:
        """Until there is something to read, or room for what is left to write."""
        client, sock = self._client, self._client.socket()
        if sock is not None and not (isinstance(sock, ssl.SSLSocket) and sock.pending()):
            has_more = self._unsent or client.want_write()
            select.select([sock], [sock] if has_more else [], [], timeout_s)

    def receive(self, timeout_s: float) -> list[Incoming]:
        """What has arrived, up to one batch. It connects again where the link was lost."""
        if not self.ready:
            self._reconnect(timeout_s)
        elif not self._turn(timeout_s):
            log.warning("lost the broker; connecting again")
            self.ready = False
        else:
            seen = 0
            while seen < len(self._inbox) and self._load < _BATCH:
                seen = len(self._inbox)
                self._client.loop_read()
        batch, self._inbox, self._load = self._inbox, [], 0
        return batch

    def send(self, messages: Iterable[Outgoing]) -> None:
        """What is lost here is made up for by repeats.

        paho would make a system call for each message, so the packets are written in bulk here.
        """
        if self.ready:
            self._unsent += b"".join([publish_packet(*message) for message in messages])
            self._write()

    @property
    def idle(self) -> bool:
        """Whether more can be sent without piling up in memory."""
        return self.ready and not self._unsent

    def fetch_retained(self, homes: Sequence[str] = ()) -> None:
        """Of those homes, or of all. Only a new plain subscription brings them, so make one."""
        few = 0 < len(homes) <= _FEW_HOMES
        topics = [up_topic(home, k) for home in (homes if few else "+") for k in RETAINED_KINDS]
        self._client.subscribe([(topic, 0) for topic in topics])
        if few or self.config.share_group:
            self._client.unsubscribe(topics)

    def close(self) -> None:
        self.ready = False
        self._client.disconnect()
        self._write()

    def _turn(self, timeout_s: float) -> bool:
        """Serves the socket once, and says whether it is still open."""
        client = self._client
        if client.socket() is None:
            return False
        self.wait(timeout_s)
        return not client.loop_read() and self._write() and not client.loop_misc()

    def _write(self) -> bool:
        """Writes what the socket takes now, and says whether it is still open."""
        if self._our_turn and not self._write_ours():
            return False
        if not (self._our_turn and self._unsent):
            if self._client.want_write() and self._client.loop_write():
                return False
            self._our_turn = not self._client.want_write()
        return True

    def _write_ours(self) -> bool:
        try:
            while self._unsent and (sock := self._client.socket()) is not None:
                del self._unsent[: sock.send(bytes(self._unsent[:_WRITE_BYTES]))]
        except (BlockingIOError, ssl.SSLWantWriteError, ssl.SSLWantReadError):
            pass
        except OSError:
            return False
        return True

    def _reconnect(self, timeout_s: float) -> None:
        if time.monotonic() < self._retry_at:
            time.sleep(timeout_s)
            return
        try:
            self.connect()
            self._pause_s = 0.1
        except Failure as error:
            log.warning("%s", error)
            self._pause_s = min(2 * self._pause_s, _MAX_PAUSE_S)
        self._retry_at = time.monotonic() + self._pause_s

    def _on_connect(self, client: mqtt.Client, _data: Any, _flags: Any, code: Any, _: Any) -> None:
        if code.is_failure:
            self._refusal = f"refused the login ({code}); check broker.port, username and password"
            return
        group = self.config.share_group
        prefix = f"$share/{group}/" if group else ""
        topics = [(prefix + up_topic("+", kind), 0) for kind in self._kinds]
        self._subscription = client.subscribe(topics)[1]
        if group:
            self.fetch_retained()

    def _on_subscribe(self, _client: Any, _data: Any, mid: int, codes: Any, _: Any) -> None:
        if mid == self._subscription:
            self._subscription = None
            if any(code.is_failure for code in codes):
                self._refusal = "refused the subscription; check its ACL"
            else:
                self.ready = True

    def _on_message(self, _client: Any, _data: Any, message: mqtt.MQTTMessage) -> None:
        topic = message.topic
        self._inbox.append((topic, bytes(message.payload), message.retain))
        self._load += 1 if topic.endswith(_LIGHT) else _HEAVY


def _tls_context(config: BrokerConfig) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=config.ca)
        if config.cert:
            context.load_cert_chain(config.cert, config.key)
    except OSError as error:
        raise InputError(f"broker.ca, cert and key must be PEM files ({error})") from None
    return context
