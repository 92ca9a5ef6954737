"""What the loop needs from Linux."""

import os
import socket
import sys
import time

from flexmeter_gateway.ports.linux.clock import LinuxClock
from flexmeter_gateway.ports.linux.link import PahoLink
from flexmeter_gateway.ports.linux.streams import open_stream

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from flexmeter.checks import Json
    from flexmeter_gateway.interfaces import Clock, Link, Stream, Switches

OPT_OUT_FILE = "opt-out"


class LinuxPort:
    platform = "linux"

    def __init__(self, data_dir: str, clock: "Clock | None" = None) -> None:
        self.clock: Clock = clock or LinuxClock()
        self._opt_out_path = os.path.join(data_dir, OPT_OUT_FILE)
        self._fed_s = 0.0
        self._is_pressed = False

    def open_stream(self, bus: "Json") -> "Stream":
        return open_stream(bus)

    def open_pins(self, contacts: "Json") -> "Switches":
        from flexmeter_gateway.ports.linux.pins import LinuxPins

        return LinuxPins(contacts)

    def open_link(self, config: "Json", breathe: "Callable[[], None]") -> "Link":
        return PahoLink(config)

    def feed(self) -> None:
        if time.monotonic() - self._fed_s >= 1:
            self._fed_s = time.monotonic()
            notify_systemd("WATCHDOG=1")

    def service(self, healthy: bool, online: bool) -> None:
        """The operating system looks after the network and the time."""

    def press_opt_out(self) -> None:
        self._is_pressed = True

    def opt_out_requested(self) -> bool:
        was_pressed, self._is_pressed = self._is_pressed, False
        try:
            os.remove(self._opt_out_path)
        except FileNotFoundError:
            return was_pressed
        return True

    def log(self, text: str) -> None:
        print(text, file=sys.stderr, flush=True)


def notify_systemd(state: str) -> None:
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
        sender.setblocking(False)
        try:
            sender.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)
        except OSError:
            pass  # systemd acts on the silence itself
