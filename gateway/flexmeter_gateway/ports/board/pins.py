"""Contacts on a board's own pins.

They need no timer: the watchdog resets a program that hangs, and a reset releases every pin.
"""

import sys

import machine

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from flexmeter_gateway.interfaces import Json

# An ESP32 drives or samples these while it boots, and a Pico W's belong to its radio.
_ESP32_UNFIT = (0, 1, 2, 3, 5, 6, 7, 8, 9, 10, 11, 12, 14, 15)
_PICO_UNFIT = (23, 24, 25, 29)


class BoardPins:
    """See `Switches`."""

    fail_safe = True

    def __init__(self, settings: "Json") -> None:
        self._numbers: list[int] = settings["pins"]
        self._idle = int(settings["options"]["polarity"] == "active-low")
        self._pins: list[Any] = []

    def closed(self) -> int:
        bits = 0
        for index, pin in enumerate(self._pins or self._claim()):
            bits |= (pin.value() ^ self._idle) << index
        return bits

    def switch(self, index: int, closed_ms: int) -> None:
        (self._pins or self._claim())[index].value(self._idle ^ (closed_ms > 0))

    def close(self) -> None:
        for pin in self._pins:
            pin.value(self._idle)

    def _claim(self) -> "list[Any]":
        pins = []
        for number in self._numbers:
            if number in (_ESP32_UNFIT if sys.platform == "esp32" else _PICO_UNFIT):
                raise OSError("pin %d would move a contact by itself; take another" % number)
            try:
                # With `value`, the firmware sets the level before it turns the output on.
                pins.append(machine.Pin(number, machine.Pin.OUT, value=self._idle))
            except ValueError:
                raise OSError("this board has no output pin %d; take another" % number)
        self._pins = pins
        return pins
