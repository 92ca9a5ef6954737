"""The virtual board's `time` module, and its line to the host, which plays the silicon.

The Unix port has no interrupts that are safe to take inside littlefs, so Ctrl-C and timers arrive
whenever a program looks at the time or sleeps. A fast clock only shortens sleeps: time-outs on a
bus or a socket keep their real length.
"""

import json
import select
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

real: "Any" = __import__("time")
ticks_add, ticks_diff, ticks_us, mktime = (
    real.ticks_add,
    real.ticks_diff,
    real.ticks_us,
    real.mktime,
)

STATE: "dict[str, Any]" = json.loads(sys.argv[1])
TIMERS: "list[Any]" = []
_SHORTEST_SKIP_MS = 50
_line = open(STATE["line_fd"], "r+b")  # noqa: SIM115 (open for the life of the process)
_poller = select.poll()
_poller.register(_line, select.POLLIN)
_told_ms: dict[str, int] = {}


def tell(what: str, value: object = 0, every_ms: int = 0) -> None:
    now_ms = real.ticks_ms()
    if what not in _told_ms or ticks_diff(now_ms, _told_ms[what]) >= every_ms:
        _told_ms[what] = now_ms
        _line.write(("%s %s\n" % (what, value)).encode())


def restart(how: str) -> None:
    """Has the host end this process, with no `finally` run, and start the next."""
    tell("ahead_ms", STATE["ahead_ms"])
    tell("restart", how)
    while _line.read(1):
        pass
    sys.exit()


def service(wait_ms: int = 0) -> None:
    """Runs the timers that are due, and raises `KeyboardInterrupt` for a Ctrl-C."""
    for timer in TIMERS:
        timer.run_if_due(uptime_ms())
    while _poller.poll(wait_ms):
        wait_ms = 0
        words = _line.readline().split()
        if not words:
            sys.exit()  # the host has gone
        if words[0] == b"speed":
            STATE["speed"] = float(words[1])
        else:
            tell("interrupted")
            raise KeyboardInterrupt


def wait_for_input(stream: "Any") -> None:
    either = select.poll()
    either.register(stream, select.POLLIN)
    either.register(_line, select.POLLIN)
    while not any(ready[0] is stream for ready in either.poll(100)):
        service()


def uptime_ms() -> int:
    return int(ticks_add(real.ticks_ms(), STATE["ahead_ms"]))


def world_s() -> int:
    """The time in the simulated home, which is what NTP answers."""
    return int((real.time_ns() // 1000000 + STATE["ahead_ms"]) // 1000)


def set_time(time_s: int) -> None:
    # To the laptop the board's world is the present, however far ahead it has run.
    is_now = abs(time_s - real.time()) < 10 and abs(time_s - world_s()) >= 10
    STATE["rtc_offset_s"] = 0 if is_now else time_s - world_s()
    tell("rtc_offset_s", STATE["rtc_offset_s"])


def time() -> int:
    return int(world_s() + STATE["rtc_offset_s"])


def time_ns() -> int:
    return time() * 1000000000


def gmtime(time_s: int | None = None) -> "Any":
    return real.gmtime(time() if time_s is None else time_s)[:8]


localtime = gmtime


def ticks_ms() -> int:
    service()
    return uptime_ms()


def sleep_ms(duration_ms: int) -> None:
    skipped_ms = 0
    if duration_ms >= _SHORTEST_SKIP_MS:
        skipped_ms = duration_ms - int(duration_ms / STATE["speed"])
    until = ticks_add(real.ticks_ms(), duration_ms - skipped_ms)
    while (left_ms := ticks_diff(until, real.ticks_ms())) > 0:
        service(min(left_ms, 100))
    if skipped_ms:
        STATE["ahead_ms"] += skipped_ms
        tell("ahead_ms", STATE["ahead_ms"], 10)
    service()


def sleep(duration_s: float) -> None:
    sleep_ms(int(duration_s * 1000))


def sleep_us(duration_us: int) -> None:
    sleep_ms(duration_us // 1000)
