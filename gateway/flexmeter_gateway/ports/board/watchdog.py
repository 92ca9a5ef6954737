"""The hardware watchdog. Once armed, nothing can stop it."""

import sys

import machine

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

TIMEOUT_MS = 8000  # a Pico W allows no more than 8.3 s


class Watchdog:
    def __init__(self) -> None:
        self._wdt = machine.WDT(timeout=TIMEOUT_MS)
        self._excused_s = 0
        self._timer = machine.Timer(0 if sys.platform == "esp32" else -1)
        self._timer.init(period=1000, callback=self._tick)

    def feed(self) -> None:
        self._excused_s = 0
        self._wdt.feed()

    def excuse(self, seconds: int) -> None:
        """Allows one call that cannot feed, such as a name look-up, that much longer."""
        self._wdt.feed()
        self._excused_s = seconds

    def _tick(self, _timer: "Any") -> None:
        if self._excused_s > 0:
            self._excused_s -= 1
            self._wdt.feed()
