"""Starts the gateway on a board."""

import gc
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter.checks import Json
    from flexmeter_gateway.loop import Gateway

DATA_DIR = "/data"


def read_config(path: str) -> "Json":
    """The checked configuration. The code that checked it is dropped from the heap."""
    from flexmeter_gateway.config import load_config

    with open(path) as file:
        config = load_config(file.read())
    for name in [name for name in sys.modules if name.endswith(".config")]:
        del sys.modules[name]
        delattr(sys.modules[name[: -len(".config")]], "config")
    return config


def start(config_path: str, data_dir: str = DATA_DIR) -> "Gateway":
    """A gateway that is ready to `run`, with the watchdog armed."""
    config = read_config(config_path)
    gc.collect()

    from flexmeter_gateway.loop import Gateway
    from flexmeter_gateway.ports.board.port import BoardPort
    from flexmeter_gateway.store.disk import Disk
    from flexmeter_gateway.store.owner import claim

    disk = Disk(data_dir)
    claim(disk, config["home"])
    return Gateway(config, BoardPort(config), disk)
