"""Checks the configuration's `buses` and `devices`. Nothing imports this after start-up."""

import sys

from flexmeter.checks import NAME, REQUIRED, Invalid, check, is_name
from flexmeter_gateway.devices import DEFAULT_POLL_S
from flexmeter_gateway.devices.profile_config import KINDS, LINE, QUANTITIES, resolve_profile

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from flexmeter.checks import Fields, Json

ROLES = ("heat_pump", "heat_pump_meter", "house_meter", "contacts", "thermometer")
_TIMEOUT_MS = {"tcp": 1000, "rtu": 700, "rtu_over_tcp": 1000}
_BUS: "Fields" = {
    "type": (("tcp", "rtu", "rtu_over_tcp", "mqtt"), REQUIRED),
    "timeout_ms": (int, None, 50, 60000),
}
_NETWORK: "Fields" = {
    "host": (str, REQUIRED, 1, 253),
    "port": (int, 502, 1, 65535),
    "release": (bool, False),
}
_SERIAL: "Fields" = {
    "serial": (str, None, 1, 255),
    "uart": (int, None, 0, 2),
    "tx_pin": (int, None, 0, 48),
    "rx_pin": (int, None, 0, 48),
    "de_pin": (int, None, 0, 48),
}
_DEVICE: "Fields" = {
    "name": (NAME, None),
    "role": (ROLES, REQUIRED),
    "bus": (NAME, None),
    "unit": (int, None, 0, 255),
    "options": (dict, {}),
    "skip": (list, []),
}


def check_devices(config: "Json", folder: str = "", board: bool | None = None) -> None:
    """Fills in `buses` and `devices` in place, with each profile inline and its options applied.

    The result passes again unchanged and needs no profile file, so it can be copied to a board.
    A relative profile path starts at `folder`. `board` says where the configuration is to run;
    by default, here.
    """
    buses, entries = config.get("buses"), config.get("devices")
    if not isinstance(buses, dict) or not buses:
        raise Invalid('buses: must name a bus, as in {"lan": {"type": "tcp", "host": ...}}')
    if not isinstance(entries, list) or not 1 <= len(entries) <= len(ROLES):
        raise Invalid("devices: must be a list of 1 to %d devices, one for each role" % len(ROLES))
    if board is None:
        board = sys.implementation.name == "micropython"
    buses = {name: _check_bus(name, bus, board) for name, bus in buses.items()}
    devices: list[Json] = []
    for index, entry in enumerate(entries):
        path = "devices[%d]" % index
        device = _check_device(entry, path, dict(config, buses=buses), folder, board)
        _check_distinct(device, devices, path)
        devices.append(device)
    lines = {name: bus for name, bus in buses.items() if bus["type"] != "mqtt"}
    _check_lines(lines, devices, board)
    _fit_timeouts(lines, devices, config)
    registers = {device["role"]: device["profile"]["registers"] for device in devices}
    _keep_one_sensor_each(registers)
    _check_channel(registers, config.get("channel"))
    config["buses"], config["devices"] = buses, devices


def _check_bus(name: str, bus: "Any", board: bool) -> "Json":
    if not is_name(name):
        raise Invalid("buses: a bus's name must be letters, digits, '.', '_' or '-'")
    path = "buses." + name
    kind = check(bus, _BUS, path, strict=False)["type"]
    if kind == "mqtt":
        if board:
            raise Invalid(
                "%s.type: the home's broker needs a gateway on Linux, such as a Pi" % path
            )
        from flexmeter_gateway.ports.linux.mqtt_config import check_broker

        return check_broker(bus, path)
    fields = dict(_BUS)
    fields.update(_SERIAL if kind == "rtu" else _NETWORK)
    if kind != "tcp":
        fields.update(LINE)
    checked = check(bus, fields, path)
    if kind != "rtu":
        host = checked["host"]
        if host.count(":") == 1 or any(c in "/@[" or not " " < c <= "~" for c in host):
            raise Invalid("%s.host: must be a name or an address alone; `port` is apart" % path)
        return checked
    if not board and not checked["serial"]:
        raise Invalid("%s.serial: is missing; add the port, such as /dev/ttyUSB0" % path)
    if (checked["tx_pin"] is None) != (checked["rx_pin"] is None):
        raise Invalid("%s.tx_pin: give both tx_pin and rx_pin, or neither" % path)
    pins = [checked[key] for key in ("tx_pin", "rx_pin", "de_pin") if checked[key] is not None]
    if len(set(pins)) < len(pins):
        raise Invalid("%s: tx_pin, rx_pin and de_pin must differ" % path)
    return checked


def _check_device(entry: "Any", path: str, config: "Json", folder: str, board: bool) -> "Json":
    if check(entry, {"role": _DEVICE["role"]}, path, strict=False)["role"] == "contacts":
        from flexmeter_gateway.devices.contacts_config import check_contacts

        device = check_contacts(entry, path, config)
    else:
        device = _check_measuring(entry, path, config, folder, board)
    if not device.get("pins"):
        _check_place(device, path, config["buses"])
    return device


def _check_measuring(entry: "Json", path: str, config: "Json", folder: str, board: bool) -> "Json":
    # A profile is text or an object, which a table of fields cannot say.
    given = [value for key, value in entry.items() if str(key).lower() == "profile"]
    fields = dict(_DEVICE)
    fields["profile"] = (dict if given and isinstance(given[0], dict) else str, REQUIRED)
    device = check(entry, fields, path)
    if kind := _kind_of(device["profile"]):
        from flexmeter_gateway.devices.kinds import check_kind

        _choose_bus(device, path, config["buses"], kind != "dsmr-p1" and not board)
        profile, skip = check_kind(kind, device, path, config, board), device["skip"]
    else:
        profile, skip = resolve_profile(device["profile"], device["options"], path, folder), []
        device["options"] = {}
    if device["role"] == "thermometer":
        profile["registers"] = {k: v for k, v in profile["registers"].items() if k.endswith("_cc")}
        if not profile["registers"]:
            raise Invalid("%s.role: does not fit the profile, which gives no temperature" % path)
    elif (profile["kind"] == "heat_pump") != (device["role"] == "heat_pump"):
        raise Invalid("%s.role: does not fit the profile, which is a %s" % (path, profile["kind"]))
    for name in device["skip"]:
        if not isinstance(name, str) or name not in QUANTITIES:
            raise Invalid("%s.skip: must list some of %s" % (path, ", ".join(sorted(QUANTITIES))))
        profile["registers"].pop(name, None)
    if not profile["registers"]:
        raise Invalid("%s.skip: leaves nothing to read" % path)
    device.update(name=device["name"] or device["role"], profile=profile, skip=list(skip))
    return device


def _kind_of(profile: "Any") -> str | None:
    """The name of a profile that has code of its own, also once it has been checked."""
    if isinstance(profile, dict):
        link = profile.get("link")
        if not isinstance(link, dict) or link.get("type") not in ("p1", "mqtt"):
            return None
        profile = str(profile.get("name"))
    return str(profile.lower()) if profile.lower() in KINDS.split(", ") else None


def _choose_bus(device: "Json", path: str, buses: "Json", is_mqtt: bool) -> None:
    fitting = sorted(name for name, bus in buses.items() if (bus["type"] == "mqtt") == is_mqtt)
    if device["bus"] is None and len(fitting) == 1:
        device["bus"] = fitting[0]
    if device["bus"] not in fitting:
        wanted = "a bus of the type mqtt" if is_mqtt else "a serial or a TCP bus"
        raise Invalid(
            "%s.bus: must be one of %s" % (path, ", ".join(fitting) or "the buses; add " + wanted)
        )


def _check_place(device: "Json", path: str, buses: "Json") -> None:
    _choose_bus(device, path, buses, device["profile"]["link"]["type"] == "mqtt")
    if device["unit"] is None:
        device["unit"] = device["profile"]["link"]["unit"]
    if buses[device["bus"]]["type"] != "tcp" and not 1 <= device["unit"] <= 247:
        raise Invalid("%s.unit: must be from 1 to 247 on an RTU bus" % path)


def _check_distinct(device: "Json", others: "list[Json]", path: str) -> None:
    for other in others:
        for key in ("role", "name"):
            if device[key] == other[key]:
                raise Invalid("%s.%s: another device has it; each needs its own" % (path, key))
        kinds = device["profile"]["link"]["type"], other["profile"]["link"]["type"]
        if "p1" in kinds and device["bus"] == other["bus"]:
            raise Invalid("%s.bus: a P1 port shares its line with nothing; give it its own" % path)
        if "mqtt" in kinds:
            continue
        # The channels of one meter share a unit, but not their registers.
        if (device["bus"], device["unit"]) == (other["bus"], other["unit"]) and (
            device["profile"]["name"] != other["profile"]["name"]
            or device["profile"]["registers"] == other["profile"]["registers"]
        ):
            raise Invalid("%s.unit: %s has it on the same bus" % (path, other["name"]))


def _check_lines(buses: "Json", devices: "list[Json]", board: bool) -> None:
    """A line's settings default to the factory settings of its devices, where those agree."""
    places: dict[Any, str] = {}
    for name, bus in buses.items():
        links = [device["profile"]["link"] for device in devices if device["bus"] == name]
        if bus["type"] == "rtu":
            place = (bus["uart"] or 0) if board else bus["serial"]
        else:
            place = (bus["host"], bus["port"])
        if links and places.setdefault(place, name) != name:
            raise Invalid("buses.%s: is the same line as %s; share one bus" % (name, places[place]))
        if bus["type"] == "tcp":
            continue
        for key, usual in (("baud", 9600), ("parity", "none"), ("stop_bits", 1)):
            factory = {link[key] for link in links if link[key]}
            if bus[key] is None and len(factory) > 1 and bus["type"] == "rtu":
                raise Invalid(
                    "buses.%s.%s: its devices differ from the factory; set them alike and add it"
                    % (name, key)
                )
            bus[key] = bus[key] or (min(factory) if factory else usual)


def _fit_timeouts(buses: "Json", devices: "list[Json]", config: "Json") -> None:
    """A silent device costs up to two time-outs, and a round gets one and a half poll periods."""
    allowed_ms = (config.get("poll_s") or DEFAULT_POLL_S) * 750
    control = config.get("control")
    has_contacts = any(device["role"] == "contacts" for device in devices)
    devices = [device for device in devices if device["bus"] in buses]
    if isinstance(control, dict) and control.get("enabled") and not has_contacts:
        devices += [device for device in devices if device["role"] == "heat_pump"]  # control's turn
    for bus in buses.values():
        line_ms = 220000 // bus["baud"] if "baud" in bus else 0  # half of a short exchange
        usual_ms = max(
            50, min(_TIMEOUT_MS[bus["type"]], allowed_ms // max(1, len(devices)) - line_ms)
        )
        bus["timeout_ms"] = bus["timeout_ms"] or usual_ms
    used = [(buses[device["bus"]]["timeout_ms"], device["bus"]) for device in devices]
    if sum(timeout_ms for timeout_ms, _ in used) > allowed_ms:
        raise Invalid(
            "buses.%s.timeout_ms: a round's time-outs may add up to %d; lower it or raise poll_s"
            % (max(used)[1], allowed_ms)
        )


def _keep_one_sensor_each(registers: "Json") -> None:
    """Two sensors differ, and a baseline would show a mix of them as a reduction."""
    replaced = list(registers.get("thermometer", ()))
    if "power_w" in registers.get("heat_pump_meter", ()):
        replaced += ["power_w", "import_wh"]
    own = registers.get("heat_pump", {})
    for name in sorted(replaced, reverse=True):
        if len(own) > 1:
            own.pop(name, None)
    for name in ("indoor_cc", "running"):
        by_rank = ("thermometer", "heat_pump", "heat_pump_meter", "house_meter")
        givers = [registers[role] for role in by_rank if name in registers.get(role, ())]
        for later in givers[1:]:
            if len(later) > 1:
                del later[name]


def _check_channel(registers: "Json", channel: str | None) -> None:
    by_channel = {"heat_pump": ("heat_pump", "heat_pump_meter"), "house": ("house_meter",)}
    roles = by_channel.get(channel or "", ())
    if roles and not any("power_w" in registers.get(role, ()) for role in roles):
        raise Invalid(
            "channel: no device gives the power of %s; add one with the role %s"
            % (channel, roles[-1])
        )
