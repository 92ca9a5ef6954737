"""A gateway on its port's real MQTT link, which the scenarios of the network drive.

Arguments: a configuration file and a data folder. Each line that it reads is a JSON list of a
method of `Remote` and its arguments, and it answers with its state. Its clock runs in real time
and skips only the sleeps, so a wait for the network counts in full.
"""

import gc
import json
import sys
import time

from faults import winter
from faults.home import Home, settings, watch_polls
from flexmeter_gateway.store.disk import Disk
from support.fakes import FakeClock
from support.portable import MICROPYTHON, assign

if MICROPYTHON:
    from flexmeter_gateway.ports.board import link, streams
else:
    from flexmeter_gateway.ports.linux import link, streams


class SkippingClock(FakeClock):
    skips = True

    def __init__(self, time_s):
        super().__init__(time_s)
        self._real_ms = time.time_ns() // 1000000

    def uptime_ms(self):
        before_ms, self._real_ms = self._real_ms, time.time_ns() // 1000000
        self.ms += max(0, self._real_ms - before_ms)
        return self.ms

    def sleep_ms(self, duration_ms):
        self.ms += duration_ms * self.skips


class Remote(Home):
    def __init__(self, given, folder):
        self._patience_s = given.pop("patience_s")
        self._is_wired = "buses" in given
        config = settings(**given)
        for bus in config["buses"].values():  # more than a user may set: the host may be busy
            bus["timeout_ms"] = self._patience_s * 1000
        super().__init__(config, lambda: Disk(folder), winter.START_S)
        self._longest = watch_polls(self.gateway)

    def new_clock(self, time_s):
        return SkippingClock(time_s)

    def open_stream(self, bus):
        return streams.open_stream(bus) if self._is_wired else self.site

    def open_link(self, config, breathe):
        """The links' own timers run in real time, and are shortened."""
        if MICROPYTHON:
            link.UmqttLink.DEADLINE_MS, link.UmqttLink.PING_MS = self._patience_s * 1000, 500
            assign(link, "_MAX_RETRY_MS", 200)
            return link.UmqttLink(config, breathe, lambda: True)
        paho = link.PahoLink(config, self._patience_s)
        paho._client.reconnect_delay_set(0.2, 0.2)
        return paho

    def run_for(self, seconds):
        self.run_until(self.clock.time_s + seconds)

    def idle(self, _):
        """A pass that skips no time."""
        self.clock.skips = False
        self.gateway.step()
        self.clock.skips = True

    def chatter(self, passes):
        for _ in range(passes):
            self.gateway.step()
            for _ in range(2):
                self.gateway.uplink.send("progress", {"event": "e", "rev": 1})

    def state(self, with_heap):
        gateway = self.gateway
        if with_heap:
            gc.collect()
        return {
            "time_s": self.clock.time_s,
            "online": gateway.uplink.online,
            "error": gateway.uplink.link.error,
            "open_events": gateway.book.count,
            "outbox_bytes": gateway.outbox.size_bytes(),
            "outbox_is_full": gateway.outbox.is_full,
            "longest_ms": self._longest[0],
            "fault": gateway.faults["last"] or gateway.uplink.dropped["last"],
            "device_errors": sum(each["errors"] for each in gateway.device_health().values()),
            "blocked": self.site.pump.blocked,
            "heap": with_heap and (gc.mem_alloc() if MICROPYTHON else sys.getallocatedblocks()),
        }


def main():
    with open(sys.argv[1]) as file:
        remote = Remote(json.load(file), sys.argv[2])
    while line := sys.stdin.readline():
        name, argument = json.loads(line)
        getattr(remote, name)(argument)
        print(json.dumps(remote.state(name == "chatter")))


if __name__ == "__main__":
    main()
