"""Starts the gateway on a board."""

import select
import sys

from flexmeter_gateway.ports.board.heap import forget, pace_collections, read_config
from flexmeter_gateway.updates import TRIAL_S

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter_gateway.loop import Gateway

DATA_DIR = "/data"


def start(config_path: str, data_dir: str = DATA_DIR) -> "Gateway":
    """A gateway that is ready to `run`, with the watchdog armed."""
    config = read_config(config_path)

    from flexmeter_gateway.loop import Gateway
    from flexmeter_gateway.ports.board.port import BoardPort
    from flexmeter_gateway.store.disk import Disk
    from flexmeter_gateway.store.owner import claim

    disk = Disk(data_dir)
    claim(disk, config["home"])
    gateway = Gateway(config, BoardPort(config), disk)
    pace_collections()
    return gateway


def run(bundle: str, config: str, record: str) -> None:
    """Runs the copy that the boot files chose, until another is due. Ctrl-C ends it too."""
    gateway = start("/" + config)
    running = {"bundle": bundle, "config": config, "record": record}
    console = select.poll()
    console.register(sys.stdin, select.POLLIN)

    def on_update(payload: bytes) -> None:
        name = "flexmeter_gateway.updates"
        try:
            __import__(name + ".receiver").updates.receiver.receive(gateway, ".", running, payload)
        finally:
            for each in list(sys.modules):
                if each.startswith(name):
                    forget(each)

    def attend() -> None:
        if running["record"] == "trying" and gateway.uptime_s() > TRIAL_S:
            gateway.stopping = True
        typed = b""
        while len(typed) < 64 and console.poll(0) and (key := sys.stdin.buffer.read(1)):
            typed += key
        if b"?" in typed:
            _print_health(gateway, bundle)

    gateway.port.log = _log  # type: ignore[method-assign]
    gateway.uplink.handlers["update"] = on_update
    gateway.tasks.append(("update", attend))
    _log("started %s with %s" % (bundle, config))
    gateway.run()
    __import__("machine").soft_reset()  # unlike a hard one, it keeps the clock


def _print_health(gateway: "Gateway", bundle: str) -> None:
    from flexmeter.messages import encode
    from flexmeter_gateway.health import health_message

    health = dict(health_message(gateway), broker_error=gateway.uplink.link.error, bundle=bundle)
    print("health", encode(health).decode())


def _log(text: str) -> None:
    try:
        __import__("flexmeter_boot")
        sys.modules.pop("flexmeter_boot").log(text)
    except MemoryError:
        print(text)
