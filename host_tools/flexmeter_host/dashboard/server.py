"""Listens, and serves until it is told to stop."""

import errno
import logging
import signal
import socket
import ssl
import threading
from collections.abc import Callable
from contextlib import ExitStack
from typing import Self

import uvicorn

from flexmeter_host.aggregator.meters.assessing import keeping_assessed
from flexmeter_host.dashboard.access.logins import Logins
from flexmeter_host.dashboard.app import create_app
from flexmeter_host.dashboard.settings import WebSettings
from flexmeter_host.dashboard.site import Site
from flexmeter_host.errors import Failure, InputError

log = logging.getLogger(__name__)

_MAX_CONNECTIONS = 500
_FINISH_S = 10


class WebServer:
    """A context manager. It takes its port at once, so that a mistake shows before other work."""

    def __init__(self, settings: WebSettings) -> None:
        _check(settings)
        self._settings = settings
        self._socket = _listen(settings.host, settings.port)
        self.port: int = self._socket.getsockname()[1]
        self._stop = threading.Event()

    @property
    def url(self) -> str:
        return self._settings.origin(self.port)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._socket.close()

    def stop(self) -> None:
        self._stop.set()

    def serve(self, site: Site, on_ready: Callable[[], object] = lambda: None) -> None:
        """Returns after `stop`, or in the main thread after Ctrl-C or SIGTERM."""
        server = uvicorn.Server(self._config(site))
        # In a thread, uvicorn leaves the signals alone; it would end the process by them.
        thread = threading.Thread(
            target=server.run, args=([self._socket],), name="web", daemon=True
        )
        with ExitStack() as stack:
            if threading.current_thread() is threading.main_thread():
                for number in (signal.SIGINT, signal.SIGTERM):
                    previous = signal.signal(number, lambda *_: self.stop())
                    stack.callback(signal.signal, number, previous)
            if site.aggregator is None:  # which otherwise does it
                stack.enter_context(keeping_assessed(site.db))
            thread.start()
            stack.callback(thread.join)
            stack.callback(setattr, server, "should_exit", True)
            while not server.started and thread.is_alive():
                thread.join(0.01)
            if server.started:
                on_ready()
            while not self._stop.is_set():
                thread.join(0.1)
                if not thread.is_alive():
                    raise Failure("the web server stopped by itself; see the lines above")

    def _config(self, site: Site) -> uvicorn.Config:
        settings = self._settings
        return uvicorn.Config(
            create_app(site, settings),
            ssl_certfile=settings.cert,
            ssl_keyfile=settings.key,
            proxy_headers=settings.url is not None,  # believed only from loopback
            lifespan="off",
            ws="none",
            log_config=None,
            access_log=False,
            server_header=False,
            limit_concurrency=_MAX_CONNECTIONS,
            timeout_graceful_shutdown=_FINISH_S,
        )


class PortTaken(Failure):
    pass


def _check(settings: WebSettings) -> None:
    cure = "make one with `flexmeter logins add-user NAME --logins FILE`"
    if settings.logins is None:
        if settings.exposed:
            raise InputError(
                f"{settings.url or settings.host} is beyond loopback, so it needs a login; {cure}, "
                "and serve with --logins FILE"
            )
    elif not Logins(settings.logins).all():
        raise InputError(f"{settings.logins}: holds no login; {cure}")
    if settings.cert:
        try:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(settings.cert, settings.key, password="")
        except OSError as error:
            text = f"dashboard.cert and key must be matching PEM files with no password ({error})"
            raise InputError(text) from None
    if settings.exposed and not settings.encrypted:
        log.warning("passwords will cross the network unencrypted; set dashboard.cert and key")


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except (OSError, TypeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            text = f"port {port} is in use; stop what listens there, or choose another with --port"
            raise PortTaken(text) from None
        raise InputError(f"cannot listen on {host!r} ({error}); check --host and --port") from None
    # Connections inherit it. Without it every answer waits 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
