"""Reads a pump's contacts once, and describes their profiles. It switches nothing."""

from contextlib import closing
from typing import Any

from flexmeter_gateway.devices import open_bus
from flexmeter_gateway.devices.config import check_devices
from flexmeter_gateway.devices.contacts_config import GPIO, OPTIONS, RELAY, check_contacts
from flexmeter_gateway.devices.relay import Relay
from flexmeter_gateway.ports.linux.pins import read_levels
from flexmeter_gateway.ports.linux.streams import open_stream

Json = dict[str, Any]

TITLES = {
    GPIO: "Relays on the gateway's own pins",
    RELAY: "Waveshare Modbus relay boards, RTU and Ethernet",
}
_NOTES = {
    GPIO: "Give the pins in the order of the contacts. On a Pi, install the extra `gpio`.",
    RELAY: "Factory link: unit 1, 9600 baud; Ethernet models speak RTU over TCP on port 4196.\n"
    "The first relay is contact 1, and the second contact 2. The others are not touched.",
}
_ABOUT = {
    "wiring": "The pump's inputs: SG Ready of either version, or one contact that blocks.",
    "blocks_on": "The contact that blocks. Some Daikin and Rotex pumps take the second.",
    "polarity": "Whether a high or a low pin closes a contact. It has to be given.",
}


def describe(name: str) -> str:
    lines = [TITLES[name], "For the role contacts. It measures nothing."]
    for option, (choices, default) in OPTIONS[name].items():
        listed = ", ".join(choice + " (default)" * (choice == default) for choice in choices)
        lines += ["", f"Option {option}: {listed}", f"  {_ABOUT[option]}"]
    return "\n".join([*lines, "", _NOTES[name]])


def probe_relay(bus: Json, unit: int | None, options: Json) -> dict[str, bool]:
    """Whether each contact is closed. Raises `Invalid` or `ModbusError`."""
    device = {"role": "contacts", "profile": RELAY, "unit": unit, "options": options}
    config: Json = {"poll_s": 900, "buses": {"probe": bus}, "devices": [device]}
    check_devices(config)
    bus, device = config["buses"]["probe"], config["devices"][0]
    count = 1 if device["options"]["wiring"] == "block" else 2
    with closing(open_stream(bus)) as stream:
        bits = Relay(open_bus(bus, stream, lambda: None), device["unit"], count).closed()
    return _by_name([bool(bits >> index & 1) for index in range(count)])


def probe_pins(pins: list[int], options: Json) -> dict[str, bool]:
    """Likewise, for this computer's pins. Raises `Invalid` or `OSError`."""
    entry = {"role": "contacts", "profile": GPIO, "pins": pins, "options": options}
    return _by_name(read_levels(check_contacts(entry, "devices[0]", {"buses": {}})))


def _by_name(closed: list[bool]) -> dict[str, bool]:
    return {f"contact_{number}": each for number, each in enumerate(closed, 1)}
