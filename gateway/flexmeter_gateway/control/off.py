"""Control for a home that has none. A board with control does not load this."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter.events import Event
    from flexmeter_gateway.interfaces import Json
    from flexmeter_gateway.store.events import EventBook


class Off:
    """Never touches the pump."""

    def __init__(self, reason: str) -> None:
        self._reason = reason
        self.news: list[str] = []
        self.fail_safe: bool | None = None
        self.book: EventBook | None = None

    def step(
        self, now_s: int | None, uptime_ms: int, event: "Event | None", readings: dict[str, int]
    ) -> None:
        pass

    def outcome(self, event: "Event") -> "Json":
        return {"asked": None, "confirmed_s": 0, "reason": self._reason}

    def stop(self, reason: str = "") -> None:
        pass

    def time_left(self, start_s: int) -> int | None:
        return None

    def health(self) -> "Json":
        return {"enabled": False, "state": None}
