"""Decides what time can be trusted. Nothing is filed under a time that cannot.

There are three witnesses: the clock, the aggregator, and the end of the stored history. Each time
is handled as an offset, UTC less uptime, which stays the same while that time runs true.
"""

from flexmeter.units import DAY_S

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter_gateway.interfaces import Clock

TRUSTED = "trusted"
UNSYNCHRONISED = "unsynchronised"
JUMPED = "jumped"
MAX_STEP_S = 120
PROBATION_S = 1800
# Following a jump by days passes over every event on the way. Readings are held longer.
WILD_PROBATION_S = 20 * 3600
_BASE_S = 3600
_SHORT_OUTAGE_S = 3600
_MAX_OUTAGE_S = 30 * DAY_S
# How well a time is borne out by what came before it.
_UNLIKELY, _POSSIBLE, _LIKELY, _BACKED, _CONFIRMED = 0, 1, 2, 3, 4


class Timekeeper:
    """Trusts at once a time that the clock and the aggregator agree on.

    Where they differ, it takes the one that is better borne out, or neither. Without the
    aggregator it follows small corrections, and after a jump waits until the clock returns or has
    kept to it.
    """

    def __init__(self, clock: "Clock", stored_until_s: int | None) -> None:
        self._clock = clock
        # The offset if the gateway had been off for no time at all.
        self._stored_s = stored_until_s and stored_until_s - clock.uptime_ms() // 1000
        self.state = UNSYNCHRONISED
        self.offset_s: int | None = None  # as last trusted
        self.since_s = 0  # when the trusted time began, at the start or after a jump
        self.has_leapt = False  # that was not soon after the end of the stored history
        self.is_witnessed = False  # the aggregator has told that time too
        self.wants_time = True  # the clock and the aggregator do not agree
        # Steps are measured from this, so a clock that stands still cannot creep away.
        self._base_s: int | None = None
        self._base_due_s = 0
        self._own_s: int | None = None  # the clock's offset, kept to since the uptime below
        self._own_since_s = 0
        self._told_s: int | None = None  # the aggregator's offset is this, or less by the delay
        self._delay_s = self._now_s = 0
        self._is_sure = False  # other homes' clocks agree with the aggregator's

    def hear(self, time_s: int, asked_s: int, is_sure: bool) -> None:
        """Takes the aggregator's answer to a question that was sent at that uptime."""
        self.now_s()  # or a jump of the clock that is not yet seen would void the answer
        self._told_s, self._is_sure = time_s - asked_s, is_sure
        self._delay_s = self._clock.uptime_ms() // 1000 - asked_s
        self.now_s()  # or the rest of this pass would finish events by a time that is disproved

    def now_s(self) -> int | None:
        wall_s = self._clock.wall_s()
        uptime_s = self._clock.uptime_ms() // 1000
        own_s = None if wall_s is None else wall_s - uptime_s
        if own_s is not None and not _is_near(own_s, self._own_s):
            if self._own_s is not None:
                self._told_s = None  # uptime may be what is wrong: it stands still in a suspend
            self._own_s, self._own_since_s = own_s, uptime_s
        offset_s, is_told = self._choose(own_s, uptime_s)
        self.wants_time = not is_told or offset_s != own_s
        if offset_s is None:
            self.state = UNSYNCHRONISED if own_s is None else JUMPED
            return None
        if not _is_near(offset_s, self._base_s):
            self.offset_s, self.is_witnessed, self._base_due_s = offset_s, False, 0
            self.since_s = self._now_s = uptime_s + offset_s
            self.has_leapt = self._support(offset_s) < _LIKELY
        if uptime_s >= self._base_due_s:
            self._base_s, self._base_due_s = offset_s, uptime_s + _BASE_S
        # The two counters tick out of phase, so a difference of one second means nothing.
        if self.offset_s is None or abs(offset_s - self.offset_s) > 1:
            self.offset_s = offset_s
        self.state = TRUSTED
        self.is_witnessed |= is_told
        self._now_s = max(self._now_s, uptime_s + self.offset_s)  # a step back is waited out
        return self._now_s

    def _choose(self, own_s: int | None, uptime_s: int) -> tuple[int | None, bool]:
        """The offset to trust, if any, and whether it is the aggregator's too."""
        told_s = self._told_s
        if told_s is not None:
            if own_s is not None and -MAX_STEP_S <= told_s - own_s <= MAX_STEP_S + self._delay_s:
                return own_s, True
            # Other homes outweigh the stored history, which a wrong clock may itself have filed.
            lead = self._support(own_s) - (_BACKED if self._is_sure else self._support(told_s))
            if lead < 0 and self._delay_s <= MAX_STEP_S:
                return told_s, True
            if lead <= 0:
                return None, False
        if own_s is None or uptime_s - self._own_since_s < self._probation_s(own_s):
            return None, False
        return own_s, False

    def _probation_s(self, own_s: int) -> int:
        """How long the clock has to keep to a time, on its word alone."""
        if _is_near(own_s, self._base_s):
            return 0
        support = self._support(own_s)
        if self.offset_s is None:
            return PROBATION_S if self._stored_s is not None and support == _UNLIKELY else 0
        if support == _LIKELY and self._support(self.offset_s) < _LIKELY:
            return 0  # it was wrong at the start, and has been put right
        return WILD_PROBATION_S if abs(own_s - self.offset_s) >= DAY_S else PROBATION_S

    def _support(self, offset_s: int | None) -> int:
        if self.is_witnessed and _is_near(offset_s, self._base_s):
            return _CONFIRMED
        if offset_s is None or self._stored_s is None:
            return _UNLIKELY
        outage_s = offset_s - self._stored_s
        if not -MAX_STEP_S <= outage_s <= _MAX_OUTAGE_S:
            return _UNLIKELY
        return _LIKELY if outage_s <= _SHORT_OUTAGE_S else _POSSIBLE


def _is_near(one_s: int | None, other_s: int | None) -> bool:
    return one_s is not None and other_s is not None and abs(one_s - other_s) <= MAX_STEP_S
