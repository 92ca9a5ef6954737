"""Starts the gateway on a board."""

from flexmeter_gateway.ports.board.heap import collect_every, read_config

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
    collect_every(16384)
    return gateway
