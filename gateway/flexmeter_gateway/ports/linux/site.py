"""The doctor's way to a gateway on this computer."""

import os
import platform
import signal
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from flexmeter import __version__
from flexmeter.checks import Invalid
from flexmeter_gateway.control import STATE_FILE
from flexmeter_gateway.doctor.examination import Request, examine
from flexmeter_gateway.doctor.findings import ClockFacts, Pins, WifiFacts
from flexmeter_gateway.interfaces import Json, Link, Stream
from flexmeter_gateway.ports.linux.clock import LinuxClock
from flexmeter_gateway.ports.linux.files import data_dir
from flexmeter_gateway.ports.linux.link import PahoLink, tls_context
from flexmeter_gateway.ports.linux.pins import LinuxPins, has_hardware_watchdog
from flexmeter_gateway.ports.linux.standalone import read_standalone
from flexmeter_gateway.ports.linux.status import is_running
from flexmeter_gateway.ports.linux.streams import open_stream
from flexmeter_gateway.ports.linux.systemd import DATA_DIR, NAME, Systemd
from flexmeter_gateway.updates.linux import config_in_force


class LinuxSite:
    is_board = False

    def __init__(self, folder: str = DATA_DIR) -> None:
        self._folder = Path(folder)

    def describe(self) -> Json:
        return {"hardware": f"{platform.system()} {platform.machine()}", "version": __version__}

    def open_stream(self, bus: Json) -> Stream:
        return open_stream(bus)

    def open_pins(self, contacts: Json) -> Pins:
        return LinuxPins(contacts)

    def why_pins_may_stay(self) -> str | None:
        if has_hardware_watchdog():
            return None
        return "set RuntimeWatchdogSec=15 in /etc/systemd/system.conf, and reboot"

    def read_record(self) -> bytes:
        # Root may be working in a folder of the service's, so no link there is followed.
        try:
            with open(
                os.open(self._folder / STATE_FILE, os.O_RDONLY | os.O_NOFOLLOW), "rb"
            ) as file:
                return file.read()
        except FileNotFoundError:
            return b""

    def write_record(self, data: bytes) -> None:
        self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        descriptor, draft = tempfile.mkstemp(dir=self._folder)
        with open(descriptor, "wb") as file:
            file.write(data)
            file.flush()
            if os.geteuid() == 0:  # the service has to read it
                owner = self._folder.stat()
                os.fchown(descriptor, owner.st_uid, owner.st_gid)
            os.fsync(descriptor)
        os.replace(draft, self._folder / STATE_FILE)
        folder = os.open(self._folder, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)

    def join_wifi(self, wifi: Json) -> WifiFacts:
        return WifiFacts(joined=True)

    def read_clock(self, config: Json, online: bool) -> ClockFacts:
        time_s = LinuxClock(config["trust_clock"]).wall_s()
        return ClockFacts(time_s is not None, time_s)

    def open_link(self, config: Json) -> Link:
        return PahoLink(config)


def examine_here(
    config_path: Path, request: Request, tell: Callable[[str], None], system: Systemd | None = None
) -> Json:
    """The record. The service is stopped meanwhile: a bus and a home's login serve one client."""
    system = system or Systemd()
    config = config_in_force(config_path)
    request.displays_w(config)
    if config["mqtt"]["ca"]:
        tls_context(config["mqtt"]["ca"])
    folder = data_dir(config, config_path)
    with ExitStack() as stack:
        if is_running(folder) and Path(folder) == system.path(DATA_DIR):
            stack.enter_context(_paused(system))
        if is_running(folder):
            raise Invalid(f"a gateway is running on {folder}; stop it, and then run this again")
        return examine(
            LinuxSite(folder), config, request, tell, read_standalone(config_path, False)
        )


@contextmanager
def _paused(system: Systemd) -> Iterator[None]:
    """A dropped SSH connection must not leave the service stopped."""
    numbers = (signal.SIGHUP, signal.SIGTERM)
    handlers = [signal.signal(number, lambda *_: sys.exit(1)) for number in numbers]
    print(f"Stopping {NAME} for the checks; it starts again after them.", file=sys.stderr)
    try:
        system.stop()
        yield
    finally:
        system.restart()
        for number, handler in zip(numbers, handlers, strict=True):
            signal.signal(number, handler)
