"""Checks the home's own MQTT broker and the devices on it. docs/sources.md is the reference.

Their options are free text, such as topics, so these profiles are not files.
"""

import re

from flexmeter.checks import REQUIRED, Invalid, check
from flexmeter_gateway.devices.profile_config import QUANTITIES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter.checks import Fields, Json

# By quantity: the option that says where it is, and what one of each unit is in the gateway's.
OPTION_OF = {name: name.partition("_")[0] for name in QUANTITIES}
_ENERGY = {"wh": 1.0, "kwh": 1e3, "mwh": 1e6}
_TEMPERATURE = {"c": 100.0, "f": 500 / 9}
UNITS = {
    "power_w": {"w": 1.0, "kw": 1e3},
    "import_wh": _ENERGY,
    "export_wh": _ENERGY,
    "outdoor_cc": _TEMPERATURE,
    "indoor_cc": _TEMPERATURE,
}
_BUS: "Fields" = {
    "type": (("mqtt",), REQUIRED),
    "host": (str, REQUIRED, 1, 253),
    "port": (int, None, 1, 65535),
    "username": (str, None, 1, 256),
    "password": (str, None, 1, 256),
    "ca": (str, None, 1, 8192),
    "discovery": (bool, False),
    "discovery_prefix": (str, "homeassistant", 1, 100),
}
_TEXT = (str, None, 1, 200)
_AGE = (int, None, 5, 21600)
_PLACES: "Fields" = {
    **dict.fromkeys(OPTION_OF.values(), _TEXT),
    **{f"{OPTION_OF[name]}_unit": (tuple(units), None) for name, units in UNITS.items()},
    "heartbeat": _TEXT,
    "max_age_s": _AGE,
}
OPTIONS: "dict[str, Fields]" = {
    "ems-esp": {"base": (str, "ems-esp", 1, 100), "max_age_s": _AGE},
    "heishamon": {
        "base": (str, "panasonic_heat_pump", 1, 100),
        "power": (("main", "extra"), "main"),
        "max_age_s": _AGE,
    },
    "home-assistant": {"base": (str, "homeassistant", 1, 100), **_PLACES},
    "mqtt": {**_PLACES, **{f"{option}_key": _TEXT for option in OPTION_OF.values()}},
}
# EMS-ESP sends every 10 s, and HeishaMon repeats what has not changed every 5 minutes.
_USUAL_AGE_S = {"ems-esp": 60, "heishamon": 360}
_OTHER_AGE_S, _THERMOMETER_AGE_S = 300, 3600


def check_broker(bus: "Json", path: str) -> "Json":
    checked = check(bus, _BUS, path)
    if not re.fullmatch(r"[\w.-]+|[0-9A-Fa-f]*(:[0-9A-Fa-f.]*){2,}", checked["host"], re.ASCII):
        raise Invalid(f"{path}.host: must be a name or an address alone; `port` is apart")
    if checked["password"] and not checked["username"]:
        raise Invalid(f"{path}.username: is missing; a password goes with one")
    if checked["ca"]:
        from flexmeter_gateway.ports.linux.link import tls_context

        try:
            tls_context(checked["ca"])
        except Invalid as error:
            raise Invalid(path + str(error).removeprefix("mqtt")) from None
    _check_topic(checked["discovery_prefix"], f"{path}.discovery_prefix")
    checked["port"] = checked["port"] or (8883 if checked["ca"] else 1883)
    return checked


def mqtt_profile(name: str, device: "Json", path: str) -> "Json":
    """Fills in the device's options too."""
    path += ".options"
    given = {
        key: int(value) if str(key).lower() == "max_age_s" and _is_number(value) else value
        for key, value in device["options"].items()
    }
    options = device["options"] = check(given, OPTIONS[name], path)
    if "base" in options:
        options["base"] = _check_topic(options["base"].rstrip("/"), f"{path}.base")
    usual_s = _THERMOMETER_AGE_S if device["role"] == "thermometer" else _OTHER_AGE_S
    options["max_age_s"] = options["max_age_s"] or _USUAL_AGE_S.get(name, usual_s)
    is_pump = device["role"] == "heat_pump" or name in _USUAL_AGE_S
    profile = {
        "name": name,
        "kind": "heat_pump" if is_pump else "meter",
        "link": {"type": "mqtt", "unit": 1},
        "control": None,
        "status": None,
        "heartbeat": None,
    }
    if name in _USUAL_AGE_S:
        profile |= _ems_esp(options) if name == "ems-esp" else _heishamon(options)
    else:
        profile |= _chosen(options, path, name == "home-assistant")
    registers: Json = profile["registers"]  # type: ignore[assignment]
    for quantity, register in registers.items():
        is_pumps_power = quantity == "power_w" and is_pump
        register["range"] = [0, 60000] if is_pumps_power else QUANTITIES[quantity][1]
    return profile


def _register(topics: list[str], unit: str | None = None, key: str | None = None) -> "Json":
    """The topics' values are added. `entity` is where Home Assistant says more about one."""
    return {"topics": topics, "key": key, "unit": unit, "entity": None}


def _ems_esp(options: "Json") -> "Json":
    topics = [options["base"] + "/boiler_data"]
    registers = {
        "power_w": _register(topics, "w", "hpcurrpower"),  # `hppower` is the heat that it gives
        "import_wh": _register(topics, "kwh", "metertotal"),
        "outdoor_cc": _register(topics, "c", "outdoortemp"),
        "running": _register(topics, key="hpcompon"),
    }
    return {"registers": registers, "status": options["base"] + "/status"}


def _heishamon(options: "Json") -> "Json":
    base = options["base"]
    tail = "_Power_Consumption" + "_Extra" * (options["power"] == "extra")
    powers = [f"{base}/{options['power']}/{use}{tail}" for use in ("Heat", "DHW", "Cool")]
    registers = {
        "power_w": _register(powers, "w"),
        "outdoor_cc": _register([base + "/main/Outside_Temp"], "c"),
        "running": _register([base + "/main/Compressor_Freq"]),
    }
    return {"registers": registers, "status": base + "/LWT"}


def _chosen(options: "Json", path: str, by_entity: bool) -> "Json":
    """The quantities whose topics or entities the options name."""

    def topic(option: str) -> str:
        if not by_entity:
            return _check_topic(options[option], f"{path}.{option}")
        if not re.fullmatch(r"[a-z0-9_]+\.[a-z0-9_]+", options[option]):
            raise Invalid(f"{path}.{option}: must be an entity's id, such as sensor.pump_power")
        return f"{options['base']}/{options[option].replace('.', '/')}/state"

    registers = {}
    for name, option in OPTION_OF.items():
        if options[option] is None:
            continue
        unit = options.get(f"{option}_unit")
        if name in UNITS and unit is None and not by_entity:
            raise Invalid(f"{path}.{option}_unit: is missing; give {' or '.join(UNITS[name])}")
        register = registers[name] = _register([topic(option)], unit, options.get(f"{option}_key"))
        if by_entity:
            register["entity"] = topic(option).removesuffix("state")
    if not registers:
        place = "entity" if by_entity else "topic"
        raise Invalid(f"{path}: must give the {place} of some of {', '.join(OPTION_OF.values())}")
    return {
        "registers": registers,
        "heartbeat": options["heartbeat"] and topic("heartbeat"),
        "status": "homeassistant/status" if by_entity else None,
    }


def _is_number(value: object) -> bool:
    return isinstance(value, str) and bool(re.fullmatch("[0-9]{1,9}", value))


def _check_topic(topic: str, key: str) -> str:
    if not topic or not topic.isprintable() or "+" in topic or "#" in topic:
        raise Invalid(f"{key}: must be one topic, without + or #")
    return topic
