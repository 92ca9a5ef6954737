"""Where a house's load is free of an event, found by playing the event on its model.

| before | buffer | event | recovery | after |
"""

from dataclasses import dataclass

from flexmeter.events import DECREASE, Event
from flexmeter.units import HOUR_SLOTS
from flexmeter_host.engine.building import Building
from flexmeter_host.engine.heat_pump import HeatPump
from flexmeter_host.studies.physical.response import Thermostat

MOST_BUFFER, MOST_RECOVERY = 3 * HOUR_SLOTS, 6 * HOUR_SLOTS
LEAST_WIDTH, MOST_WIDTH = 2 * HOUR_SLOTS, 4 * HOUR_SLOTS
_SHIFT_K = HeatPump().boost_room_k
_SETTLED = 0.15
"""Recovery is over when the heat is within this share of the usual."""
_CYCLES = 4
_BAND_K = 1


@dataclass(frozen=True)
class Windows:
    """In slots."""

    width: int
    """Of the windows before and after."""
    buffer: int
    recovery: int


def derive_windows(building: Building, pump_w: float, usual_w: float, event: Event) -> Windows:
    """For a pump that obeys in full, so that nothing the home does on the day moves them."""
    usual_w = max(usual_w, 1)
    limits_w = -usual_w, max(pump_w - usual_w, 0)
    house = Thermostat(building, *limits_w)
    for _ in range(event.slots):
        house.aim(-float("inf") if event.direction == DECREASE else _SHIFT_K)

    # To prepare is to move the air the other way by as much, within what people put up with.
    ahead_k = -max(min(house.air_k, _SHIFT_K), -_SHIFT_K)
    preparing, buffer = Thermostat(building, *limits_w), 0
    while buffer < MOST_BUFFER and abs(preparing.air_k - ahead_k) > 0.01:
        preparing.aim(ahead_k)
        buffer += 1

    recovery = 0
    while recovery < MOST_RECOVERY:
        recovery += 1
        if abs(house.aim(0)) < _SETTLED * usual_w and abs(house.air_k) < 0.01:
            break

    # A window must use several times the heat that the thermostat's band can hide.
    width = round(_CYCLES * _BAND_K * building.air_wh_per_k / usual_w * HOUR_SLOTS)
    return Windows(min(max(width, LEAST_WIDTH), MOST_WIDTH), buffer, recovery)
