"""The lines of the log that tell of control, the devices and the clock."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from flexmeter_gateway.interfaces import Control
    from flexmeter_gateway.sampler import Sampler

_LOST_MS = 60000  # a lost frame or two get no line: each one costs a board's flash an erase


class Journal:
    def __init__(
        self, sampler: "Sampler", control: "Control", log: "Callable[[str], None]"
    ) -> None:
        self._sampler, self._control, self._log = sampler, control, log
        self._clock_state = "trusted"
        # Since when each silent device has been so; `None` once that is in the log.
        self._silent_ms: dict[str, int | None] = {}

    def write(self, uptime_ms: int) -> None:
        while self._control.news:
            self._log("control: " + self._control.news.pop(0))
        if self._sampler.timekeeper.state != self._clock_state:
            self._clock_state = self._sampler.timekeeper.state
            self._log("clock: " + self._clock_state)
        for name, health in self._sampler.device_health().items():
            if health["ok"]:
                if self._silent_ms.pop(name, 0) is None:
                    self._log("device %s: answers again" % name)
                continue
            since_ms = self._silent_ms.setdefault(name, uptime_ms)
            if since_ms is not None and uptime_ms - since_ms >= _LOST_MS:
                self._silent_ms[name] = None
                self._log("device %s: lost (%s)" % (name, health.get("error")))
