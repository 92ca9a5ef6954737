"""The answers about a P1 port and the home's own broker, put into its gateway's configuration."""

import re

from flexmeter.checks import Invalid
from flexmeter_host.field.pilot.answers import BROKER_KEYS, P1_KEYS, SOURCES, Answers
from flexmeter_host.field.pilot.folder import Json
from flexmeter_host.field.probing import ON_BROKER, P1, parse_address

P1_BUS, BROKER_BUS = "p1", "home"
_BROKER_PORT = 1883
_SETTINGS = {
    "home_broker_user": "username",
    "home_broker_password": "password",
    "discovery": "discovery",
}
# The answer that is behind a key of the configuration.
BEHIND = {
    **{f"buses.{P1_BUS}.{key.removeprefix('p1_')}": key for key in P1_KEYS},
    **{f"buses.{BROKER_BUS}.{setting}": key for key, setting in _SETTINGS.items()},
    **{f"buses.{BROKER_BUS}.{part}": "home_broker" for part in ("host", "port")},
}


def runs_on_linux(config: Json) -> bool:
    """Whether it has what only Linux has. Its keys may be in any letter case."""
    buses = {key.lower(): value for key, value in config.items()}.get("buses")
    settings = [
        (key.lower(), str(value).lower())
        for bus in (buses.values() if isinstance(buses, dict) else ())
        for key, value in (bus.items() if isinstance(bus, dict) else ())
        if value
    ]
    return ("type", "mqtt") in settings or "serial" in dict(settings)


def set_sources(config: Json, answers: Answers, line: str) -> None:
    """`line` names the RS-485 bus, which a P1 port takes if no other device is on it."""
    _set_broker(config, answers, line)
    given = {
        key.removeprefix("p1_"): answers.values[key] for key in P1_KEYS if key in answers.values
    }
    meters = [device for device in config["devices"] if _profile(device) == P1]
    if given and not meters and not answers.where:  # a table's flags are for all its rows
        raise answers.error("p1_" + next(iter(given)), f"no device is a {P1}; leave it out")
    for meter in meters:
        host = answers.values.get(_key(meter) + "_host", line)
        if host.lower().replace("-", "") != line and not re.search(r":[0-9]+$", host):
            raise answers.error(_key(meter) + "_host", "needs the bridge's port too, such as :23")
        if given:
            config["buses"].setdefault(P1_BUS, {"type": "rtu"}).update(given)
            meter["bus"] = P1_BUS
        elif meter["bus"] == line and sum(d["bus"] == line for d in config["devices"]) > 1:
            raise answers.error(
                "p1_serial",
                "is missing; a P1 port cannot share the RS-485 line. Give its cable on a Pi, "
                "or on a board --p1-uart, --p1-tx-pin and --p1-rx-pin, such as 1, 4 and 5",
            )


def _set_broker(config: Json, answers: Answers, line: str) -> None:
    values, buses = answers.values, config["buses"]
    name = next((n for n, bus in buses.items() if bus["type"].lower() == "mqtt"), BROKER_BUS)
    users = [device for device in config["devices"] if _profile(device) in ON_BROKER]
    for device in config["devices"]:
        if device["bus"] == name and device not in users:  # its profile has been changed
            device["bus"] = line
    for key in (*(_key(device) + "_host" for device in users), "home_broker"):
        if values.get(key, "").lower() == "none":
            buses.pop(name, None)
        elif key in values:
            try:
                address = parse_address(values[key], _BROKER_PORT)
            except Invalid:
                raise answers.error(key, "must be HOST or HOST:PORT") from None
            buses.setdefault(name, {"type": "mqtt"}).update(address)
    if name not in buses:
        if users or any(values.get(key) for key in BROKER_KEYS if key != "home_broker"):
            raise answers.error("home_broker", "is missing; give the address of the home's broker")
        return
    buses[name] |= {setting: values[key] for key, setting in _SETTINGS.items() if key in values}
    for device in users:
        device["bus"] = name
    if "home_broker" in values and not (users or buses[name].get("discovery")):
        raise answers.error("home_broker", "no device is on it; add --discovery, or leave it out")


def _profile(device: Json) -> str | None:
    return device["profile"].lower() if isinstance(device["profile"], str) else None


def _key(device: Json) -> str:
    return next(key for key, role in SOURCES.items() if role == device["role"])
