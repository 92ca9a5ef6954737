"""Heating demand, hour by hour, from outdoor temperature that may have gaps."""

from flexmeter.baselines.thermal_ridge import zeros
from flexmeter.units import HOUR_SLOTS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter.home import Series

WARM_CC = 1800  # no heating is needed above this
BASE_CC = 300  # the demand that stays in summer, such as for hot water
SLOW_PULL = 0.02  # per hour: the walls follow the air over about two days
FRESH_SLOTS = 24  # an older reading says nothing about this hour
STALE_SLOTS = 96  # with none as recent as this there is no baseline


def demand_c(outdoor_cc: float) -> float:
    return (max(0, WARM_CC - outdoor_cc) + BASE_CC) / 100


class Weather:
    """The day after `before`, as far as `outdoor_cc` goes. `Weather()` knows nothing.

    An hour takes the latest reading at or before its first slot, so no slot looks ahead.
    """

    def __init__(self, before: "Weather | None" = None, outdoor_cc: "Series | None" = None) -> None:
        held_cc, slow_cc, age = before._state if before else (None, 0.0, STALE_SLOTS)
        hours = -(-len(outdoor_cc or ()) // HOUR_SLOTS)
        now_c, slow_c = self.demands_c = (zeros(hours), zeros(hours))
        self.ages = bytearray(hours)  # of each hour's reading, in slots
        for slot, value in enumerate(outdoor_cc or ()):
            age += 1
            if value is not None:
                slow_cc = value if held_cc is None else slow_cc
                held_cc, age = value, 0
            if slot % HOUR_SLOTS == 0:
                slow_cc += SLOW_PULL * ((held_cc or 0) - slow_cc)
                hour = slot // HOUR_SLOTS
                now_c[hour], slow_c[hour] = demand_c(held_cc or 0), demand_c(slow_cc)
                self.ages[hour] = min(age, STALE_SLOTS + 1)
        self._state: tuple[int | None, float, int] = (held_cc, slow_cc, age)
