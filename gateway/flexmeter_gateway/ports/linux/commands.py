"""`flexmeter-gateway install`, `doctor` and `status`. The running gateway never loads this."""

import argparse
import json
import os
import sys
from functools import partial
from pathlib import Path

from flexmeter import __version__
from flexmeter.checks import Invalid
from flexmeter_gateway.doctor.examination import TEST_S, TIMEOUT_S, WATCH_S, Request, save
from flexmeter_gateway.doctor.health_text import health_lines
from flexmeter_gateway.ports.linux import status
from flexmeter_gateway.ports.linux.files import data_dir, read_config
from flexmeter_gateway.ports.linux.install import install
from flexmeter_gateway.ports.linux.site import examine_here
from flexmeter_gateway.ports.linux.systemd import CONFIG, NAME, Failed, Systemd

_note = partial(print, file=sys.stderr, flush=True)


def main(argv: list[str]) -> None:
    parser = _parser()
    arguments = parser.parse_args(argv)
    try:
        arguments.run(arguments)
    except Invalid as error:
        parser.exit(2, f"{NAME}: {error}\n")
    except Failed as error:
        parser.exit(1, f"{NAME}: {error}\n")
    except OSError as error:
        parser.exit(1, f"{NAME}: {error}; check the disk's space and the permissions\n")
    except KeyboardInterrupt:
        parser.exit(130)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog=NAME)
    commands = parser.add_subparsers(required=True)
    parsers = {}
    for run in (_install, _doctor, _status):
        command = parsers[run] = commands.add_parser(run.__name__[1:], description=run.__doc__)
        command.set_defaults(run=run)
        command.add_argument("--config", type=Path, metavar="FILE", help=f"by default {CONFIG}")
    for run in (_doctor, _status):
        parsers[run].add_argument("--json", action="store_true", help="print one JSON object")
    parsers[_install].add_argument(
        "--root", type=Path, default="/", metavar="DIR", help="a mounted system; nothing is started"
    )
    add = parsers[_doctor].add_argument
    add("--display", action="append", metavar="DEVICE=WATTS", help="the power on its display")
    add("--watch-s", type=int, default=WATCH_S, metavar="N", help="120 or more checks counters too")
    add("--timeout-s", type=int, default=TIMEOUT_S, metavar="N", help="to wait for the aggregator")
    add("--record", type=Path, metavar="FILE", help="where to write the commissioning record")
    add("--test-control", action="store_true", help="block the pump briefly, and restore it")
    add("--test-s", type=int, metavar="N", help=f"the test's longest block; {TEST_S} by default")
    add("--yes", action="store_true", help="the household has agreed to the test")
    return parser


def _install(arguments: argparse.Namespace) -> None:
    """Install this gateway as a systemd service, or upgrade it. Its data stays as it is."""
    if not arguments.root.is_dir():
        raise Invalid(f"--root: there is no folder {arguments.root}")
    if os.geteuid() != 0:
        raise Invalid("installing needs root; run this with sudo")
    system = Systemd(arguments.root)
    if system.is_live and not os.path.isdir("/run/systemd/system"):
        raise Failed(f"systemd is not running here; run `{NAME} --config FILE` in another way")
    home = install(system, arguments.config, _note)
    state = "is running" if system.is_live else "will start at boot"
    print(f"flexmeter {__version__} {state} for {home}. Check it with `sudo {NAME} doctor`.")


def _doctor(arguments: argparse.Namespace) -> None:
    """Check each link from the devices to the aggregator, and write a commissioning record."""
    flags = (arguments.watch_s, arguments.timeout_s, arguments.record)
    request = Request(arguments.display or (), *flags)
    request = request.with_test(arguments.test_control, arguments.test_s, arguments.yes)
    tell = _note if arguments.json else partial(print, flush=True)
    record = examine_here(_config_path(arguments), request, tell)
    tell(save(record, request.record))
    if arguments.json:
        print(json.dumps(record))
    if record["result"] == "failed":
        sys.exit(1)


def _status(arguments: argparse.Namespace) -> None:
    """Show the running gateway's health."""
    path = _config_path(arguments)
    folder = data_dir(read_config(path), path)
    try:
        health = status.ask(folder)
    except Invalid as error:
        raise Failed(str(error)) from None
    print(json.dumps(health) if arguments.json else "\n".join(health_lines(health)))


def _config_path(arguments: argparse.Namespace) -> Path:
    if arguments.config:
        return Path(arguments.config)
    if not os.path.exists(CONFIG):
        raise Invalid(f"no service is installed; run `{NAME} install`, or give --config")
    if not os.access(CONFIG, os.R_OK):
        raise Invalid(f"may not read {CONFIG}; run this with sudo")
    return Path(CONFIG)
