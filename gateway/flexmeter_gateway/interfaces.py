"""What the loop is handed. For type checking only: a board has no `typing` and never loads it."""

from collections.abc import Callable
from typing import Any, Protocol

from flexmeter.events import Event
from flexmeter_gateway.store.events import EventBook

Json = dict[str, Any]


class Clock(Protocol):
    def uptime_ms(self) -> int:
        """Never wraps or steps."""

    def wall_s(self) -> int | None:
        """UTC seconds since 1970, or `None` until the clock has been synchronised."""

    def sleep_ms(self, duration_ms: int) -> None:
        """May return early. A real clock does so after a second, to keep the loop responsive."""


class Link(Protocol):
    """An MQTT connection that subscribes to the home's `down` topics and sets its last will.

    No call raises for a network fault, or waits for the network.
    """

    error: str | None  # why it is down

    def service(self) -> int:
        """Keeps the connection going. Gives 0 while down, else a number that is new for each."""

    def receive(self) -> tuple[str, bytes | None] | None:
        """The next topic and payload, if any. The payload is `None` if it was too large."""

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> bool:
        """False while it is down, or has too much left to send."""

    def close(self) -> None: ...


class Stream(Protocol):
    """A TCP connection or serial line under a Modbus bus or a P1 port. Faults raise `OSError`."""

    def write(self, data: bytes) -> None:
        """Connects or opens first, if need be. Without data it does only that."""

    def read(self, limit: int, timeout_ms: int) -> bytes:
        """What has come, up to `limit` bytes; empty if nothing does in time."""

    def close(self) -> None:
        """The next `write` opens it again."""


class Switches(Protocol):
    """Closes a pump's contacts, which count from 0. Faults raise `OSError` or `ModbusError`."""

    fail_safe: bool  # they open by themselves if the gateway hangs or dies

    def closed(self) -> int:
        """A bit for each closed contact."""

    def switch(self, index: int, closed_ms: int) -> None:
        """Closes a contact for so long from now, or opens it for 0."""


class Device(Protocol):
    """A source of readings, or a pump's contacts. `devices.kinds` opens all but plain Modbus.

    One that is sent to unasked also has `listen()`, which the loop calls on every pass.
    """

    name: str
    role: str  # `heat_pump`, `heat_pump_meter`, `house_meter`, `thermometer` or `contacts`

    def poll(self, uptime_ms: int) -> dict[str, int]:
        """The quantities that were read; never raises, and never makes one up.

        Keys: `power_w`, `import_wh`, `export_wh`, `outdoor_cc`, `indoor_cc`, `running`.
        """

    def health(self, uptime_ms: int) -> Json: ...


class Control(Protocol):
    """Passes requests to the heat pump, within the household's limits."""

    news: list[str]  # lines for the log, which the caller takes away
    fail_safe: bool | None  # a request ends by itself if the gateway dies; `None` with control off
    book: EventBook | None  # the loop hands it over once the store is open

    def step(
        self, now_s: int | None, uptime_ms: int, event: Event | None, readings: dict[str, int]
    ) -> None:
        """Called after every poll, with the heat pump's readings.

        `now_s` is `None` while the clock is not trusted. `event` is the one to follow now; it is
        `None` between events, and for one that is observed only or that the household declined.
        """

    def outcome(self, event: Event) -> Json:
        """The `control` object of the event's report. It survives a restart."""

    def time_left(self, start_s: int) -> int | None:
        """For a block from then on, after the events that come before. `None` with control off."""

    def stop(self, reason: str = "stopped") -> None:
        """Ends any request and restores the pump: before a clean stop, or for another reason."""

    def health(self) -> Json: ...


class Port(Protocol):
    """All that differs between a board and Linux."""

    platform: str

    @property
    def clock(self) -> Clock: ...

    def open_stream(self, bus: Json) -> Stream:
        """For a checked entry of the configuration's `buses`. It does not connect yet."""

    def open_pins(self, contacts: Json) -> Switches:
        """For a checked device with `pins`. Its first use turns them on, open and with no pulse."""

    def open_link(self, config: Json, breathe: Callable[[], None]) -> Link:
        """`breathe` feeds the watchdog. It does not poll, so a link must not wait for long."""

    def feed(self) -> None:
        """Tells the watchdog that the loop is alive."""

    def service(self, healthy: bool, online: bool) -> None:
        """The port's own upkeep, once a pass: network, time and status light."""

    def opt_out_requested(self) -> bool:
        """True once for each time that the household asks to sit an event out."""

    def log(self, text: str) -> None: ...
