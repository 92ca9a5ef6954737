"""What control needs from whatever carries a request to the pump. For type checking only.

Each kind has one file, which `open_control` imports only where it is configured.
"""

from typing import Protocol


class Actuator(Protocol):
    """No call raises for a fault of the pump or the line. It gives a reason of docs/control.md."""

    name: str  # of the profile that `saved` belongs to
    check_ms: int  # how often a request has to be looked at
    wears: bool  # repeating a request counts against the write budget
    cost: int  # the writes that the next `send` makes
    undo_cost: int  # the writes that undo the planned request
    saved: list[list[int]]  # address, earlier word and ours, of each setpoint that the plan changes
    error: str | None  # the last fault, in words

    def offers(self, direction: str) -> bool: ...

    def plan(self, direction: str) -> str | None:
        """Works a request out, and changes nothing. Gives the reason if it cannot be made."""

    def plan_normal(self, asked: str | None, saved: list[list[int]], waited_ms: int | None) -> bool:
        """Whether the pump is in normal operation. If not, plans what to write now, if anything.

        `waited_ms` is the time since normal was last written, or `None` if it has not been.
        """

    def send(self) -> str | None:
        """Makes the planned writes. Gives `refused` or `unreachable` if that fails."""

    def look(self, uptime_ms: int) -> str:
        """Reads the request back, and renews it if it would expire.

        Gives `confirmed`, `not_shown`, `overridden`, `refused` or `unreachable`; or `lapsed`, with
        the writes planned that make it again.
        """
