"""Whether a pump's power follows a request. Contacts cannot say whether it obeys."""

from flexmeter.events import DECREASE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter_gateway.interfaces import Json

_USUAL_LIMIT_W = 4200  # of SG Ready 1.1
_SHARE = 5  # a fifth of the readings is more than a defrost, or a run that is being finished


class Following:
    """`before_w` is the power when the request was made, if that is known."""

    def __init__(self, direction: str, before_w: int | None, settings: "Json", wiring: str) -> None:
        self._direction = direction
        self._before_w = before_w or 0
        self._running_w: int = settings["running_above_w"]
        self._limit_w = 0
        if direction != DECREASE:
            self._mark_w = max(self._running_w, self._before_w * 6 // 5)
        else:
            # What the circulation pumps of a large unit take is no sign of disobedience.
            self._mark_w = max(self._running_w, self._before_w // 4)
            if wiring == "sg-ready-1.1":
                self._limit_w = (settings["limit_w"] or _USUAL_LIMIT_W) * 21 // 20
        self._knows_before = before_w is not None
        self.forget()

    def forget(self) -> None:
        self._readings = self._over_mark = self._over_limit = self._running = 0

    def add(self, power_w: int) -> None:
        self._readings += 1
        self._over_mark += power_w > self._mark_w
        self._over_limit += power_w > self._limit_w
        self._running += power_w > self._running_w

    def verdict(self) -> bool | None:
        """`None` where obeying and ignoring would look alike."""
        if not self._readings:
            return None
        ran_before = self._before_w > self._running_w
        if self._direction != DECREASE:
            if self._is_often(self._over_mark):
                return self._knows_before or None
            return None if ran_before and self._is_often(self._running) else False
        if not self._is_often(self._over_mark):
            return ran_before or None
        if not self._limit_w or self._is_often(self._over_limit):
            return False
        return self._before_w > self._limit_w or None

    def _is_often(self, count: int) -> bool:
        return count * _SHARE > self._readings
