"""paho's client on a thread of its own, so that connecting never holds polling up.

Only that thread may touch the socket: a TLS connection does not survive two writers. paho keeps to
this only on a thread from its own `loop_start`; on any other, `publish` writes from the caller's.
"""

from collections.abc import Callable
from threading import Event
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode

_CLOSING_S = 2


class ThreadedClient(Client):
    """Its thread ends quietly, and tells `on_error` why."""

    def __init__(self, client_id: str, on_error: Callable[[str], None]) -> None:
        super().__init__(CallbackAPIVersion.VERSION2, client_id=client_id)
        self._on_error = on_error
        self._is_started = False
        self._ended = Event()

    def keep_running(self) -> None:
        self._is_started = True
        self.loop_start()  # it does nothing while the thread runs

    def close(self) -> None:
        self.disconnect()
        if self._is_started:  # the thread sends what waits; `loop_stop` has no deadline
            self._ended.wait(_CLOSING_S)

    def loop_forever(self, *arguments: Any, **keywords: Any) -> MQTTErrorCode:
        self._ended.clear()
        try:
            return super().loop_forever(*arguments, **keywords)
        except Exception as error:  # paho lets a garbled packet end its loop
            self._on_error(f"protocol error: {type(error).__name__}")
            self.connect_async(self.host, self.port, self.keepalive)
            return MQTTErrorCode.MQTT_ERR_PROTOCOL
        finally:
            self._ended.set()
