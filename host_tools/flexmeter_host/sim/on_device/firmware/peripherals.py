"""Brings the stand-ins to life: a watchdog that bites, a clock that runs, a bus with devices."""

import select
import sys

import machine
import network
import ntptime

chip = __import__("chip")

_bus = open(chip.STATE["bus_fd"], "r+b")  # noqa: SIM115 (open for the life of the process)
_p1 = "p1_fd" in chip.STATE and open(chip.STATE["p1_fd"], "r+b")  # noqa: SIM115


class Pin(machine.Pin):  # type: ignore[misc]
    def __init__(self, id: int | str, mode: int = -1, pull: int = -1, value: int = 0) -> None:
        if id != "LED" and id not in range(29):
            raise ValueError("invalid pin")
        super().__init__(id, mode, pull, value)
        if mode == self.OUT:
            self.value(value)

    def value(self, level: int | None = None) -> int:
        if level is not None and self.id != "LED":
            chip.tell("pin%s" % self.id, int(level))
        return int(super().value(level))


class UART(machine.UART):  # type: ignore[misc]
    """Both are wired to the one bus, whose devices hear only their own speed and parity.

    Where there is a P1 meter, it has UART 1. At other settings than its own, it sounds like noise.
    """

    def __init__(self, id: int, baudrate: int = 9600, **settings: object) -> None:
        if id not in (0, 1):
            raise ValueError("UART(%d) doesn't exist" % id)
        self._understood = [baudrate, settings.get("parity")] == chip.STATE["bus"]
        self._file = _p1 if _p1 and id == 1 else _bus
        self._poller = select.poll()
        self._poller.register(self._file, select.POLLIN)
        self._is_noise = False
        if self._file is _p1:
            while self.any():  # what was sent before anyone listened
                self._file.read(1)
            self._understood = False
            self._is_noise = (baudrate, settings.get("invert")) != (115200, self.INV_RX)

    def read(self, count: int = 256) -> bytes | None:
        data: bytes | None = super().read(count)
        return bytes(byte | 0x80 for byte in data) if data and self._is_noise else data

    def write(self, data: bytes) -> int:
        return _bus.write(data) if self._understood else len(data)

    def deinit(self) -> None:
        self.read(4096)


class WDT(machine.WDT):  # type: ignore[misc]
    """The host keeps it, in real time, so it bites whatever this process is stuck in."""

    def __init__(self, id: int = 0, timeout: int = 5000) -> None:
        super().__init__(id, timeout)
        chip.tell("feed", timeout)

    def feed(self) -> None:
        machine.limits.check_stack()
        chip.tell("feed", self.timeout_ms, 50)


class Alarm(machine.Alarm):  # type: ignore[misc]
    due_ms, repeats = 0, True

    def run_if_due(self, now_ms: int) -> None:
        if chip.ticks_diff(now_ms, self.due_ms) >= 0:
            self.due_ms = chip.ticks_add(now_ms, self.period_ms)
            if not self.repeats:
                chip.TIMERS.remove(self)
            self.callback(self)


class Timer(machine.Timer):  # type: ignore[misc]
    ONE_SHOT, PERIODIC = 0, 1

    def __init__(self, id: int = -1) -> None:
        super().__init__(id)

    def init(self, period: int, callback: object, mode: int = PERIODIC) -> None:
        self.deinit()
        alarm = self.alarm = Alarm(period, callback, self.file.fileno())
        alarm.due_ms, alarm.repeats = (
            chip.ticks_add(chip.uptime_ms(), period),
            mode != self.ONE_SHOT,
        )
        chip.TIMERS.append(alarm)

    def deinit(self) -> None:
        chip.TIMERS[:] = [alarm for alarm in chip.TIMERS if alarm is not self.alarm]


class RTC:
    def datetime(self, value: tuple[int, ...] | None = None) -> tuple[int, ...]:
        if value:
            chip.set_time(chip.mktime(value[:3] + value[4:7] + (0, 0)))  # the host sets TZ to UTC
        now = chip.gmtime()
        return tuple(now[:3] + now[6:7] + now[3:6] + (0,))


def _ntp_time() -> int:
    if chip.STATE["offline"]:
        raise OSError(110)
    return int(chip.world_s())


def install() -> None:
    machine.limits.limit_ranges()
    machine.Pin, machine.UART, machine.WDT, machine.Timer, machine.RTC = Pin, UART, WDT, Timer, RTC
    machine.reset = lambda: chip.restart("hard")
    machine.soft_reset = sys.exit
    network.IN_RANGE[0] = not chip.STATE["offline"]
    ntptime.time = _ntp_time
