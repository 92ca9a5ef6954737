"""Contacts on a Raspberry Pi's pins, through libgpiod.

A Pi's kernel keeps a line at its level when the program that held it dies. So three things open a
contact besides control: a timer here if the loop hangs, the unit's `ExecStopPost` if the process
ends, and the hardware watchdog if the kernel does.
"""

import os
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

from flexmeter_gateway.interfaces import Json

CHIP = "/dev/gpiochip0"
_WATCHDOG_STATE = Path("/sys/class/watchdog/watchdog0/state")


def binding() -> Any:
    try:
        import gpiod
        import gpiod.line
    except ImportError:
        raise OSError("pins need libgpiod 2's binding: pip install '.[gpio]'") from None
    return gpiod


def has_hardware_watchdog() -> bool:
    try:
        return _WATCHDOG_STATE.read_text().strip() == "active"
    except OSError:
        return False


class LinuxPins:
    """See `Switches`."""

    def __init__(self, settings: Json) -> None:
        self._settings = settings
        self.fail_safe = "WATCHDOG_USEC" in os.environ and has_hardware_watchdog()
        self._request: Any = None
        self._lock = threading.RLock()
        self._timers: dict[int, threading.Timer] = {}

    def closed(self) -> int:
        with self._lock:
            values = self._lines().get_values(self._settings["pins"])
        active = binding().line.Value.ACTIVE
        return sum(1 << index for index, value in enumerate(values) if value == active)

    def switch(self, index: int, closed_ms: int) -> None:
        levels = binding().line.Value
        with self._lock:
            lines = self._lines()
            if earlier := self._timers.pop(index, None):
                earlier.cancel()
            if closed_ms:
                timer = threading.Timer(closed_ms / 1000, self._run_out, [index])
                timer.daemon, self._timers[index] = True, timer
                timer.start()
            level = levels.ACTIVE if closed_ms else levels.INACTIVE
            lines.set_value(self._settings["pins"][index], level)

    def close(self) -> None:
        """Opens the contacts, and gives the lines up."""
        with self._lock:
            if self._request is not None:
                for index in range(len(self._settings["pins"])):
                    self.switch(index, 0)
                self._request.release()
                self._request = None

    def _run_out(self, index: int) -> None:
        with self._lock, suppress(OSError):
            if self._timers.get(index) is threading.current_thread():  # it was not just renewed
                self.switch(index, 0)

    def _lines(self) -> Any:
        if self._request is None:
            self._request = _take(self._settings, binding().line.Direction.OUTPUT)
        return self._request


def _take(settings: Json, direction: Any) -> Any:
    """For an output, the kernel sets the open level and the direction in one step."""
    gpiod, chip = binding(), settings["chip"] or CHIP
    line = gpiod.LineSettings(
        direction=direction,
        active_low=settings["options"]["polarity"] == "active-low",
        output_value=gpiod.line.Value.INACTIVE,
    )
    try:
        return gpiod.request_lines(chip, {tuple(settings["pins"]): line}, consumer="flexmeter")
    except (OSError, ValueError) as error:
        why = getattr(error, "strerror", None) or error
        raise OSError(f"cannot take the pins of {chip} ({why})") from None


def read_levels(settings: Json) -> list[bool]:
    """Whether each pin is at the level that closes its contact. It drives none."""
    line = binding().line
    with _take(settings, line.Direction.AS_IS) as request:
        return [value == line.Value.ACTIVE for value in request.get_values(settings["pins"])]


def open_contacts(config: Json) -> None:
    """For a gateway that has ended, however it did."""
    for settings in config["devices"]:
        if settings.get("pins"):
            pins = LinuxPins(settings)
            pins.closed()
            pins.close()
