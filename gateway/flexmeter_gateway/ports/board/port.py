"""What the loop needs from a board."""

import sys

import machine

from flexmeter_gateway.ports.board.clock import BoardClock
from flexmeter_gateway.ports.board.link import UmqttLink
from flexmeter_gateway.ports.board.sockets import Sockets
from flexmeter_gateway.ports.board.streams import open_stream
from flexmeter_gateway.ports.board.watchdog import Watchdog
from flexmeter_gateway.ports.board.wifi import Wifi

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from flexmeter.checks import Json
    from flexmeter_gateway.interfaces import Clock, Link, Stream, Switches


class BoardPort:
    def __init__(self, config: "Json", clock: "Clock | None" = None) -> None:
        board = config["board"]
        self.platform: str = "micropython-" + sys.platform
        self.watchdog = Watchdog()
        self.clock: Clock = clock or BoardClock(board["ntp_host"])
        self.wifi = Wifi(config["wifi"]) if config["wifi"] else None
        self._network_up = self.wifi is None
        self._sockets = Sockets(self.watchdog, self.wifi)
        self._link: Link | None = None
        self._needs_date = bool(config["mqtt"]["ca"])
        self._finding_ntp: Iterator[str | None] | None = None
        self._answered = False
        led = board["led_pin"]
        if led is None:
            led = 2 if sys.platform == "esp32" else "LED"
        self._led = machine.Pin(led, machine.Pin.OUT)
        self._pressed = False
        if board["opt_out_pin"] is not None:
            self._button = machine.Pin(board["opt_out_pin"], machine.Pin.IN, machine.Pin.PULL_UP)
            self._button.irq(self._on_press, machine.Pin.IRQ_FALLING)

    def open_stream(self, bus: "Json") -> "Stream":
        return open_stream(bus, self._sockets)

    def open_pins(self, contacts: "Json") -> "Switches":
        from flexmeter_gateway.ports.board.pins import BoardPins

        return BoardPins(contacts)

    def open_link(self, config: "Json", breathe: "Callable[[], None]") -> "Link":
        self._link = UmqttLink(config, breathe, self._may_connect, self._sockets)
        return self._link

    def feed(self) -> None:
        self.watchdog.feed()

    def service(self, healthy: bool, online: bool) -> None:
        """The light is steady when all is well, slow without the broker, and fast for a fault."""
        uptime_ms = self.clock.uptime_ms()
        self._led.value(1 if healthy and online else uptime_ms // (1000 if healthy else 250) % 2)
        if self.wifi:
            self._network_up = self.wifi.service(uptime_ms // 1000, online or self._answered)
        self._answered = False
        if isinstance(self.clock, BoardClock) and self._network_up and self.clock.is_due():
            self._synchronise(self.clock)

    def opt_out_requested(self) -> bool:
        pressed, self._pressed = self._pressed, False
        return pressed

    def log(self, text: str) -> None:
        print(text)

    def _synchronise(self, clock: BoardClock) -> None:
        finding, self._finding_ntp = (
            self._finding_ntp or self._sockets.finding(clock.ntp_host),
            None,
        )
        try:
            address = next(finding)
        except OSError:
            clock.postpone()
            return
        if address is None:
            self._finding_ntp = finding
        else:
            self.watchdog.excuse()
            self._answered = clock.synchronise(address)

    def _may_connect(self) -> bool:
        """If not, the link's error says why."""
        if not self._network_up:
            reason = self.wifi and self.wifi.error
        elif self._needs_date and self.clock.wall_s() is None:
            reason = "waiting for the date, which TLS needs; if this lasts, check board.ntp_host"
        else:
            return True
        if reason and self._link:
            self._link.error = reason
        return False

    def _on_press(self, _pin: object) -> None:
        self._pressed = True
