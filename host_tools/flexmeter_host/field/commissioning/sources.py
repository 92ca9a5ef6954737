"""Describes the profiles of sources that send unasked. They have code of their own, and no file."""

_SLOWER = "max_age_s: after this long without a message, a value is missing"
_PLACES = "power, import, export, outdoor, indoor, running"
_UNITS = "power_unit, import_unit, export_unit, outdoor_unit, indoor_unit"
# By name: the kind, the title, and its options.
PROFILES = {
    "dsmr-p1": (
        "meter",
        "A smart meter's P1 port: Dutch, Belgian, Swedish or Hungarian",
        ["signal: inverted (default), or upright where a board's adapter inverts it already"],
    ),
    "ems-esp": (
        "heat_pump",
        "EMS-ESP, on the home's MQTT broker",
        ["base: the start of its topics (ems-esp)", f"{_SLOWER} (60)"],
    ),
    "heishamon": (
        "heat_pump",
        "HeishaMon, on the home's MQTT broker",
        [
            "base: the start of its topics (panasonic_heat_pump)",
            "power: main (default), or extra for the K and L series",
            f"{_SLOWER} (360)",
        ],
    ),
    "home-assistant": (
        "any",
        "Home Assistant's entities, through its mqtt_statestream",
        [
            f"{_PLACES}: an entity's id each",
            f"{_UNITS}: where the attributes are not published",
            "base: the base_topic (homeassistant)",
            "heartbeat: an entity that keeps changing while the device is alive",
            f"{_SLOWER} (300; a thermometer's, 3600)",
        ],
    ),
    "mqtt": (
        "any",
        "Any topics on the home's MQTT broker",
        [
            f"{_PLACES}: a topic each",
            f"{_UNITS}: W, kW, Wh, kWh, MWh, C or F",
            "power_key and so on: the value's key, where the payload is JSON",
            "heartbeat: a topic that keeps coming while the device is alive",
            f"{_SLOWER} (300; a thermometer's, 3600)",
        ],
    ),
}


def describe(name: str) -> str:
    _, title, options = PROFILES[name]
    lines = [title, "", *(f"Option {each}" for each in options)]
    return "\n".join([*lines, "", "docs/sources.md has its wiring and settings."])
