"""The `flexmeter-gateway` command."""

import argparse
import fcntl
import os
import signal
import sys

from flexmeter import __version__
from flexmeter.checks import Invalid
from flexmeter_gateway.loop import Gateway
from flexmeter_gateway.ports.linux import status
from flexmeter_gateway.ports.linux.clock import LinuxClock
from flexmeter_gateway.ports.linux.files import data_dir, read_config
from flexmeter_gateway.ports.linux.link import tls_context
from flexmeter_gateway.ports.linux.port import OPT_OUT_FILE, LinuxPort, notify_systemd
from flexmeter_gateway.store.disk import Disk
from flexmeter_gateway.store.owner import claim
from flexmeter_gateway.store.records import NewerFormat
from flexmeter_gateway.updates.linux import Updates, config_in_force


def main() -> None:
    if sys.argv[1:2] in (["install"], ["doctor"], ["status"]):
        from flexmeter_gateway.ports.linux import commands

        return commands.main(sys.argv[1:])
    parser = argparse.ArgumentParser(
        prog="flexmeter-gateway",
        description="Meter a home and report its demand response.",
        epilog="See also: %(prog)s install, doctor and status, each with --help.",
    )
    parser.add_argument("--config", required=True, metavar="FILE", help="the JSON configuration")
    parser.add_argument("--check", action="store_true", help="check the configuration and stop")
    parser.add_argument(
        "--opt-out", action="store_true", help="have the running gateway sit out its next event"
    )
    parser.add_argument(
        "--open-contacts", action="store_true", help="open the pins of a gateway that has ended"
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    arguments = parser.parse_args()
    try:
        config = read_config(arguments.config)
        folder = data_dir(config, arguments.config)
        if arguments.check:
            if config["mqtt"]["ca"]:
                tls_context(config["mqtt"]["ca"])
            print(f"{arguments.config}: is a valid configuration for {config['home']}")
        elif arguments.open_contacts:
            _open_contacts(arguments.config)
        elif arguments.opt_out:
            open(os.path.join(folder, OPT_OUT_FILE), "w").close()
            print("The gateway will sit out the running event, or else the next one.")
        else:
            with Updates(arguments.config) as updates:
                _run(updates, folder)
    except (Invalid, NewerFormat) as error:
        parser.exit(2, f"flexmeter-gateway: {error}\n")
    except OSError as error:
        parser.exit(2, f"flexmeter-gateway: data_dir: {error}; check the folder and its owner\n")


def _open_contacts(path: str) -> None:
    from flexmeter_gateway.ports.linux.pins import open_contacts

    try:
        open_contacts(config_in_force(path))
    except OSError as error:
        raise Invalid(f"--open-contacts: {error}") from None


def _run(updates: Updates, folder: str) -> None:
    os.makedirs(folder, mode=0o700, exist_ok=True)
    try:
        fcntl.flock(os.open(folder, os.O_RDONLY), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise Invalid(f"data_dir: another gateway is using {folder}; stop it first") from None
    config = updates.choose()
    disk = Disk(folder)
    claim(disk, config["home"])
    port = LinuxPort(folder, LinuxClock(config["trust_clock"]))
    gateway = Gateway(config, port, disk)
    updates.attach(gateway)
    gateway.tasks.append(("status", lambda: status.answer(gateway, folder)))
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda *_: updates.stop(gateway))
    port.log(f"flexmeter {__version__} is metering {config['home']}; its data is in {folder}")
    if port.clock.wall_s() is None:
        port.log("the clock is not synchronised: readings are held until it is (see trust_clock)")
    notify_systemd("READY=1")
    if any(bus.get("discovery") for bus in config["buses"].values()):
        from flexmeter_gateway.ports.linux.home_assistant import showing

        with showing(gateway, port.press_opt_out):
            gateway.run()
    else:
        gateway.run()
    print("stopped", file=sys.stderr)
