"""Polling while reports are computed, on a processor that is made to seem as slow as a board's."""

import gc
import time

from faults import winter
from faults.home import Home, event_at, settings, watch_polls
from flexmeter.units import SLOT_S
from flexmeter_gateway.store.disk import Disk
from support.fakes import FakeClock
from support.portable import MICROPYTHON, scratch_dir

T0 = winter.START_S
# Against a desktop's core: roughly a Pico W, and a Raspberry Pi Zero.
SLOWDOWN = 200 if MICROPYTHON else 50
_WATCHDOG_MS = 8000 if MICROPYTHON else 30000
_cpu_s = time.clock if MICROPYTHON else time.process_time


class SlowClock(FakeClock):
    """It runs on processor time, so other work on this machine does not show."""

    def __init__(self, time_s, slowdown):
        super().__init__(time_s)
        self._slowdown, self._cpu_s = slowdown, _cpu_s()

    def uptime_ms(self):
        passed_ms = int((_cpu_s() - self._cpu_s) * 1000 * self._slowdown)
        self._cpu_s += passed_ms / 1000 / self._slowdown
        self.ms += passed_ms
        return self.ms


class SlowHome(Home):
    slowdown = 1
    fed_ms = hungry_ms = 0

    def new_clock(self, time_s):
        return SlowClock(time_s, self.slowdown)

    def feed(self):
        now_ms = self.clock.uptime_ms()
        self.hungry_ms, self.fed_ms = max(self.hungry_ms, now_ms - self.fed_ms), now_ms


def run(tally):
    folder, days = scratch_dir(), 180 if tally.full else 20
    winter.write_intervals(Disk(folder), days)
    winter.write_past_events(Disk(folder), days)
    SlowHome.slowdown = SLOWDOWN if tally.full else 1
    others = ["thermal", "ema", "quadratic", "lagged"] if tally.full else ["thermal"]
    config = settings(poll_s=5, baseline={"also": others, "rebound_max_slots": 1})
    gc.collect()
    home = SlowHome(config, lambda: Disk(folder), T0 + SLOT_S - 60)
    home.clock.sleep_ms = lambda ms: FakeClock.sleep_ms(home.clock, min(ms, 250))
    longest = watch_polls(home.gateway)
    event = event_at(T0 - SLOT_S, 1)
    home.announce(event)
    longest_pass_ms = 0
    while not home.link.has_both(event) and home.clock.time_s < T0 + 6 * 3600:
        started_ms = home.clock.uptime_ms()
        home.gateway.step()
        longest_pass_ms = max(longest_pass_ms, home.clock.uptime_ms() - started_ms)
    if tally.require(home.link.has_both(event), "no report came: %s" % home.gateway.faults):
        report = home.link.reports["e1", "final"]
        statuses = [report["status"]] + [report["others"][name]["status"] for name in others]
        tally.require(set(statuses) == {"ok"}, "the methods gave %s" % statuses)
    tally.tried(
        "mid4of6 and %s on %d days, %d times slower" % (", ".join(others), days, home.slowdown)
    )
    tally.measured("longest calculation %d s" % (longest_pass_ms // 1000))
    tally.measured("longest time without feeding the watchdog %.1f s" % (home.hungry_ms / 1000))
    tally.require(home.hungry_ms < _WATCHDOG_MS, "the watchdog would have fired")
    tally.pause(longest[0], 5)
