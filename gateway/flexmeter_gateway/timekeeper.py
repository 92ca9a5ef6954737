"""Decides whether the clock can be trusted. Nothing is filed under a time that cannot."""

from flexmeter.units import DAY_S

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter_gateway.interfaces import Clock

TRUSTED = "trusted"
UNSYNCHRONISED = "unsynchronised"
JUMPED = "jumped"
MAX_STEP_S = 120
PROBATION_S = 1800
# Following a jump by days closes every event on the way as unmeasured. Readings are held longer.
_WILD_PROBATION_S = 20 * 3600
_MAX_OUTAGE_S = 30 * DAY_S


class Timekeeper:
    """Follows small corrections. After a jump, waits until the clock returns or has kept to it.

    At start, a time before the stored history's end, or long after it, counts as a jump.
    """

    def __init__(self, clock: "Clock", stored_until_s: int | None) -> None:
        self._clock = clock
        self._stored_until_s = stored_until_s
        self.state = UNSYNCHRONISED
        self.offset_s: int | None = None  # UTC less uptime, as last trusted
        self._candidate: tuple[int, int] | None = None  # a new offset, and since when
        self._now_s = 0

    def now_s(self) -> int | None:
        wall_s = self._clock.wall_s()
        uptime_s = self._clock.uptime_ms() // 1000
        if wall_s is None:
            self.state = UNSYNCHRONISED
            return None
        offset_s = wall_s - uptime_s
        if not self._fits(wall_s, offset_s):
            if self._candidate is None or abs(offset_s - self._candidate[0]) > MAX_STEP_S:
                self._candidate = (offset_s, uptime_s)
            is_wild = self.offset_s is not None and abs(offset_s - self.offset_s) >= DAY_S
            if uptime_s - self._candidate[1] < (_WILD_PROBATION_S if is_wild else PROBATION_S):
                self.state = JUMPED
                return None
            self._now_s = 0
        # The two counters tick out of phase, so a difference of one second means nothing.
        if self.offset_s is None or abs(offset_s - self.offset_s) > 1:
            self.offset_s = offset_s
        self.state, self._candidate = TRUSTED, None
        self._now_s = max(self._now_s, uptime_s + self.offset_s)  # a step back is waited out
        return self._now_s

    def _fits(self, wall_s: int, offset_s: int) -> bool:
        if self.offset_s is not None:
            return abs(offset_s - self.offset_s) <= MAX_STEP_S
        stored_s = self._stored_until_s
        return stored_s is None or -MAX_STEP_S <= wall_s - stored_s <= _MAX_OUTAGE_S
