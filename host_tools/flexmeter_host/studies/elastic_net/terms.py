"""The terms of the model. None comes from load, so that nobody can steer the baseline."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from flexmeter.units import DAY_SLOTS, HOUR_SLOTS
from flexmeter_host.arrays import Flags, Floats
from flexmeter_host.studies.fleet import Fleet

BRIDGED_HOURS = 6
_LAGS_H = (2, 16, 72)  # a house is slow
_HEATING_BELOW_C = (0, 5, 10, 15, 20)
_DEMAND_BELOW_C, _COOLING_ABOVE_C = 15, 21
_UNIT_C = 8  # brings the weather's terms to about the size of the others
_KNOT_DAYS = 14
_YEAR_DAYS = 365.25
_MONTHS_FOR_YEARLY = 10


def lagged_c(outdoor_c: Floats) -> Floats:
    """`[slot, lag]`: the temperature, then ever slower means of it. NaN within a long gap."""
    series = pd.Series(outdoor_c)
    bridged = series.interpolate(limit=BRIDGED_HOURS * HOUR_SLOTS // 2, limit_direction="both")
    means = [bridged.ewm(alpha=1 - np.exp(-1 / (h * HOUR_SLOTS))).mean() for h in _LAGS_H]
    return np.where(bridged.isna().to_numpy()[:, None], np.nan, np.column_stack([bridged, *means]))


def terms(fleet: Fleet, weather_c: Floats | None, training: Flags) -> Floats:
    """`[slot, term]`, from `lagged_c`. `training` marks the slots that the model will see."""
    days, clock = fleet.day_rows + fleet.grid.first_day, fleet.wall_slots / DAY_SLOTS
    # Every harmonic, since tariffs switch pumps on the quarter-hour. The last sine is always zero.
    daily = _fourier(clock, range(1, DAY_SLOTS // 2 + 1))[:, :-1]
    rest = fleet.grid.rest[fleet.day_rows, None].astype(float)
    elapsed = np.arange(len(days)) / DAY_SLOTS / _KNOT_DAYS
    season = np.maximum(1 - np.abs(elapsed[:, None] - np.arange(elapsed[-1] + 1)), 0)
    columns = [daily, rest, _products(rest, daily[:, :8]), np.eye(7)[days % 7] / 2, season]
    # A yearly wave that was fitted to part of a year swings freely in the rest.
    if len(np.unique(days[training] % _YEAR_DAYS * 12 // _YEAR_DAYS)) >= _MONTHS_FOR_YEARLY:
        yearly = _fourier(days / _YEAR_DAYS, (1, 2)) / 2
        columns += [yearly, _products(yearly[:, :2], daily[:, :6])]
    if weather_c is not None:
        now_c, quick_c, slow_c = (weather_c[:, [lag]] for lag in range(3))
        quick, slow = (_hinge(_DEMAND_BELOW_C - each) for each in (quick_c, slow_c))
        cooling = _hinge(weather_c[:, 1:3] - _COOLING_ABOVE_C)
        swing = 2 * (now_c - slow_c) / _UNIT_C  # large on clear days, so it stands in for the sun
        columns += [_hinge(limit_c - weather_c) for limit_c in _HEATING_BELOW_C]
        columns += [cooling, swing, rest * quick, rest * slow, season * slow, daily * slow]
        columns += [daily[:, :12] * quick, _products(np.hstack([swing, cooling]), daily[:, :4])]
    return np.hstack(columns)


def _fourier(turns: Floats, harmonics: Iterable[int]) -> Floats:
    return np.column_stack([f(2 * np.pi * k * turns) for k in harmonics for f in (np.cos, np.sin)])


def _products(left: Floats, right: Floats) -> Floats:
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)


def _hinge(excess_c: Floats) -> Floats:
    return np.maximum(excess_c, 0) / _UNIT_C
