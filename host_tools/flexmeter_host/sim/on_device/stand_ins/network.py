"""Stands in for a board's `network`. Sockets use the host's network whatever this says."""

STA_IF = 0
IN_RANGE = [True]
PASSWORD: list[str] = []  # the right one, if not every one is
JOINS: list[tuple[str, str]] = []  # the latest attempts
_state = {"active": False, "joined": False}


def country(code: str) -> None:
    if len(code) != 2:
        raise ValueError(code)


class WLAN:
    def __init__(self, interface: int = STA_IF) -> None:
        self.interface = interface

    def active(self, on: bool | None = None) -> bool:
        if on is not None:
            _state["active"] = on
            _state["joined"] = _state["joined"] and on
        return _state["active"]

    def connect(self, ssid: str, key: str) -> None:
        if not _state["active"]:
            raise OSError("STA must be active")
        JOINS[:] = JOINS[-15:] + [(ssid, key)]
        _state["joined"] = IN_RANGE[0] and PASSWORD in ([], [key])

    def status(self, what: str = "") -> int:
        """A Pico W's codes: joined, idle, wrong password, and not found."""
        if what:
            raise ValueError("unknown status param")
        if self.isconnected():
            return 3
        return 0 if not (JOINS and _state["active"]) else -3 if IN_RANGE[0] else -2

    def isconnected(self) -> bool:
        _state["joined"] = _state["joined"] and IN_RANGE[0]
        return _state["joined"]
