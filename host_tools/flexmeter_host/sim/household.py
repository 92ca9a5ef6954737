"""What the people in a home do: appliances, hot water and the thermostat's setting."""

from dataclasses import dataclass

import numpy as np

from flexmeter.calendar import Calendar
from flexmeter.units import DAY_S
from flexmeter_host.arrays import Floats

_DAY_MINUTES = 1440
_LIE_IN_H = 1.5
_AWAKE_H = 16


@dataclass(frozen=True)
class Household:
    seed: int = 0
    people: int = 3
    wake_h: float = 6.5
    """Local time on a workday."""
    standby_w: float = 130
    comfort_c: float = 21
    night_setback_k: float = 0

    def day(self, utc_day: int, calendar: Calendar) -> tuple[Floats, Floats, Floats]:
        """By minute of a UTC day: appliances in W, heat drawn as hot water in W, and setpoint."""
        random = np.random.default_rng([self.seed, utc_day])
        noon_s = utc_day * DAY_S + DAY_S // 2
        wake_h = self.wake_h + _LIE_IN_H * calendar.is_rest_day(calendar.day(noon_s))
        local_h = np.arange(_DAY_MINUTES) / 60 + calendar.zone.offset_s(noon_s) / 3600
        up_h = (local_h - wake_h) % 24
        awake = up_h < _AWAKE_H
        busy = awake * (0.25 + _peak(up_h, 0.7, 0.7) + 1.2 * _peak(up_h, 12.5, 2))

        appliances_w = self.standby_w + 60 * self.people * busy
        appliances_w += _bursts(random, busy, 2 + self.people, (4, 45), (600, 2_200))
        hot_water_w = _bursts(random, busy**2, 2 * self.people, (3, 8), (5_000, 16_000))
        warm = awake | (up_h > 23)  # the timer starts an hour early
        return appliances_w, hot_water_w, self.comfort_c - self.night_setback_k * ~warm


def _peak(hours: Floats, at_h: float, width_h: float) -> Floats:
    return np.exp(-(((hours - at_h) / width_h) ** 2) / 2)


def _bursts(
    random: np.random.Generator,
    weights: Floats,
    daily_count: float,
    minutes: tuple[int, int],
    power_w: tuple[float, float],
) -> Floats:
    total_w = np.zeros(_DAY_MINUTES)
    starts = random.choice(_DAY_MINUTES, random.poisson(daily_count), p=weights / weights.sum())
    for start in starts:
        total_w[start : start + random.integers(*minutes)] += random.uniform(*power_w)
    return total_w
