"""Stands in for a board's `machine`. The upper-case names are for whoever plays the hardware."""

import select
import sys

import limits  # type: ignore[import-not-found]
import vfs

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

time: "Any" = __import__("time")

UART_PATHS: dict[int, str] = {}  # the terminal behind each UART
PINS: "dict[int | str, Pin]" = {}
WATCHDOGS: "list[WDT]" = []
TIMERS: "list[Alarm]" = []
RTC_DATETIME: list[tuple[int, ...]] = [(2021, 1, 1, 4, 0, 0, 0, 0)]  # as a Pico wakes


class Pin:
    IN, OUT, PULL_UP, IRQ_FALLING = 0, 1, 1, 4

    def __init__(self, id: int | str, mode: int = -1, pull: int = -1, value: int = 0) -> None:
        self.id = id
        self.level = value
        self.handler: Callable[[Pin], None] | None = None
        PINS[id] = self

    def value(self, level: int | None = None) -> int:
        if level is not None:
            self.level = int(level)
        return self.level

    __call__ = value

    def on(self) -> None:
        self.value(1)

    def off(self) -> None:
        self.value(0)

    def irq(self, handler: "Callable[[Pin], None]", trigger: int) -> None:
        self.handler = handler


class UART:
    INV_RX = 2

    def __init__(self, id: int, baudrate: int = 9600, **settings: "Any") -> None:
        if id not in UART_PATHS:
            raise ValueError("UART(%d) doesn't exist" % id)
        self.settings = dict(settings, baudrate=baudrate)
        self._file = open(UART_PATHS[id], "r+b")  # noqa: SIM115 (closed by deinit)
        self._poller = select.poll()
        self._poller.register(self._file, select.POLLIN)

    def any(self) -> int:
        return sum(1 for _, flags in self._poller.poll(0) if flags & select.POLLIN)

    def read(self, count: int = 256) -> bytes | None:
        data = b""
        while len(data) < count and self.any() and (byte := self._file.read(1)):
            data += byte
        return data or None

    def write(self, data: bytes) -> int:
        return self._file.write(data)

    def flush(self) -> None:
        """A terminal takes the bytes at once."""

    def txdone(self) -> bool:
        return True

    def deinit(self) -> None:
        self._file.close()


class WDT:
    LONGEST_MS = 8388  # an RP2040's

    def __init__(self, id: int = 0, timeout: int = 5000) -> None:
        if timeout > self.LONGEST_MS:
            raise ValueError("timeout exceeds %d" % self.LONGEST_MS)
        self.timeout_ms = timeout
        self.fed = time.ticks_ms()
        self.longest_ms = 0  # between two feeds
        WATCHDOGS[:] = [self]

    def feed(self) -> None:
        limits.check_stack()
        self.longest_ms = max(self.longest_ms, self.hungry_ms())
        self.fed = time.ticks_ms()

    def hungry_ms(self) -> int:
        return int(time.ticks_diff(time.ticks_ms(), self.fed))


class Alarm:
    """What a timer has set going. As on a Pico, it stops once the timer has been collected."""

    def __init__(self, period_ms: int, callback: "Callable[[Any], None]", file_number: int) -> None:
        self.period_ms, self._callback = period_ms, callback
        self._poller = select.poll()
        self._poller.register(file_number, 0)

    def callback(self, timer: object) -> None:
        if self._poller and self._poller.poll(0):
            self._poller = None  # type: ignore[assignment]
        if self._poller:
            self._callback(timer)


class Timer:
    def __init__(self, id: int) -> None:
        # The Unix port has no weak references, but it closes a file that it collects.
        self.file = vfs.VfsPosix().open("/dev/null", "rb")
        self.alarm: Alarm | None = None

    def init(self, period: int, callback: "Callable[[Timer], None]") -> None:
        self.alarm = Alarm(period, callback, self.file.fileno())
        TIMERS[:] = [self.alarm]

    def deinit(self) -> None:
        if self.alarm in TIMERS:
            TIMERS.clear()


class RTC:
    """It keeps what was set, and does not run."""

    def datetime(self, value: tuple[int, ...] | None = None) -> tuple[int, ...]:
        if value:
            RTC_DATETIME[0] = value
        return RTC_DATETIME[0]


def reset_cause() -> int:
    return 1  # power-on


def unique_id() -> bytes:
    return b"virtual!"


def reset() -> None:
    sys.exit(0)
