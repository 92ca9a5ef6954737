"""The answers about how a home's pump is steered, put into its gateway's configuration."""

import re

from flexmeter.checks import Invalid
from flexmeter_gateway.devices.contacts_config import GPIO, RELAY
from flexmeter_host.field.pilot.answers import CONTACT_KEYS, DEGREES, LIMITS, Answers
from flexmeter_host.field.pilot.folder import Json
from flexmeter_host.field.probing import parse_address, parse_options, parse_pins

RELAY_BUS = "relay"
_RELAY_PORT = 4196  # where a Waveshare board passes RTU frames, as it is delivered
# The answer that is behind a key of the configuration.
BEHIND = {
    **{f"control.{key}": key for key in LIMITS},
    **{f"control.{key}c": key for key in DEGREES},
    **{f"board.{key}": key for key in ("opt_out_pin", "ntp_host")},
}


def set_control(config: Json, answers: Answers) -> None:
    """A limit by itself does not turn control on."""
    values = answers.values
    given = {key: values[key] for key in LIMITS if key in values}
    for key, (low, high) in DEGREES.items():
        if key in values:
            if not low <= values[key] <= high:
                raise answers.error(key, f"must be from {low} to {high} degrees")
            given[key + "c"] = round(values[key] * 100)
    if "control_pump" in values:
        given["enabled"] = values["control_pump"]
    if given:
        config["control"] = {"enabled": False} | (config.get("control") or {}) | given


def set_board(config: Json, answers: Answers) -> None:
    values = answers.values
    given = {key: values[key].strip() for key in ("opt_out_pin", "ntp_host") if key in values}
    if not re.fullmatch(r"[A-Za-z0-9.-]+", given.get("ntp_host", "a")):
        raise answers.error("ntp_host", "must be a name or an address alone, with no port")
    if "opt_out_pin" in given:
        pin = given["opt_out_pin"].lower()
        if not re.fullmatch(r"none|[0-9]{1,3}", pin):
            raise answers.error("opt_out_pin", "must be a GPIO number, or none")
        given["opt_out_pin"] = None if pin == "none" else int(pin)
    if given:
        config["board"] = {k.lower(): v for k, v in (config.get("board") or {}).items()} | given


def set_release(config: Json, answers: Answers) -> None:
    if "pump_release" not in answers.values:
        return
    names = [device["bus"] for device in config["devices"] if device["role"] == "heat_pump"]
    if names and config["buses"][names[0]]["type"].lower() != "rtu":
        config["buses"][names[0]]["release"] = answers.values["pump_release"]
    elif answers.values["pump_release"]:
        raise answers.error("pump_release", "is for a pump on the network; leave it out")


def set_contacts(config: Json, answers: Answers, line: str) -> None:
    """`line` names the RS-485 bus, which a relay board is on unless it has an address."""
    values, devices = answers.values, config["devices"]
    device = next((each for each in devices if each["role"] == "contacts"), None)
    name = values.get("contacts", "").lower()
    if name not in ("", "none", GPIO, RELAY):
        raise answers.error("contacts", f"must be {RELAY}, {GPIO} or none")
    if name and not (device and device["profile"] == name):
        config["devices"] = devices = [each for each in devices if each is not device]
        if name == "none":
            return
        device = {"role": "contacts", "profile": name, "bus": line if name == RELAY else None}
        devices.append(device)
    if device is None:
        if values.keys() & CONTACT_KEYS:
            raise answers.error("contacts", f"is missing; give {RELAY} or {GPIO}")
        return
    _set_details(config, device, answers, line)


def _set_details(config: Json, device: Json, answers: Answers, line: str) -> None:
    for key in CONTACT_KEYS:
        if key not in answers.values:
            continue
        value, part = answers.values[key], key.removeprefix("contacts_")
        try:
            if part == "options":
                device[part] = (device.get(part) or {}) | parse_options(value)
            elif part == "host":
                device["bus"] = _relay_bus(config, value, line)
            else:
                device[part] = parse_pins(value) if part == "pins" else value
        except Invalid as error:
            raise answers.error(key, str(error)) from None


def _relay_bus(config: Json, host: str, line: str) -> str:
    if host.lower().replace("-", "") == line:
        return line
    address = parse_address(host)
    if not re.search(r":[0-9]+$", host):
        address["port"] = _RELAY_PORT
    for name, bus in config["buses"].items():
        if address.items() <= bus.items():
            return str(name)
    kind = "rtu_over_tcp" if address["port"] == _RELAY_PORT else "tcp"
    config["buses"][RELAY_BUS] = {"type": kind, **address}
    return RELAY_BUS
