"""The sources other than a plain Modbus device. Only a home that has one loads this, and its kind.

A source is a `Device`. It has a module of its own, and another that checks its settings.
"""

from flexmeter.checks import Invalid

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from flexmeter_gateway.interfaces import Device, Json, Port


def check_kind(name: str, device: "Json", path: str, config: "Json", board: bool) -> "Json":
    """The checked profile of a device whose profile is no file. It fills in the options."""
    if name == "dsmr-p1":
        from flexmeter_gateway.devices.p1_config import p1_profile

        return p1_profile(device, path, config, board)
    if board:
        raise Invalid("%s.profile: %s needs a gateway on Linux, such as a Pi" % (path, name))
    from flexmeter_gateway.ports.linux.mqtt_config import mqtt_profile

    return mqtt_profile(name, device, path)


def open_kind(
    settings: "Json", config: "Json", bus: "Any", port: "Port", poll_ms: int, fast: tuple[str, ...]
) -> "Device":
    """`bus` is there for Modbus only."""
    kind, line = settings["profile"]["link"]["type"], config["buses"][settings["bus"]]
    if kind == "p1":
        from flexmeter_gateway.devices.p1 import P1Device

        return P1Device(settings, line, port, poll_ms)
    if kind == "mqtt":
        from flexmeter_gateway.ports.linux.mqtt_device import MqttDevice

        return MqttDevice(settings, line, port.clock, poll_ms)
    from flexmeter_gateway.devices.either import EitherDevice

    return EitherDevice(settings, bus, poll_ms, fast)
