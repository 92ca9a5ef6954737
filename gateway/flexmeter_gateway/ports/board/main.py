"""Starts the gateway on a board."""

import os
import select
import sys

import machine

from flexmeter_gateway.ports.board.heap import forget, pace_collections, read_config
from flexmeter_gateway.updates import TRIAL_S

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from flexmeter_gateway.loop import Gateway

DATA_DIR = "/data"
_START_S = 120
# Packages that only lead to a module, and code that is needed for a short while.
_SELDOM_USED = (
    "flexmeter_gateway.devices.kinds",
    "flexmeter_gateway.devices",
    "flexmeter_gateway.modbus",
    "flexmeter_gateway.control",
    "flexmeter.baselines",
    "flexmeter_gateway.held",
    "flexmeter_gateway.offers",
)


def start(config_path: str, data_dir: str = DATA_DIR) -> "Gateway":
    """A gateway that is ready to `run`, with the watchdog armed."""
    # Each import of these would otherwise search the flash first, which takes time and stack.
    for name in ("binascii", "json", "machine", "os", "re", "select", "socket", "struct", "time"):
        sys.modules[name] = __import__(name)
    config = read_config(config_path)

    from flexmeter_gateway.loop import Gateway
    from flexmeter_gateway.ports.board.port import BoardPort
    from flexmeter_gateway.store.disk import Disk
    from flexmeter_gateway.store.outbox import files_within
    from flexmeter_gateway.store.owner import claim

    disk = Disk(data_dir)
    claim(disk, config["home"])
    gateway = Gateway(config, BoardPort(config), disk)
    for device in config["devices"]:
        del device["profile"]["registers"]  # the devices have made their own of them
    sizes = os.statvfs(data_dir)
    gateway.outbox.most_files = files_within(sizes[1] * sizes[2])
    pace_collections()
    return gateway


def run(bundle: str, config: str, record: str) -> None:
    """Runs the copy that the boot files chose, until another is due. Ctrl-C ends it too."""
    cause = _reset_cause()
    gateway = _start_patiently("/" + config)
    running = {"bundle": bundle, "config": config, "record": record}
    console = select.poll()
    console.register(sys.stdin, select.POLLIN)

    def on_update(payload: bytes) -> None:
        # The heap has no room for this beside an event's work. Only a trial cannot wait for it.
        if gateway.reporter.is_calculating and running["record"] != "trying":
            return  # the sender repeats
        gateway.reporter.make_room()
        name = "flexmeter_gateway.updates"
        lines: list[str] = []  # they wait, or the log's code would be in the heap beside this
        gateway.port.log = lines.append  # type: ignore[method-assign, assignment]
        try:
            __import__(name + ".receiver").updates.receiver.receive(gateway, ".", running, payload)
        finally:
            for each in list(sys.modules):
                if each.startswith(name):
                    forget(each)
            gateway.port.log = _log  # type: ignore[method-assign]
            for line in lines:
                _log(line)

    def attend() -> None:
        if running["record"] == "trying" and gateway.uptime_s() > TRIAL_S:
            gateway.stopping = True
        for name in _SELDOM_USED:
            if name in sys.modules:
                forget(name)
        typed = b""
        while len(typed) < 64 and console.poll(0) and (key := sys.stdin.buffer.read(1)):
            typed += key
        if b"?" in typed:
            _print_health(gateway, bundle)

    gateway.port.log = _log  # type: ignore[method-assign]
    gateway.uplink.handlers["update"] = on_update
    gateway.tasks.append(("update", attend))
    _log("started %s with %s after %s" % (bundle, config, cause))
    gateway.run()
    machine.soft_reset()  # unlike a hard one, it keeps the clock


def _start_patiently(config_path: str) -> "Gateway":
    """On a slow chip, loading the code can outlast the watchdog that the boot files armed."""
    watchdog, left_s = machine.WDT(timeout=8000), _START_S

    def feed(_timer: object) -> None:
        nonlocal left_s
        if left_s:
            left_s -= 1
            watchdog.feed()

    timer = machine.Timer(0 if sys.platform == "esp32" else -1)  # it stops when it is collected
    timer.init(period=1000, callback=feed)
    try:
        return start(config_path)
    finally:
        left_s = 0
        if sys.platform != "esp32":  # there the port's own watchdog has taken this timer over
            timer.deinit()


def _reset_cause() -> str:
    """Ask before the start, which may set the date."""
    time: Any = __import__("time")
    cause = machine.reset_cause()
    # On a Pico a soft reset leaves the cause as it was, but also the date and the counter.
    is_soft = time.gmtime()[0] > 2021 or not 0 <= time.ticks_ms() < 30000
    if cause == 5 or (is_soft and sys.platform != "esp32"):
        return "a restart by a tool or an update"
    if cause == 3:
        return "a reset by the watchdog, or after a crash"
    return "power-on" if cause == 1 else "a hard reset"


def _print_health(gateway: "Gateway", bundle: str) -> None:
    from flexmeter.messages import encode

    health = dict(gateway.health.message(), broker_error=gateway.uplink.link.error, bundle=bundle)
    print("health", encode(health).decode())


def _log(text: str) -> None:
    try:
        __import__("flexmeter_boot")
        sys.modules.pop("flexmeter_boot").log(text)
    except MemoryError:
        print(text)
