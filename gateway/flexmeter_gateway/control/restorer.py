"""One restoration: tries until normal operation is read back, and spares the pump meanwhile."""

from flexmeter_gateway.control import CHECK_MS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter_gateway.control.actuator import Actuator
    from flexmeter_gateway.interfaces import Json

_QUICK_TRIES = 6
_MAX_REWRITE_MS = 900000


class Restorer:
    def __init__(self) -> None:
        self._tries = self._try_ms = self._rewrite_ms = self._pause_ms = 0
        self._written_ms: int | None = None

    def hurry(self) -> None:
        """The next `step` waits for nothing."""
        self._try_ms = self._rewrite_ms = 0

    def step(self, actuator: "Actuator", values: "Json", uptime_ms: int) -> bool:
        """Whether the pump is normal. `values` are the record's."""
        if uptime_ms < self._try_ms:
            return False
        self._tries += 1
        if self._tries > _QUICK_TRIES:
            self._try_ms = uptime_ms + CHECK_MS
        waited_ms = None if self._written_ms is None else uptime_ms - self._written_ms
        if actuator.plan_normal(values, waited_ms):
            return True
        if not actuator.cost or uptime_ms < self._rewrite_ms:
            return False
        # Ever more rarely, since a pump that ignores a write may still store it.
        self._pause_ms = min(2 * self._pause_ms or 2500, _MAX_REWRITE_MS)
        self._rewrite_ms = uptime_ms + self._pause_ms
        values["writes"] += actuator.cost
        if actuator.send() == "unreachable":
            return False
        self._written_ms = uptime_ms
        return actuator.plan_normal(values, 0)
