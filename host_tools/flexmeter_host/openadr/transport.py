"""HTTP to the VTN, with limits, and with errors that are safe to show."""

import ssl
import threading
import time
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote, quote_plus, urlsplit

import httpx

from flexmeter import __version__
from flexmeter_host.errors import Failure, InputError
from flexmeter_host.openadr.grid_event import shown
from flexmeter_host.openadr.settings import VenSettings, is_local

MAX_BYTES = 4 * 2**20
TIMEOUT_S = 20
MAX_RETRY_AFTER_S = 900


class VtnError(Failure):
    """The VTN cannot be reached, or its answer is of no use."""

    def __init__(self, text: str, retry_after_s: int = 0) -> None:
        super().__init__(text)
        self.retry_after_s = retry_after_s


class Rejected(VtnError):
    """It has answered this one message with an error, so others may still get through."""


@dataclass(frozen=True)
class Answer:
    status: int
    body: bytes


class Transport:
    def __init__(self, settings: VenSettings, stop: threading.Event) -> None:
        self._stop = stop
        self._secrets = {"client": settings.client_secret or "", "token": ""}
        self._client = httpx.Client(
            verify=_tls(settings),
            timeout=TIMEOUT_S,
            trust_env=not is_local(settings.url),
            headers={"User-Agent": f"flexmeter/{__version__}", "Accept-Encoding": "identity"},
        )

    def send(self, method: str, url: str, **options: Any) -> Answer:
        """Redirects are not followed, since they could take a secret elsewhere."""
        if self._stop.is_set():
            raise VtnError("the server is stopping")
        host, deadline = shown(urlsplit(url).netloc), time.monotonic() + TIMEOUT_S
        body = bytearray()
        try:
            with self._client.stream(method, url, **options) as response:
                for piece in response.iter_bytes():
                    body += piece
                    if len(body) > MAX_BYTES:
                        raise VtnError(f"{host} sent an answer of over {MAX_BYTES >> 20} MiB")
                    if time.monotonic() > deadline:
                        raise VtnError(f"{host} took over {TIMEOUT_S} s to answer")
        except (httpx.HTTPError, httpx.InvalidURL, ssl.SSLError, UnicodeError) as error:
            cause = self.quoted(str(error) or type(error).__name__)
            raise VtnError(f"{host} does not answer ({cause}); check openadr.url") from None
        if response.status_code in (429, 503):
            asked = response.headers.get("Retry-After", "")
            wait_s = int(asked[:9]) if asked.isascii() and asked.isdigit() else 0
            text = f"{host} is busy (HTTP {response.status_code})"
            raise VtnError(text, min(wait_s, MAX_RETRY_AFTER_S))
        return Answer(response.status_code, bytes(body))

    def hide_token(self, token: str) -> None:
        self._secrets["token"] = token

    def quoted(self, text: str) -> str:
        """What the other side has said, without any secret that it repeats."""
        for secret in filter(None, self._secrets.values()):
            for form in (secret, quote_plus(secret), quote(secret, safe="")):
                text = text.replace(form, "***")
        return shown(text, 200)

    def close(self) -> None:
        self._client.close()


def _tls(settings: VenSettings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ca)
    except OSError:
        raise InputError(f"openadr.ca: {settings.ca} is no readable PEM certificate") from None
    if settings.cert:
        try:
            context.load_cert_chain(settings.cert, settings.key, password="")
        except OSError:
            raise InputError(
                "openadr.cert and key: must be a readable PEM certificate and its key, "
                "with no passphrase"
            ) from None
    return context
