"""The hardware watchdog. Once armed, nothing can stop it."""

import sys

import machine

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

TIMEOUT_MS = 8000  # a Pico W allows no more than 8.3 s
# An ESP32 runs no timer's callback during a blocking call, so its watchdog has to outlast one.
_ESP32_TIMEOUT_MS = 60000
_BLOCKING_CALL_S = 30


class Watchdog:
    def __init__(self) -> None:
        is_esp32 = sys.platform == "esp32"
        self._wdt = machine.WDT(timeout=_ESP32_TIMEOUT_MS if is_esp32 else TIMEOUT_MS)
        self._excused_s = 0
        self._timer = machine.Timer(0 if is_esp32 else -1)  # it stops when it is collected
        self._timer.init(period=1000, callback=self._tick)

    def feed(self) -> None:
        self._excused_s = 0
        self._wdt.feed()

    def excuse(self, seconds: int = _BLOCKING_CALL_S) -> None:
        """Allows one call that cannot feed, such as a send, that much longer."""
        self._wdt.feed()
        self._excused_s = seconds

    def _tick(self, _timer: "Any") -> None:
        if self._excused_s > 0:
            self._excused_s -= 1
            self._wdt.feed()
