"""Turns the answers about a home into its gateway's configuration, or into changes to it."""

import copy
import re
from datetime import date, timedelta
from functools import cache
from typing import Any

from flexmeter.checks import Invalid
from flexmeter_gateway.config import load_config
from flexmeter_gateway.devices.profile_config import load_profile, profile_names
from flexmeter_host.calendars import holiday_rules, zone_rule
from flexmeter_host.calendars.zones import YEARS_AHEAD
from flexmeter_host.errors import InputError
from flexmeter_host.field.pilot import home_control, home_sources
from flexmeter_host.field.pilot.answers import LINE_KEYS, SOURCES, Answers
from flexmeter_host.field.pilot.folder import Json, json_text
from flexmeter_host.field.probing import ON_BROKER, P1, parse_address, parse_options

NONE = "none"
_LINE = "rs485"
_HISTORY_DAYS = 180
_MAX_HOLIDAYS = 200
# The answer that is behind a key of the configuration.
_BEHIND = {
    "wifi.ssid": "wifi_ssid",
    "wifi.password": "wifi_password",
    "wifi.other.ssid": "other_wifi_ssid",
    "wifi.other.password": "other_wifi_password",
    "control.enabled": "control_pump",
    "channel": "channel",
    "home": "home",
    f"buses.{_LINE}.host": "converter",
    f"buses.{_LINE}.port": "converter",
    **{f"buses.{_LINE}.{key}": key for key in LINE_KEYS},
    **home_control.BEHIND,
    **home_sources.BEHIND,
}


def configured(base: Json, answers: Answers, origin: str) -> Json:
    """`base` with the answers applied, and checked. `origin` names the file that `base` is from."""
    config, values = copy.deepcopy(base), answers.values
    _set_calendar(config, answers)
    _set_wifi(config, answers)
    config.setdefault("buses", {})
    config.setdefault("devices", [])
    _name_line(config)
    for key in SOURCES:
        _set_device(config, answers, key)
    home_control.set_contacts(config, answers, _LINE)
    home_sources.set_sources(config, answers, _LINE)
    _set_line(config, answers)
    home_control.set_release(config, answers)
    roles = {device["role"] for device in config["devices"]} - {"contacts", "thermometer"}
    if not roles:
        raise answers.error("pump", "is missing; a home needs a pump, pump meter or house meter")
    if roles == {"house_meter"}:
        config.setdefault("channel", "house")
    config |= {k: values[k] for k in ("channel", "control_group", "share_intervals") if k in values}
    home_control.set_control(config, answers)
    home_control.set_board(config, answers)
    try:
        load_config(json_text(config), board=not home_sources.runs_on_linux(config))
    except Invalid as error:
        raise _blamed(str(error), config, answers, origin) from None
    return config


def _name_line(config: Json) -> None:
    """A file that was written by hand may call its RS-485 line something else."""
    lines = [name for name, bus in config["buses"].items() if "rtu" in bus["type"].lower()]
    lines = [name for name in lines if name not in (home_control.RELAY_BUS, home_sources.P1_BUS)]
    if len(lines) == 1 and _LINE not in config["buses"]:
        config["buses"][_LINE] = config["buses"].pop(lines[0])
        for device in config["devices"]:
            device["bus"] = _LINE if device["bus"] == lines[0] else device["bus"]


def _set_calendar(config: Json, answers: Answers) -> None:
    for key, name, rules in (("tz", "timezone", zone_rule), ("holidays", "holidays", _holidays)):
        if key in answers.values:
            try:
                config[name] = rules(answers.values[key])
            except InputError as error:
                raise answers.error(key, str(error).partition(": ")[2]) from None


@cache
def _holidays(country: str) -> list[str]:
    """Those that follow no rule are dates, for as many years as a gateway has room for."""
    if country.lower() == NONE:
        return []
    year = (date.today() - timedelta(_HISTORY_DAYS)).year
    for count in range(YEARS_AHEAD, 0, -1):
        rules = holiday_rules(country, range(year, year + count))
        if len(rules) <= _MAX_HOLIDAYS:
            break
    return rules


def _set_wifi(config: Json, answers: Answers) -> None:
    values = answers.values
    if wifi := _network(config.get("wifi"), answers, "wifi"):
        config["wifi"] = wifi
        country = re.split("[-:+]", values.get("holidays", ""))[0].strip().upper()
        if len(country) == 2:
            wifi["country"] = "GB" if country == "UK" else country
    wifi = config.get("wifi") or {}
    if values.get("other_wifi_ssid") == NONE:
        wifi.pop("other", None)
    elif other := _network(wifi.get("other"), answers, "other_wifi"):
        if not wifi:
            raise answers.error("wifi_ssid", "is missing; give it before a second network")
        wifi["other"] = other


def _network(before: Json | None, answers: Answers, name: str) -> Json | None:
    """`None` where the answers leave it as it was."""
    keys = [key for key in ("ssid", "password") if f"{name}_{key}" in answers.values]
    given = {key: answers.values[f"{name}_{key}"] for key in keys}
    for key, text in given.items():
        if not text.isprintable():
            raise answers.error(f"{name}_{key}", "must be printable text on one line")
    if len(given.get("ssid", "").encode()) > 32:
        raise answers.error(f"{name}_ssid", "must be at most 32 bytes")
    if not given:
        return None
    network = (before or {}) | given
    if network.get("password") in ("", NONE):  # no Wi-Fi password is that short
        network["password"] = None
    elif "password" not in network:
        raise answers.error(f"{name}_password", f"is missing; for an open network, give {NONE}")
    return network


def _set_device(config: Json, answers: Answers, key: str) -> None:
    values, role = answers.values, SOURCES[key]
    devices = config["devices"]
    device = next((each for each in devices if each["role"] == role), None)
    if values.get(key, "").lower() == NONE:
        config["devices"] = [each for each in devices if each is not device]
        return
    if device is None and key in values:
        if needs_host(values[key]) and f"{key}_host" not in values:
            cure = f"give its address, or {_LINE} if it is wired to the RS-485 line"
            raise answers.error(f"{key}_host", f"is missing; {cure}")
        device = {"name": key, "role": role, "profile": None, "bus": _LINE}
        devices.append(device)
    if device is None:
        if any(f"{key}_{part}" in values for part in ("host", "unit", "options")):
            raise answers.error(key, "is missing; give a profile that `flexmeter profiles` lists")
        return
    if key in values:
        profile = _profile(answers, key)
        if profile != device["profile"]:
            device.pop("options", None)
        device["profile"] = profile
    if f"{key}_unit" in values:
        device["unit"] = values[f"{key}_unit"]
    if f"{key}_options" in values:
        try:
            chosen = parse_options(values[f"{key}_options"])
        except Invalid as error:
            raise answers.error(f"{key}_options", str(error)) from None
        device["options"] = (device.get("options") or {}) | chosen
    _set_bus(config, device, answers, key)


def _profile(answers: Answers, key: str) -> "str | Json":
    """A user's own file goes inside the configuration, which has to stand alone."""
    name: str = answers.values[key]
    if name.lower() in (*profile_names(), P1, *ON_BROKER):
        return name.lower()
    try:
        return load_profile(name, "", str(answers.folder))
    except Invalid as error:
        raise answers.error(key, str(error).removeprefix(": ")) from None


def _set_bus(config: Json, device: Json, answers: Answers, key: str) -> None:
    host = answers.values.get(f"{key}_host")
    if host is None or device["profile"] in ON_BROKER:
        return
    if host.lower().replace("-", "") == _LINE:
        device["bus"] = _LINE
    else:
        bus = {"type": "tcp", **_address(answers, f"{key}_host")}
        buses = config["buses"]
        same = [name for name, other in buses.items() if bus.items() <= other.items()]
        unused = (name for number in range(1, 99) if (name := f"lan{number}") not in buses)
        device["bus"] = same[0] if same else next(unused)
        buses.setdefault(device["bus"], bus)


@cache
def _link_type(name: str) -> Any:
    return load_profile(name)["link"].get("type") if name in profile_names() else None


def needs_host(profile: object) -> bool:
    """Whether a built-in profile is of a device that speaks Modbus TCP from the factory."""
    return isinstance(profile, str) and _link_type(profile.lower()) == "tcp"


def _set_line(config: Json, answers: Answers) -> None:
    """Also drops the buses that no device is on."""
    buses, values = config["buses"], answers.values
    given = {key: values[key] for key in LINE_KEYS if key in values}
    line = buses.setdefault(_LINE, {"type": "rtu"})
    if given.pop("converter", None):
        line |= {"type": "rtu_over_tcp", **_address(answers, "converter")}
    line |= given
    used = {device["bus"] for device in config["devices"]}
    config["buses"] = {
        name: bus for name, bus in buses.items() if name in used or bus.get("discovery")
    }
    if used and _LINE not in used and not answers.where:  # a table's flags are for all its rows
        for key in values.keys() & LINE_KEYS:
            raise answers.error(key, "no device is on the RS-485 line; leave it out")


def _address(answers: Answers, key: str) -> Json:
    try:
        return parse_address(answers.values[key])
    except Invalid as error:
        raise answers.error(key, str(error)) from None


def _blamed(message: str, config: Json, answers: Answers, origin: str) -> InputError:
    """Names the flag or column where the gateway's check names a key of its configuration."""
    path, _, text = message.partition(": ")
    keys = {role: key for key, role in SOURCES.items()} | {"contacts": "contacts"}
    if path in _BEHIND:
        if text.startswith("unknown key"):
            text = "does not go with a converter; leave it out"
        return answers.error(_BEHIND[path], text)
    if match := re.match(r"devices\[(\d)\]\.(?:(unit|options|pins|chip)\.?(.*))?", path):
        key = keys[config["devices"][int(match[1])]["role"]]
        text = f"{match[3]}: {text}" if match[3] else text
        return answers.error(f"{key}_{match[2]}" if match[2] else key, text)
    for device in config["devices"]:
        if path in (f"buses.{device.get('bus')}.{part}" for part in ("host", "port")):
            return answers.error(keys[device["role"]] + "_host", text)
    return InputError(f"{origin}: {message}")
