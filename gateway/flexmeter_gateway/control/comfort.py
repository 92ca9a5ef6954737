"""What the compressor and the room allow. Each answer is a reason to hold back, or `None`."""

from flexmeter.events import DECREASE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter_gateway.interfaces import Json

_STALE_MS = 600000


class Comfort:
    def __init__(self, settings: "Json", poll_ms: int) -> None:
        self._settings = settings
        self._stale_ms = max(_STALE_MS, 2 * poll_ms)
        self._running: bool | None = None
        self._changed_ms = 0
        self._flag_ms: int | None = None
        self._indoor_cc: int | None = None
        self._indoor_ms = 0

    def observe(self, readings: dict[str, int], uptime_ms: int) -> None:
        if "indoor_cc" in readings:
            self._indoor_cc, self._indoor_ms = readings["indoor_cc"], uptime_ms
        running = self._running
        if "running" in readings:
            running, self._flag_ms = bool(readings["running"]), uptime_ms
        elif "power_w" in readings and (
            self._flag_ms is None or uptime_ms - self._flag_ms > self._stale_ms
        ):
            running = readings["power_w"] > self._settings["running_above_w"]
        # The first sight counts as a change: it may have been one, for all we know.
        if running != self._running:
            self._running, self._changed_ms = running, uptime_ms

    def room(self, direction: str, uptime_ms: int) -> str | None:
        """A sensor that has never given a value is taken to be absent."""
        if self._indoor_cc is None:
            return None
        if uptime_ms - self._indoor_ms > self._stale_ms:
            return "no_indoor_temperature"
        if direction == DECREASE:
            return "indoor_floor" if self._indoor_cc <= self._settings["indoor_floor_cc"] else None
        return "indoor_ceiling" if self._indoor_cc >= self._settings["indoor_ceiling_cc"] else None

    def compressor(
        self, direction: str, uptime_ms: int, left_s: int, since_same_s: int
    ) -> str | None:
        """For a request of `left_s`, which comes `since_same_s` after the last of its kind ended.

        Ending a request never waits, so one that would be too short does not begin.
        """
        stops = direction == DECREASE
        before, during = ("min_run", "min_rest") if stops else ("min_rest", "min_run")
        needed_s = self._settings[before + "_s"]
        if self._running == stops and uptime_ms - self._changed_ms < needed_s * 1000:
            return before
        if since_same_s < needed_s:
            return before
        return "too_short" if left_s < self._settings[during + "_s"] else None
