"""The system's clock, which counts only once the kernel says that it has been synchronised."""

import os
import time

_TIMESYNCD_FLAG = "/run/systemd/timesync/synchronized"
_TIME_ERROR = 5
_UNKNOWN_ERROR_US = 16_000_000  # the kernel's bound on the error of a clock that nothing has set


class LinuxClock:
    def __init__(self, trusted: bool = False) -> None:
        # Once set it stays set: a crystal keeps good time through weeks without a time server.
        self._synchronised = trusted

    def uptime_ms(self) -> int:
        return time.monotonic_ns() // 1_000_000

    def wall_s(self) -> int | None:
        self._synchronised = self._synchronised or is_synchronised()
        return int(time.time()) if self._synchronised else None

    def sleep_ms(self, duration_ms: int) -> None:
        time.sleep(min(duration_ms, 1000) / 1000)


def is_synchronised() -> bool:
    if os.path.exists(_TIMESYNCD_FLAG):
        return True
    import ctypes

    class Timex(ctypes.Structure):
        _fields_ = (
            ("modes", ctypes.c_uint),
            ("offset", ctypes.c_long),
            ("freq", ctypes.c_long),
            ("maxerror", ctypes.c_long),
            ("rest", ctypes.c_char * 512),
        )

    adjtimex = getattr(ctypes.CDLL(None), "adjtimex", None)
    timex = Timex(modes=0, maxerror=_UNKNOWN_ERROR_US)  # with no mode, the call only asks
    state = adjtimex(ctypes.pointer(timex)) if adjtimex else -1
    # Without `rtcsync`, chrony leaves the state at TIME_ERROR so that the kernel does not write
    # the real-time clock. It still lowers the bound, and `timedatectl` goes by that.
    return state >= 0 and (state < _TIME_ERROR or timex.maxerror < _UNKNOWN_ERROR_US)
