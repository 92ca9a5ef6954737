"""The request in force: when it was made, and what the pump has shown of it since."""


class Request:
    def __init__(self, direction: str, uptime_ms: int) -> None:
        self.direction = direction
        self.made_ms = uptime_ms
        self.shown_ms = uptime_ms  # when the pump last confirmed it
        self.counted_s = 0  # confirmed time has been counted up to this time
        self.ignored_writes = 0  # in a row
