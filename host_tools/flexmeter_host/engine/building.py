"""The RC model of a building: two stores of heat, joined by three conductances.

    outdoor ──vent── air ──surface── mass ──fabric── outdoor

Heating and gains enter the air, which stands for the rooms and their furniture. The mass is the
walls and floors. It is a lumped form of the load model of Gabaldón and others (2021).
"""

from dataclasses import dataclass

import numpy as np

from flexmeter_host.arrays import Floats


@dataclass(frozen=True)
class Building:
    """The defaults are a detached house that loses 200 W per kelvin."""

    air_wh_per_k: float = 2_500
    mass_wh_per_k: float = 16_000
    vent_w_per_k: float = 90
    surface_w_per_k: float = 1_320
    fabric_w_per_k: float = 120

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not 0 < value < np.inf:
                raise ValueError(f"{name} must be a positive number")

    @property
    def loss_w_per_k(self) -> float:
        """The steady heat loss for each kelvin that the air is above the outdoor temperature."""
        return self.vent_w_per_k + 1 / (1 / self.surface_w_per_k + 1 / self.fabric_w_per_k)

    @property
    def time_constants_h(self) -> tuple[float, float]:
        """The fast one, mostly of the air, and the slow one, mostly of the mass."""
        fast_h, slow_h = sorted(-1 / np.linalg.eigvals(self._rates_per_h()).real)
        return float(fast_h), float(slow_h)

    def steady_mass_c(self, air_c: float, outdoor_c: float) -> float:
        inner, outer = self.surface_w_per_k, self.fabric_w_per_k
        return (inner * air_c + outer * outdoor_c) / (inner + outer)

    def transition(self, step_s: float) -> Floats:
        """The matrix from (air °C, mass °C, outdoor °C, heat W) to (air, mass) one step later.

        It is exact for inputs that are constant over the step, however long that is.
        """
        rates = self._rates_per_h()
        values, vectors = np.linalg.eig(rates)
        decay = ((vectors * np.exp(values * step_s / 3600)) @ np.linalg.inv(vectors)).real
        inputs = np.array([[self.vent_w_per_k, 1], [self.fabric_w_per_k, 0]]) / self._capacities()
        return np.hstack([decay, np.linalg.solve(rates, (decay - np.eye(2)) @ inputs)])

    def _capacities(self) -> Floats:
        return np.array([[self.air_wh_per_k], [self.mass_wh_per_k]], dtype=float)

    def _rates_per_h(self) -> Floats:
        surface = self.surface_w_per_k
        flows = [[-surface - self.vent_w_per_k, surface], [surface, -surface - self.fabric_w_per_k]]
        return np.asarray(np.array(flows) / self._capacities())


class Temperatures:
    """A building's state, moved on one step at a time. The mass starts in balance with the air."""

    def __init__(self, building: Building, step_s: float, air_c: float, outdoor_c: float) -> None:
        self.air_c = air_c
        self.mass_c = building.steady_mass_c(air_c, outdoor_c)
        self._to_air, self._to_mass = building.transition(step_s).tolist()

    def step(self, outdoor_c: float, heat_w: float) -> None:
        # Plain floats: numpy is several times slower on so few numbers.
        air_c, mass_c, a, m = self.air_c, self.mass_c, self._to_air, self._to_mass
        self.air_c = a[0] * air_c + a[1] * mass_c + a[2] * outdoor_c + a[3] * heat_w
        self.mass_c = m[0] * air_c + m[1] * mass_c + m[2] * outdoor_c + m[3] * heat_w
