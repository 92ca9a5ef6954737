"""Passes requests to the heat pump, and sees to it that each one ends. Start with `states`."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from flexmeter_gateway.interfaces import Control, Device, Json
    from flexmeter_gateway.store.disk import Disk

STATE_FILE = "control"
NORMAL = "normal"
CONFIRMED = "confirmed"
UNKNOWN = "unknown"  # what was asked, by a record that is damaged or cannot be read
OTHER_CONTROLLER, OTHER_DEVICE = "other_controller", "other_device"
CHECK_MS = 30000
SETTLE_MS = 120000  # a pump's state register may follow its inputs this much later


def open_control(config: "Json", devices: "list[Device]", disk: "Disk") -> "Control":
    """For a configuration that has passed `check_control`."""
    reason = "control_group" if config.get("control_group") else "disabled"
    settings = None if config.get("control_group") else config.get("control")
    if not settings and not _may_have_been_on(disk):
        from flexmeter_gateway.control.off import Off

        return Off(reason)
    from flexmeter_gateway.control.controller import Controller

    actuator, poll_ms, reason = None, 0, "not_running" if settings else reason
    device: Any
    for device in devices:
        if device.role == "contacts":
            from flexmeter_gateway.control.contact_controller import ContactController

            return ContactController(device, devices, disk, settings, reason)
    for device in devices:
        if device.role == "heat_pump" and device.profile["control"]:
            from flexmeter_gateway.control.pump import Pump

            actuator, poll_ms = Pump(device, settings), device.poll_ms
    return Controller(actuator, disk, settings, poll_ms, reason)


def _may_have_been_on(disk: "Disk") -> bool:
    try:
        return disk.size(STATE_FILE) > 0
    except OSError:
        return True
