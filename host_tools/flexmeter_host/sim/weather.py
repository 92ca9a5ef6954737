"""Seeded weather of a Central European lowland, as a function of time alone."""

from dataclasses import dataclass

import numpy as np

from flexmeter.units import DAY_S
from flexmeter_host.arrays import Floats, Ints

_YEAR_DAYS = 365.2425
_COLDEST_DAY = 20
_LATITUDE = np.radians(50)
_SOLAR_NOON_DAYS = 11 / 24  # in UTC, at 15° east
_SPELL_WAVES = 16


@dataclass(frozen=True)
class Weather:
    seed: int = 0
    mean_c: float = 9
    season_k: float = 9.5
    """Half the difference between summer and winter."""
    spells_k: float = 3
    """The standard deviation of warm and cold spells."""

    def outdoor_c(self, times_s: Ints) -> Floats:
        days = times_s / DAY_S
        season = -self.season_k * np.cos(2 * np.pi * (days - _COLDEST_DAY) / _YEAR_DAYS)
        since_warmest_days = days - _SOLAR_NOON_DAYS - 2.5 / 24
        daily = (1 + 3.5 * self._clearness(days)) * np.cos(2 * np.pi * since_warmest_days)
        return np.asarray(self.mean_c + season + daily + self.spells_k * self._spells(days, 0))

    def sun_w_per_m2(self, times_s: Ints) -> Floats:
        """On level ground."""
        days = times_s / DAY_S
        declination = -0.409 * np.cos(2 * np.pi * (days + 10) / _YEAR_DAYS)
        turn = np.cos(2 * np.pi * (days - _SOLAR_NOON_DAYS))
        height = np.sin(_LATITUDE) * np.sin(declination)
        height = height + np.cos(_LATITUDE) * np.cos(declination) * turn
        return np.asarray(np.maximum(height, 0) * (150 + 750 * self._clearness(days)))

    def _clearness(self, days: Floats) -> Floats:
        return np.clip(0.4 + 0.25 * self._spells(days, 1), 0, 1)

    def _spells(self, days: Floats, stream: int) -> Floats:
        """Smooth noise of unit variance. Summed waves need no state, so any stretch can be had."""
        random = np.random.default_rng([self.seed, stream])
        periods_days = np.geomspace(2.5, 40, _SPELL_WAVES) * random.uniform(0.9, 1.1, _SPELL_WAVES)
        turns = days[:, None] / periods_days + random.random(_SPELL_WAVES)
        return np.asarray(np.sin(2 * np.pi * turns).sum(axis=1) * np.sqrt(2 / _SPELL_WAVES))
