"""The `dashboard` section of the server's configuration."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from flexmeter.checks import Invalid, check
from flexmeter_host.aggregator.config import is_loopback
from flexmeter_host.errors import InputError

DEFAULT_PORT = 8080
PREFIX = "/api/v1"
_FIELDS: dict[str, tuple[Any, ...]] = {
    "host": (str, None, 1, 253),
    "port": (int, None, 0, 65535),
    "url": (str, None, 1, 300),
    "logins": (str, None, 1, 2000),
    "cert": (str, None, 1, 2000),
    "key": (str, None, 1, 2000),
}


@dataclass(frozen=True)
class WebSettings:
    host: str = "127.0.0.1"
    port: int = DEFAULT_PORT
    url: str | None = None
    """The origin at which users reach it, where that has a name or lies behind a proxy."""
    logins: Path | None = None
    cert: Path | None = None
    key: Path | None = None

    @property
    def url_host(self) -> str | None:
        return urlsplit(self.url).hostname if self.url else None

    @property
    def exposed(self) -> bool:
        return not is_loopback(self.host) or not is_loopback(self.url_host or "localhost")

    @property
    def encrypted(self) -> bool:
        return self.cert is not None or (self.url or "").startswith("https:")

    def origin(self, port: int) -> str:
        """Where it is reached, when it listens on that port."""
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host)
        scheme = "https" if self.cert else "http"
        return self.url or f"{scheme}://{f'[{host}]' if ':' in host else host}:{port}"


def web_settings(section: object, config: Path | None, **flags: Any) -> WebSettings:
    """From the section of the file `config`. The flags that are not None replace its values."""
    try:
        values = check(section or {}, _FIELDS, "dashboard")
    except Invalid as error:
        raise InputError(f"{config}: {error}") from None
    for key in ("logins", "cert", "key"):
        if values[key] and config:
            values[key] = config.parent / os.path.expanduser(values[key])
    given = [item for source in (values, flags) for item in source.items() if item[1] is not None]
    settings = WebSettings(**dict(given))
    if settings.key and not settings.cert:
        raise InputError(f"{config}: dashboard.key: set it together with cert")
    return replace(settings, url=settings.url and _origin(settings.url))


def _origin(url: str) -> str:
    """As a browser writes it."""
    try:
        parts = urlsplit(url.lower())
        usual_port = {"http": 80, "https": 443}[parts.scheme]
        extras = parts.path.strip("/") or parts.query or parts.fragment or "@" in url
        if parts.hostname and parts.port != 0 and url.isascii() and not extras:
            return f"{parts.scheme}://{parts.netloc.removesuffix(f':{usual_port}')}"
    except (KeyError, ValueError):
        pass
    raise InputError("the dashboard's url must be like https://flex.example.org, with no path")
