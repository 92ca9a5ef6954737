"""The `openadr` section of the server's configuration. docs/openadr.md lists the keys."""

import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from flexmeter.checks import NAME, REQUIRED, Invalid, check, is_name
from flexmeter.events import DECREASE, INCREASE
from flexmeter_gateway.ports.linux.files import read_config_text
from flexmeter_host.aggregator.config import is_loopback
from flexmeter_host.aggregator.programme.events import MAX_TARGET_KW
from flexmeter_host.errors import InputError

ALL_HOMES = "*"
FEWEST_HOMES = 3
WATTS = {"w": 1, "kw": 1000, "mw": 1_000_000}
"""By the unit's name in lower case."""

_FIELDS: dict[str, tuple[Any, ...]] = {
    "version": (("2.0b", "3.1"), REQUIRED),
    "url": (str, REQUIRED, 1, 2000),
    "ven_name": (str, REQUIRED, 1, 128),
    "program": (str, None, 1, 256),
    "signals": (list, REQUIRED, 1, 100),
    "targets": (dict, None, 0, 20),
    "poll_s": (int, None, 1, 900),
    "choose_homes": (("if_possible", "always", "never"), "if_possible"),
    "shed_pct": (int, None, 1, 100),
    "min_homes": (int, FEWEST_HOMES, FEWEST_HOMES, 1_000_000),
    "min_corrected_homes": (int, None, 1, 1_000_000),
    "report_wait_min": (int, 60, 0, 43_200),
    "reduction_sign": (("positive", "negative"), "positive"),
    "ca": (str, None),
    "cert": (str, None),
    "key": (str, None),
}
_OWN_FIELDS: dict[str, dict[str, tuple[Any, ...]]] = {
    "2.0b": {
        "ven_id": (str, None, 1, 256),
        "sign": (bool, True),
        "vtn_fingerprint": (str, None, 29, 29),
    },
    "3.1": {
        "client_id": (str, REQUIRED, 1, 4096),
        "client_secret": (str, None, 1, 4096),
        "client_secret_file": (str, None),
        "token_url": (str, None, 1, 2000),
        "scope": (str, None, 1, 4096),
    },
}
_RULE_FIELDS: dict[str, tuple[Any, ...]] = {
    "signal": (str, REQUIRED, 1, 128),
    "type": (str, None, 1, 128),
    "unit": (str, None, 1, 128),
    "assume_unit": (bool, False),
    "direction": ((DECREASE, INCREASE, "none"), REQUIRED),
    "group": (NAME, None),
}
_RULE_NUMBERS = ("min", "max", "target_kw")


@dataclass(frozen=True, kw_only=True)
class SignalRule:
    signal: str
    direction: str
    type: str | None = None
    unit: str | None = None
    assume_unit: bool = False
    low: float = -math.inf
    high: float = math.inf
    target_w: int | None = None
    value_is_target: bool = False
    group: str | None = None


@dataclass(frozen=True, kw_only=True)
class VenSettings:
    version: str
    url: str
    ven_name: str
    program: str | None
    signals: list[SignalRule]
    targets: dict[str, str]
    """A group, or ALL_HOMES, by the VTN's name for it."""
    poll_s: int | None
    choose_homes: str
    shed_pct: int | None
    min_homes: int
    min_corrected_homes: int
    report_wait_min: int
    reduction_sign: str
    ca: Path | None
    cert: Path | None
    key: Path | None
    ven_id: str | None = None
    sign: bool = True
    vtn_fingerprint: str | None = None
    client_id: str | None = None
    client_secret: str | None = field(default=None, repr=False)
    token_url: str | None = None
    scope: str | None = None


def ven_settings(section: dict[str, Any], config: Path | None = None) -> VenSettings:
    """`config` is the file that has the section. Paths start at its folder."""
    try:
        return _parse(section, config.parent if config else Path())
    except Invalid as error:
        raise InputError(f"{config}: {error}" if config else str(error)) from None


def is_local(url: str) -> bool:
    return is_loopback(urlsplit(url).hostname or "")


def is_safe_url(url: str) -> bool:
    """Whether nobody else can read what goes there, and the URL itself holds no password."""
    try:
        parts = urlsplit(url)
        is_plain = bool(parts.hostname) and parts.port != 0 and "@" not in parts.netloc
    except ValueError:
        return False
    is_private = parts.scheme == "https" or (parts.scheme == "http" and is_local(url))
    return is_plain and is_private and url.isprintable() and " " not in url


def _parse(section: dict[str, Any], folder: Path) -> VenSettings:
    version = check(section, _FIELDS, "openadr", strict=False)["version"]
    values = check(section, _FIELDS | _OWN_FIELDS[version], "openadr")
    for key, value in values.items():
        if isinstance(value, str) and not value.isprintable():
            raise Invalid(f"openadr.{key}: has a control character; type it again")
    for key in ("url", "token_url"):
        if values.get(key) and not is_safe_url(values[key]):
            raise Invalid(
                f"openadr.{key}: must be like https://HOST/PATH, with no user or password; "
                "http is for loopback only"
            )
    if set(values["url"]) & set("?#"):
        raise Invalid("openadr.url: must end with its path; remove the ? or # and what follows")
    _find_files(values, folder)
    if version == "3.1":
        _read_secret(values)
    values["url"] = values["url"].rstrip("/")
    values["min_corrected_homes"] = values["min_corrected_homes"] or values["min_homes"]
    values["targets"] = values["targets"] or {}
    if not all(group == ALL_HOMES or is_name(group) for group in values["targets"].values()):
        raise Invalid(f'openadr.targets: each must be a group\'s name, or "{ALL_HOMES}" for all')
    values["signals"] = [
        _parse_rule(rule, f"openadr.signals[{index}]", version)
        for index, rule in enumerate(values["signals"])
    ]
    return VenSettings(**values)


def _find_files(values: dict[str, Any], folder: Path) -> None:
    for key in ("ca", "cert", "key", "client_secret_file"):
        if values.get(key) is not None:
            values[key] = folder / os.path.expanduser(values[key])
            if not os.path.isfile(values[key]):  # the value may be a secret under the wrong key
                raise Invalid(f"openadr.{key}: there is no such file; fix the path")
    if bool(values["cert"]) != bool(values["key"]):
        raise Invalid("openadr.key: set it together with cert")


def _read_secret(values: dict[str, Any]) -> None:
    if file := values.pop("client_secret_file"):
        if values["client_secret"] is not None:
            raise Invalid("openadr.client_secret_file: set either it or client_secret")
        try:
            values["client_secret"] = read_config_text(file).rstrip("\r\n")
        except Invalid as error:
            raise Invalid(f"openadr.client_secret_file: {error}") from None
    if not values["client_secret"]:
        raise Invalid("openadr.client_secret_file: is missing or empty; give the VTN's secret")


def _parse_rule(given: object, path: str, version: str) -> SignalRule:
    if not isinstance(given, dict):
        raise Invalid(f"{path}: must be an object in {{ }}")
    numbers = {key.lower(): value for key, value in given.items() if key.lower() in _RULE_NUMBERS}
    fields = _RULE_FIELDS | dict.fromkeys(_RULE_NUMBERS, (int, None))
    others = {key: None if key.lower() in numbers else value for key, value in given.items()}
    values = check(others, fields, path)
    if value_is_target := numbers.get("target_kw") == "value":
        del numbers["target_kw"]
    low, high, target_kw = (_number(numbers.get(key), f"{path}.{key}") for key in _RULE_NUMBERS)
    if target_kw is not None and not 0.001 <= target_kw <= MAX_TARGET_KW:
        raise Invalid(f'{path}.target_kw: must be from 0.001 to {MAX_TARGET_KW}, or "value"')
    rule = SignalRule(
        **{key: values[key] for key in _RULE_FIELDS},
        low=-math.inf if low is None else low,
        high=math.inf if high is None else high,
        target_w=None if target_kw is None else round(target_kw * 1000),
        value_is_target=value_is_target,
    )
    if fault := _fault_of(rule, version):
        raise Invalid(f"{path}.{fault}")
    return rule


def _fault_of(rule: SignalRule, version: str) -> str | None:
    if rule.low > rule.high:
        return "min: is above max; swap them"
    if rule.type and version != "2.0b":
        return "type: only 2.0b's signals have one; remove it"
    if rule.assume_unit and not rule.unit:
        return "assume_unit: set it together with unit"
    if not rule.value_is_target:
        return None
    if (rule.unit or "").lower() not in WATTS:
        return "unit: must be W, kW or MW where the value is the target"
    if rule.low < 0 < rule.high:
        return "min: set it or max to 0, so that the rule says which sign means its direction"
    if version == "2.0b" and not rule.type:
        return "type: is needed where the value is the target, since a setpoint is no delta"
    return None


def _number(value: object, key: str) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e15:
        raise Invalid(f"{key}: must be a number, without quotes")
    return float(value)
