"""The server's configuration file. docs/server.md lists the keys."""

import ipaddress
import json
import os
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from flexmeter.checks import NAME, REQUIRED, Invalid, check, is_name
from flexmeter_gateway.ports.linux.files import read_config_text
from flexmeter_host.errors import InputError

_FIELDS: dict[str, tuple[Any, ...]] = {
    "config_version": ((1,), 1),
    "database": (str, "flexmeter.db", 1, 2000),
    "timezone": (str, None, 1, 64),
    "broker": (dict, None),
    "embedded_port": (int, 1883, 0, 65535),
    "dashboard": (dict, None),
    "open_meteo": (dict, None),
    "openadr": (dict, None),
}
_OPEN_METEO_FIELDS: dict[str, tuple[Any, ...]] = {
    "stations": (dict, REQUIRED, 1, 100),
    "url": (str, "https://api.open-meteo.com/v1/forecast", 1, 200),
    "api_key": (str, None, 1, 200),
}
_BROKER_FIELDS: dict[str, tuple[Any, ...]] = {
    "host": (str, REQUIRED, 1, 253),
    "port": (int, None, 1, 65535),
    "tls": (bool, True),
    "ca": (str, None),
    "cert": (str, None),
    "key": (str, None),
    "username": (str, "aggregator", 1, 200),
    "password": (str, None),
    "password_file": (str, None),
    "share_group": (NAME, None),
}


@dataclass(frozen=True)
class BrokerConfig:
    host: str
    port: int
    tls: bool = False
    ca: Path | None = None
    """None trusts the system's authorities."""
    cert: Path | None = None
    key: Path | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    share_group: str | None = None
    """Processes with the same one divide the homes' messages among them."""


@dataclass(frozen=True)
class OpenMeteo:
    stations: dict[str, tuple[float, float]]
    """Latitude and longitude, by the name of a group or `default`."""
    url: str
    api_key: str | None = field(default=None, repr=False)


@dataclass(frozen=True)
class ServerConfig:
    database: str = field(default="flexmeter.db", repr=False)
    timezone: str | None = None
    """The programme's. It has no default: a guess would switch heating at the wrong hour."""
    broker: BrokerConfig | None = None
    """None asks for the embedded broker, on `embedded_port`."""
    embedded_port: int = 1883
    dashboard: dict[str, Any] | None = field(default=None, repr=False)
    """As given; the dashboard checks it."""
    open_meteo: OpenMeteo | None = None
    openadr: dict[str, Any] | None = field(default=None, repr=False)
    """As given; the VEN checks it."""


def load_config(path: Path | None = None, database: str | None = None) -> ServerConfig:
    """The file's settings, or the defaults. `database` replaces the one that they name."""
    config = ServerConfig()
    if path is not None:
        try:
            config = _parse(json.loads(read_config_text(path)), path.parent)
        except json.JSONDecodeError as error:
            raise InputError(f"{path}: line {error.lineno}: {error.msg}; fix the JSON") from None
        except Invalid as error:
            raise InputError(f"{path}: {error}") from None
        except (ValueError, RecursionError):
            raise InputError(f"{path}: has a value too long or too deep; fix the JSON") from None
    return replace(config, database=database) if database else config


def _parse(given: object, folder: Path) -> ServerConfig:
    from flexmeter_host.calendars import zone_info

    values = _checked(given, _FIELDS)
    try:
        timezone = values["timezone"] and zone_info(values["timezone"]).key
    except InputError:
        raise Invalid("timezone: must be an IANA name such as Europe/Prague") from None
    database = values["database"]
    if "://" not in database:
        database = str(folder / os.path.expanduser(database))
    broker = None if values["broker"] is None else _parse_broker(values["broker"], folder)
    open_meteo = None if values["open_meteo"] is None else _parse_open_meteo(values["open_meteo"])
    return ServerConfig(
        database,
        timezone,
        broker,
        values["embedded_port"],
        values["dashboard"],
        open_meteo=open_meteo,
        openadr=values["openadr"],
    )


def _parse_open_meteo(given: object) -> OpenMeteo:
    values = _checked(given, _OPEN_METEO_FIELDS, "open_meteo")
    if not re.fullmatch(
        r"(https://[\w.-]+|http://(127\.0\.0\.1|localhost))(:\d+)?/[\w/.-]*", values["url"]
    ):
        raise Invalid("open_meteo.url: must be an https:// address without a query")
    for name, place in values["stations"].items():
        is_pair = (
            isinstance(place, list) and [type(each) in (int, float) for each in place] == [True] * 2
        )
        if not (is_name(name) and is_pair and abs(place[0]) <= 90 and abs(place[1]) <= 180):
            raise Invalid('open_meteo.stations: must be like {"default": [50.08, 14.42]}')
    return OpenMeteo(**values)


def _parse_broker(given: object, folder: Path) -> BrokerConfig:
    values = _checked(given, _BROKER_FIELDS, "broker")
    for key in ("ca", "cert", "key", "password_file"):
        if values[key] is not None:
            values[key] = folder / os.path.expanduser(values[key])
            if not values[key].is_file():
                raise Invalid(f"broker.{key}: there is no file {values[key]}; fix the path")
    if not values["tls"] and (values["ca"] or values["cert"] or not is_loopback(values["host"])):
        raise Invalid("broker.tls: may be false only on loopback, and without ca and cert")
    if values["key"] and not values["cert"]:
        raise Invalid("broker.key: set it together with cert")
    if password_file := values.pop("password_file"):
        if values["password"] is not None:
            raise Invalid("broker.password_file: set either it or password")
        try:
            values["password"] = read_config_text(password_file).rstrip("\r\n")
        except Invalid as error:
            raise Invalid(f"broker.password_file: {error}") from None
    values["port"] = values["port"] or (8884 if values["tls"] else 1883)
    return BrokerConfig(**values)


def _checked(given: object, fields: dict[str, tuple[Any, ...]], path: str = "") -> dict[str, Any]:
    values = check(given, fields, path)
    for key, value in values.items():
        if isinstance(value, str) and key != "password" and not value.isprintable():
            raise Invalid(f"{path}.{key}: has a control character; type it again".lstrip("."))
    return values


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
