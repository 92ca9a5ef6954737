"""The simulator's `Building` as linear filters, which run a year of slots in a millisecond.

All is in departures from a steady state, and every coefficient comes from `Building.transition`.
"""

import numpy as np
from scipy.signal import lfilter

from flexmeter.units import SLOT_S
from flexmeter_host.arrays import Floats
from flexmeter_host.engine.building import Building
from flexmeter_host.engine.heat_pump import HeatPump

_OUTDOOR, _HEAT = 2, 3
_COP_AT_C = np.arange(-40.0, 41.0)
_COPS = [HeatPump().cop(outdoor_c) for outdoor_c in _COP_AT_C]


def cop(outdoor_c: Floats) -> Floats:
    """That of the simulator's typical air-source pump: a meter does not show the home's own."""
    return np.asarray(np.interp(outdoor_c, _COP_AT_C, _COPS))


def air_k(building: Building, heat_w: Floats) -> Floats:
    """The rise of the air by each slot's end, with no thermostat. Time is the last axis."""
    return np.asarray(lfilter(*_heat_to_air(building), heat_w))


def warming_w(building: Building, mean_air_k: Floats) -> Floats:
    """The heat that moves the air so, given its mean in each slot."""
    at_end_k = (mean_air_k + np.append(mean_air_k[1:], mean_air_k[-1])) / 2
    return np.asarray(lfilter(*_heat_to_air(building)[::-1], at_end_k))


def _heat_to_air(building: Building) -> tuple[list[float], list[float]]:
    (air, from_mass, _, heat), (from_air, mass, _, mass_heat) = building.transition(SLOT_S).tolist()
    poles = [1, -air - mass, air * mass - from_mass * from_air]
    return [heat, from_mass * mass_heat - mass * heat], poles


def holding_w(building: Building, outdoor_k: Floats) -> Floats:
    """The heat that keeps the air still while the weather changes."""
    to_air, to_mass = building.transition(SLOT_S)
    heat = -to_air / to_air[_HEAT]
    held = to_mass + to_mass[_HEAT] * heat
    mass_k = lfilter([0, held[_OUTDOOR]], [1, -held[1]], outdoor_k)
    return np.asarray(heat[1] * mass_k + heat[_OUTDOOR] * outdoor_k)


class Thermostat:
    """Steers the air with a pump that has only so much more or less to give."""

    def __init__(self, building: Building, least_w: float, most_w: float) -> None:
        self.air_k = self._mass_k = 0.0
        self._step = building.transition(SLOT_S)
        self._least_w, self._most_w = least_w, most_w

    def aim(self, target_k: float) -> float:
        """Moves on by one slot, and returns its extra heat."""
        drift_k = self._step[:, :2] @ (self.air_k, self._mass_k)
        wanted_w = (target_k - drift_k[0]) / self._step[0, _HEAT]
        heat_w = float(min(max(wanted_w, self._least_w), self._most_w))
        self.air_k, self._mass_k = (drift_k + self._step[:, _HEAT] * heat_w).tolist()
        return heat_w
