"""An MQTT broker inside this process, for a first try, the demo and the replay."""

import asyncio
import logging
import socket
import threading
from concurrent.futures import Future
from contextlib import suppress
from typing import Self

from flexmeter_host.aggregator.config import BrokerConfig
from flexmeter_host.errors import Failure

_HOST = "127.0.0.1"


class EmbeddedBroker:
    """A context manager. It has no login, so it listens on loopback only. Port 0 is any free."""

    def __init__(self, port: int = 0) -> None:
        self.host = _HOST
        self.port = port

    @property
    def config(self) -> BrokerConfig:
        return BrokerConfig(host=self.host, port=self.port, tls=False)

    def __enter__(self) -> Self:
        # amqtt logs every client that drops its link as an error.
        for name in ("amqtt", "transitions"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        self.port = self.port or _free_port()
        started: Future[None] = Future()
        self._thread = threading.Thread(
            target=lambda: asyncio.run(self._serve(started)), name="broker", daemon=True
        )
        self._thread.start()
        started.result()
        return self

    def __exit__(self, *_: object) -> None:
        self._loop.call_soon_threadsafe(self._stop.set)
        self._thread.join(10)

    async def _serve(self, started: Future[None]) -> None:
        self._loop, self._stop = asyncio.get_running_loop(), asyncio.Event()
        self._loop.set_exception_handler(
            lambda _, context: logging.getLogger(__name__).debug("%s", context)
        )
        config = {
            "listeners": {"default": {"type": "tcp", "bind": f"{self.host}:{self.port}"}},
            "timeout_disconnect_delay": 0,
            "plugins": {
                "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
            },
        }
        try:
            from flexmeter_host.aggregator.amqtt_mended import MendedBroker

            broker = MendedBroker(config)
            await broker.start()
        except Exception as error:
            cause = error.__cause__ or error
            started.set_exception(
                Failure(f"cannot start a broker on port {self.port} ({cause}); set another port")
            )
            return
        started.set_result(None)
        await self._stop.wait()
        with suppress(TimeoutError):
            await asyncio.wait_for(broker.shutdown(), 3)


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind((_HOST, 0))
        return int(probe.getsockname()[1])
