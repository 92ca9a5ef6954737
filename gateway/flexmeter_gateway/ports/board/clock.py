"""A board's clock: a millisecond counter that wraps, and NTP for the date."""

import machine

from flexmeter.dates import civil, day_number, weekday
from flexmeter.units import DAY_S
from flexmeter_gateway.timekeeper import MAX_STEP_S

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

time: "Any" = __import__("time")  # MicroPython's, with ticks

# A board wakes in 2000 or 2021, and a bad NTP answer is usually 1900 or 2036.
_PLAUSIBLE_S = (day_number(2026, 1, 1) * DAY_S, day_number(2100, 1, 1) * DAY_S)
_REFRESH_S = 3600
_MAX_RETRY_S = 300
_CONFIRM_S = 16  # servers limit the rate


class BoardClock:
    def __init__(self, ntp_host: str) -> None:
        self.ntp_host = ntp_host
        self._ticks = time.ticks_ms()
        self._uptime_ms = 0
        self._offset_s: int | None = None  # UTC less uptime
        self._unconfirmed_s: int | None = None
        self._due_s = 0
        self._retry_s = 2
        # With no battery, a plausible date was set since power-on, by NTP or by a technician.
        year, month, day, _, hour, minute, second, _ = machine.RTC().datetime()
        rtc_s = day_number(year, month, day) * DAY_S + hour * 3600 + minute * 60 + second
        if _PLAUSIBLE_S[0] <= rtc_s < _PLAUSIBLE_S[1]:
            self._offset_s = rtc_s

    def uptime_ms(self) -> int:
        ticks = time.ticks_ms()
        self._uptime_ms += time.ticks_diff(ticks, self._ticks)
        self._ticks = ticks
        return int(self._uptime_ms)

    def wall_s(self) -> int | None:
        return None if self._offset_s is None else self.uptime_ms() // 1000 + self._offset_s

    def sleep_ms(self, duration_ms: int) -> None:
        time.sleep_ms(min(duration_ms, 250))

    def is_due(self) -> bool:
        return self.uptime_ms() // 1000 >= self._due_s

    def postpone(self) -> None:
        self._retry_s = min(2 * self._retry_s, _MAX_RETRY_S)
        self._due_s = self.uptime_ms() // 1000 + self._retry_s

    def synchronise(self, address: str | None = None) -> bool:
        """Asks NTP once, and says whether it answered. A new date takes two answers that agree."""
        import ntptime

        self.postpone()
        ntptime.host = address or self.ntp_host
        try:
            # It answers in the port's epoch, which is 2000 on an ESP32.
            wall_s = ntptime.time() + day_number(time.gmtime(0)[0], 1, 1) * DAY_S
        except (OSError, ValueError, OverflowError):
            return False
        uptime_s = self.uptime_ms() // 1000
        offset_s = wall_s - uptime_s
        if _PLAUSIBLE_S[0] <= wall_s < _PLAUSIBLE_S[1]:
            is_known = self._offset_s is not None and abs(self._offset_s - offset_s) <= MAX_STEP_S
            earlier_s, self._unconfirmed_s = self._unconfirmed_s, offset_s
            self._due_s = uptime_s + _CONFIRM_S
            # Far less than the wait between the two, so a server that stands still is found out.
            if is_known or (earlier_s is not None and abs(earlier_s - offset_s) <= _CONFIRM_S // 2):
                self.set_wall_s(wall_s)
                self._unconfirmed_s, self._due_s, self._retry_s = None, uptime_s + _REFRESH_S, 2
        return True

    def set_wall_s(self, wall_s: int) -> None:
        """Sets the real-time clock too: TLS checks a certificate's dates against it."""
        self._offset_s = wall_s - self.uptime_ms() // 1000
        day, second = divmod(wall_s, DAY_S)
        clock = (weekday(day), second // 3600, second // 60 % 60, second % 60, 0)
        machine.RTC().datetime(civil(day) + clock)
