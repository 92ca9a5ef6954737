"""Passes requests to the heat pump, and sees to it that each one ends."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from flexmeter.events import Event
    from flexmeter_gateway.interfaces import Control, Device, Json
    from flexmeter_gateway.store.disk import Disk

STATE_FILE = "control"


def open_control(config: "Json", devices: "list[Device]", disk: "Disk") -> "Control":
    """For a configuration that has passed `check_control`."""
    reason = "control_group" if config.get("control_group") else "disabled"
    settings = None if config.get("control_group") else config.get("control")
    if not settings and not _was_on(disk):
        return Off(reason)
    pump: Any = None
    for device in devices:
        if device.role == "heat_pump":
            pump = device
    if not settings:
        from flexmeter_gateway.control.restorer import Restorer

        return Restorer(pump, disk, reason)
    from flexmeter_gateway.control.controller import Controller

    return Controller(pump, disk, settings)


def _was_on(disk: "Disk") -> bool:
    try:
        return disk.size(STATE_FILE) > 0
    except OSError:
        return False  # no ground for writing to a pump that we may never have been allowed to


class Off:
    """Never touches the pump."""

    def __init__(self, reason: str) -> None:
        self._reason = reason

    def step(
        self, now_s: int | None, uptime_ms: int, event: "Event | None", readings: dict[str, int]
    ) -> None:
        pass

    def outcome(self, event: "Event") -> "Json":
        return {"asked": None, "confirmed_s": 0, "reason": self._reason}

    def stop(self) -> None:
        pass

    def health(self) -> "Json":
        return {"enabled": False, "state": None}
