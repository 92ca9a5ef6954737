"""Reads and writes a tariff as JSON. docs/settlement.md lists the keys."""

import json
import re
import unicodedata
from dataclasses import fields
from decimal import Decimal
from pathlib import Path
from typing import Any

from flexmeter.checks import REQUIRED, Invalid, check
from flexmeter_host.errors import InputError
from flexmeter_host.settlement.money import MAX_RATE
from flexmeter_host.settlement.tariffs import Hourly, Rebate, SharedSavings, Tariff

MAX_CHARACTERS = 20_000
MAX_PLACES = 12
_VERSION = 1
_KINDS: dict[str, type[Tariff]] = {kind.kind: kind for kind in (Rebate, Hourly, SharedSavings)}
_COMMON: dict[str, tuple[Any, ...]] = {
    "tariff_version": ((_VERSION,), _VERSION),
    "kind": (tuple(_KINDS), REQUIRED),
    "name": (str, "", 0, 200),
    "currency": (str, REQUIRED),
    "decimals": (int, 2, 0, 6),
    "allow_negative": (bool, False),
    "net_over_period": (bool, False),
}
_OWN: dict[str, dict[str, tuple[Any, ...]]] = {
    "rebate": {"rate_per_kwh": (str, REQUIRED), "increase_rate_per_kwh": (str, None)},
    "hourly": {"rebound_hours": (int, 4, 0, 24), "rebound_factor": (str, "1")},
    "shared_savings": {
        "share": (str, REQUIRED),
        "a1": (str, REQUIRED),
        "a2": (str, "0"),
        "a3": (str, "0"),
    },
}
# The keys that hold a decimal number, with the highest that each may be.
_HIGHEST = dict.fromkeys(("rate_per_kwh", "increase_rate_per_kwh", "a1", "a2"), MAX_RATE)
_HIGHEST |= {"share": 1, "rebound_factor": 10, "a3": 10**9}
_WHOLE = ("tariff_version", "decimals", "rebound_hours")
_NUMBER = re.compile(r"[+-]?([0-9]{1,20}[.,]?[0-9]{0,20}|[.,][0-9]{1,20})([eE][+-]?[0-9]{1,2})?")


def read_tariff(path: Path, encoding: str | None = None) -> Tariff:
    from flexmeter_host.files import read_text

    return parse_tariff(read_text(path, encoding), str(path))


def parse_tariff(text: str, where: str = "tariff") -> Tariff:
    """`where` starts any message. Numbers never pass through a float."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"{where}: is over {MAX_CHARACTERS} characters; is it the tariff?")
    try:
        return _tariff(json.loads(text, parse_float=_Literal, object_pairs_hook=_tidy_object))
    except json.JSONDecodeError as error:
        raise InputError(f"{where}: line {error.lineno}: {error.msg}; fix the JSON") from None
    except Invalid as error:
        shown = "".join(c if c.isprintable() else "?" for c in str(error))
        raise InputError(f"{where}: {shown}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{where}: must be one flat JSON object; fix the JSON") from None


def tariff_fields(tariff: Tariff) -> dict[str, Any]:
    """With the defaults spelled out, so that a stored tariff outlives a change of them."""
    values = {field.name: getattr(tariff, field.name) for field in fields(tariff)}
    if not tariff.net_over_period:
        del values["net_over_period"]  # so that 0.1.0 reads every tariff that it can apply
    texts = {key: f"{value:f}" for key, value in values.items() if isinstance(value, Decimal)}
    return {"tariff_version": _VERSION, "kind": tariff.kind} | values | texts


class _Literal:
    """A JSON number with a point, as it was written."""

    def __init__(self, text: str) -> None:
        self._text = text

    def __str__(self) -> str:
        return self._text


def _tidy_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Refuses a repeated key, and gives each number the type that `check` expects."""
    found: dict[str, Any] = {}
    for key, value in pairs:
        known = key.strip().lower()
        if known in found:
            raise Invalid(f"{known[:40]}: is given twice; remove one")
        if known in _HIGHEST and value is not None:
            value = _as_text(known, value)
        elif known in _WHOLE and isinstance(value, str | _Literal):
            whole = re.fullmatch(r" *([0-9]{1,9})(\.0+)? *", str(value))
            value = int(whole[1]) if whole else value
        found[known] = value.strip() if isinstance(value, str) else value
    return found


def _as_text(key: str, value: object) -> str:
    text = str(value).strip()
    if isinstance(value, str) and re.fullmatch(r"[1-9][0-9]{0,2},[0-9]{3}", text):
        raise Invalid(f"{key}: {text} can be read in two ways; write it with a point, or no mark")
    return text


def _tariff(given: Any) -> Tariff:
    kind = check(given, _COMMON, strict=False)["kind"]
    values = check(given, _COMMON | _OWN[kind])
    del values["tariff_version"], values["kind"]
    if not re.fullmatch("[A-Za-z]{3}", values["currency"]):
        raise Invalid("currency: must be a code of three letters, such as EUR or CZK")
    if values["net_over_period"] and kind == SharedSavings.kind:
        raise Invalid(
            "net_over_period: shared_savings gives no value to an event without a reduction, so "
            "there is nothing to net; remove it, or use a rebate"
        )
    values["currency"] = values["currency"].upper()
    values["name"] = " ".join(values["name"].split())
    if any(unicodedata.category(letter) in ("Cc", "Cs") for letter in values["name"]):
        raise Invalid("name: must be plain text, without control characters")
    for key in _HIGHEST.keys() & values.keys():
        values[key] = None if values[key] is None else _number(key, values[key])
    return _KINDS[kind](**values)


def _number(key: str, text: str) -> Decimal:
    if _NUMBER.fullmatch(text):
        value = Decimal(text.replace(",", "."))
        if 0 <= value <= _HIGHEST[key] and value == round(value, MAX_PLACES):
            return abs(value)
    raise Invalid(
        f"{key}: must be a number from 0 to {_HIGHEST[key]}, of up to {MAX_PLACES} decimals"
    )
