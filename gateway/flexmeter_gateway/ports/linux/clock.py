"""The system's clock, which counts only once the kernel says that it has been synchronised."""

import os
import time

_TIMESYNCD_FLAG = "/run/systemd/timesync/synchronized"
_TIME_ERROR = 5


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

    adjtimex = getattr(ctypes.CDLL(None), "adjtimex", None)
    # A zeroed `struct timex` only asks.
    return adjtimex is not None and 0 <= adjtimex(ctypes.create_string_buffer(512)) < _TIME_ERROR
