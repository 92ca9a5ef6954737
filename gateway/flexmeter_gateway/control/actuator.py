"""What control needs from whatever carries a request to the pump. For type checking only.

Each kind has one file, which `open_control` imports only where it is configured.
"""

from typing import Any, Protocol

from flexmeter_gateway.interfaces import Json


class Actuator(Protocol):
    """No call raises for a fault of the pump or the line. It gives a reason of docs/control.md."""

    name: str  # of the profile that `saved` belongs to
    check_ms: int  # how often a request has to be looked at
    wears: bool  # repeating a request counts against the write budget
    cost: int  # the writes that the next `send` makes
    undo_cost: int  # the writes that undo the planned request
    saved: list[list[int]]  # address, earlier word and ours, of each setpoint that the plan changes
    wrote: list[Any]  # address and words of each register of the request, to know it by later
    error: str | None  # the last fault, in words
    gave_way: str | None  # `other_controller` or `other_device`, if the last plan met one
    fail_safe: bool  # a request ends by itself if the gateway dies

    def offers(self, direction: str) -> bool: ...

    def plan(self, direction: str) -> str | None:
        """Works a request out, and changes nothing. Gives the reason if it cannot be made."""

    def plan_normal(self, values: Json, waited_ms: int | None) -> bool:
        """Whether the pump is free of our requests. If not, plans what to write now, if anything.

        `values` are the record's. Their `day` is 0 until this gateway has first seen it free.
        `waited_ms` is the time since normal was last written, or `None` if it has not been.
        """

    def send(self) -> str | None:
        """Makes the planned writes. Gives `refused` or `unreachable` if that fails."""

    def look(self, uptime_ms: int) -> str:
        """Reads the request back, and renews it if it would expire.

        Gives `confirmed`, `not_shown`, `overridden`, `dropped`, `other_device`, `refused` or
        `unreachable`; or `lapsed`, with the writes planned that make it again.
        """
