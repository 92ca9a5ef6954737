"""What a check has found, and what it needs from the place where the gateway runs."""

from dataclasses import dataclass
from typing import Literal, Protocol

from flexmeter_gateway.interfaces import Json, Link, Stream, Switches

Status = Literal["ok", "warning", "failed", "skipped"]


@dataclass(frozen=True)
class Finding:
    check: str
    status: Status
    detail: str
    next: str = ""
    """What to check next."""
    device: str | None = None

    def __str__(self) -> str:
        detail = f"{self.device}: {self.detail}" if self.device else self.detail
        status = self.status.upper() if self.status == "failed" else self.status
        lines = [f"{status:<8}{self.check:<11}{detail}"]
        if self.next:
            lines.append(f"{'':<19}Next: {self.next}")
        return "\n".join(map(printable, lines))


@dataclass(frozen=True)
class WifiFacts:
    joined: bool
    in_range: bool | None = None
    """None where the radio cannot say."""
    signal_dbm: int | None = None


@dataclass(frozen=True)
class ClockFacts:
    synchronised: bool
    time_s: int | None


class Pins(Switches, Protocol):
    def close(self) -> None:
        """Opens the contacts, and gives the pins up."""


class Site(Protocol):
    """A board or a Linux computer, whose gateway is stopped."""

    is_board: bool

    def describe(self) -> Json:
        """For the record: `hardware`, `version`, and the board's `id`."""

    def open_stream(self, bus: Json) -> Stream: ...

    def open_pins(self, contacts: Json) -> Pins: ...

    def why_pins_may_stay(self) -> str | None:
        """What to do, if a hang here could leave a pin as it is."""

    def read_record(self) -> bytes:
        """The gateway's record of control, which is empty if it has none."""

    def write_record(self, data: bytes) -> None: ...

    def join_wifi(self, wifi: Json) -> WifiFacts: ...

    def read_clock(self, config: Json, online: bool) -> ClockFacts: ...

    def open_link(self, config: Json) -> Link: ...


def printable(text: str) -> str:
    """Text from a device, a broker or a file must not drive the terminal."""
    return "".join(char if char.isprintable() else "?" for char in text)
