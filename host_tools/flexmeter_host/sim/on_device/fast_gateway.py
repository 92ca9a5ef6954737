"""Runs the real gateway on a clock that the host moves.

Arguments: the configuration file, the data folder, the host's port, the starting time, and
optionally a file for `take_steps`.
After each pass it sends a line, `settled` or `busy` and the ids of its open events, and waits for
the time. The same time again asks for a pass without a poll. The end of the connection stops it.
"""

import json
import socket
import sys

from flexmeter.home import History
from flexmeter_gateway.config import load_config
from flexmeter_gateway.loop import Gateway
from flexmeter_gateway.store.disk import Disk

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter.checks import Json
    from flexmeter_gateway.interfaces import Port

_HEALTH_S = 6 * 3600


class HostClock:
    def __init__(self, start_s: int) -> None:
        self._start_s = self.now_s = start_s

    def uptime_ms(self) -> int:
        return (self.now_s - self._start_s) * 1000

    def wall_s(self) -> int:
        return self.now_s

    def sleep_ms(self, duration_ms: int) -> None:
        """Time passes only between the gateway's passes."""


def open_port(config: "Json", data_dir: str, clock: HostClock) -> "Port":
    if sys.implementation.name == "micropython":
        from flexmeter_gateway.ports.board.port import BoardPort

        __import__("limits").limit_ranges()
        return BoardPort(config, clock)
    from flexmeter_gateway.ports.linux.port import LinuxPort

    return LinuxPort(data_dir, clock)


def open_disk(data_dir: str) -> Disk:
    if sys.implementation.name == "micropython":
        return Disk(data_dir)
    from flexmeter_host.sim.on_device.any_disk import AnyDisk

    return AnyDisk(data_dir)


def follow(gateway: Gateway, clock: HostClock, host: socket.socket) -> None:
    # Health every simulated 15 minutes would be nearly all that the broker carries.
    all_tasks = gateway.tasks
    quiet_tasks = [task for task in all_tasks if task[0] != "health"]
    lines = host.makefile("rb")
    while True:
        gateway.step()
        if gateway.faults["last"]:
            # A box would carry on, but a simulation would then show figures that are not its own.
            raise RuntimeError(gateway.faults["last"])
        settled = gateway.uplink.online and gateway.outbox.is_empty
        words = ["settled" if settled else "busy"] + [event.id for event in gateway.book.open]
        host.send((" ".join(words) + "\n").encode())
        line = lines.readline()
        if not line:
            return
        now_s = int(line)
        with_health = now_s == clock.now_s or now_s % _HEALTH_S == 0
        gateway.tasks = all_tasks if with_health else quiet_tasks
        clock.now_s = now_s


def take_steps(path: str) -> None:
    """A gateway takes each slot for a reading. In a replay, the recording's own step must count."""
    with open(path) as file:
        steps = json.load(file)

    def step_slots(self: History, time_s: int) -> int:
        return int(steps.get(str(time_s), 1))

    History.step_slots = step_slots  # type: ignore[method-assign]


def main(config_path: str, data_dir: str, host_port: str, start_s: str, steps: str = "") -> None:
    if steps:
        take_steps(steps)
    with open(config_path) as file:
        config = load_config(file.read())
    host = socket.socket()
    host.connect(socket.getaddrinfo("127.0.0.1", int(host_port))[0][-1])
    clock = HostClock(int(start_s))
    gateway = Gateway(config, open_port(config, data_dir, clock), open_disk(data_dir))
    try:
        follow(gateway, clock, host)
    finally:
        gateway.stop()


if __name__ == "__main__":
    main(*sys.argv[1:])
