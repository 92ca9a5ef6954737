"""Meters and heat pumps: a profile says where the values are, and a device polls them."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from flexmeter_gateway.interfaces import Device, Json, Port, Stream
    from flexmeter_gateway.modbus.bus import Bus

DEFAULT_POLL_S = 5


def open_devices(config: "Json", port: "Port") -> "list[Device]":
    """For a configuration that has passed `check_devices`. Nothing is connected yet."""
    from flexmeter_gateway.devices.device import ModbusDevice

    poll_ms = (config.get("poll_s") or DEFAULT_POLL_S) * 1000
    # Control must know of a compressor's start at once, to let it run.
    fast = ("power_w", "running") if config.get("control") else ("power_w",)
    buses: dict[str, Any] = {}
    devices: list[Device] = []
    for settings in config["devices"]:
        name, profile = settings["bus"], settings["profile"]
        is_modbus = profile["link"]["type"] not in ("p1", "mqtt")
        if name and is_modbus and name not in buses:
            bus = config["buses"][name]
            buses[name] = open_bus(bus, port.open_stream(bus), port.feed)
        if settings["role"] == "contacts":
            from flexmeter_gateway.devices.contacts import ContactsDevice

            devices.append(ContactsDevice(settings, buses.get(name), port, poll_ms))
        elif is_modbus and not profile.get("either"):
            devices.append(ModbusDevice(settings, buses[name], poll_ms, fast))
        else:
            from flexmeter_gateway.devices.kinds import open_kind

            devices.append(open_kind(settings, config, buses.get(name), port, poll_ms, fast))
    return devices


def open_bus(settings: "Json", stream: "Stream", feed: "Callable[[], None]") -> "Bus":
    if settings["type"] == "tcp":
        from flexmeter_gateway.modbus.tcp import TcpBus

        return TcpBus(settings, stream, feed)
    from flexmeter_gateway.modbus.rtu import RtuBus

    return RtuBus(settings, stream, feed)
