"""Fits a `Building` to one home.

Power and weather show the heat loss, and faintly how slowly it follows the weather. The stores of
heat show only in how an indoor temperature moves in events. What the data leaves open stays near a
typical house.
"""

from collections.abc import Callable
from dataclasses import astuple, dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import least_squares

from flexmeter.units import DAY_SLOTS, HOUR_SLOTS
from flexmeter_host.arrays import Flags, Floats, Ints
from flexmeter_host.engine.building import Building
from flexmeter_host.studies.physical.response import cop, holding_w, warming_w

DAYS_NEEDED = 14
HEATING_BELOW_C = 12
"""As the mean of the 24 hours round a slot."""
LEAST_WEATHER_FIT, LEAST_INDOOR_FIT = 0.15, 0.5
"""Shares of variance that the model must explain: of daily heat, and of heat in events."""
NO_TEMPERATURE, NOT_ENOUGH_DAYS, NO_FIT = "no_temperature", "not_enough_days", "no_fit"

_BRIDGED_SLOTS, _BRIDGED_INDOOR_SLOTS = 6 * HOUR_SLOTS, 2
_LEAST_PUSHED_SLOTS = 12 * HOUR_SLOTS
_TYPICAL = np.array(astuple(Building())) / Building().loss_w_per_k
_STEADY_COP = 3.5
_SPREAD = 0.4
"""Of the logarithm of each parameter among houses with the same loss."""
_SLOTS_PER_DRAW = 24
"""Misses hang together, so this many slots count as one observation against the typical house."""


class Unfit(Exception):
    """Its argument is the home's status."""


@dataclass(frozen=True, eq=False)
class Series:
    """One home, by slot."""

    power_w: Floats
    outdoor_c: Floats | None
    indoor_c: Floats | None
    clear: Flags
    """Outside events and the hours round them."""
    pushed: Flags
    """In events and their rebounds."""
    habit: Ints
    """Equal for slots of the same local hour and type of day."""


@dataclass(frozen=True, eq=False)
class HouseModel:
    building: Building
    pump_w: float
    """The most heat that it gives."""
    days: float
    """How much data the fit had."""
    mean_cop: float
    """What was assumed. The building scales with it."""
    weather_fit: float
    indoor_fit: float | None
    cop: Floats
    """By slot, as are the rest."""
    heat_w: Floats
    usual_w: Floats
    """The heat that weather and habit call for; NaN where it is mild or the weather is unknown."""
    unexplained_w: Floats | None
    """The heat that the measured air does not account for, if a sensor follows the model."""


def fit_house(series: Series) -> HouseModel:
    """As an air-source pump, or else as one whose efficiency does not follow the weather."""
    try:
        return _fit(series, cop)
    except Unfit:
        return _fit(series, lambda outdoor_c: np.full(len(outdoor_c), _STEADY_COP))


def _fit(series: Series, cop_at: Callable[[Floats], Floats]) -> HouseModel:
    if series.outdoor_c is None or np.isnan(series.outdoor_c).all():
        raise Unfit(NO_TEMPERATURE)
    outdoor_c, known = _bridged(series.outdoor_c, _BRIDGED_SLOTS)
    heating = known & (uniform_filter1d(outdoor_c, DAY_SLOTS, mode="reflect") < HEATING_BELOW_C)
    cops = cop_at(outdoor_c)
    heat_w, outdoor_k = series.power_w * cops, outdoor_c - outdoor_c[:DAY_SLOTS].mean()
    used = heating & series.clear & ~np.isnan(heat_w)
    if used.sum() < DAYS_NEEDED * DAY_SLOTS:
        raise Unfit(NOT_ENOUGH_DAYS)

    building = _from_weather(heat_w, outdoor_k, used, series.habit)
    usual_w = holding_w(building, outdoor_k)
    usual_w += _habits(heat_w - usual_w, used, series.habit)
    days = np.flatnonzero(used) // DAY_SLOTS
    weather_fit = _explained(
        np.bincount(days, (heat_w - usual_w)[used]).astype(float),
        np.bincount(days, _unusual(heat_w, used, series.habit)).astype(float),
    )
    if weather_fit < LEAST_WEATHER_FIT:
        raise Unfit(NO_FIT)

    indoor_fit = unexplained_w = None
    if found := _from_indoors(building, np.where(heating, heat_w, np.nan), outdoor_k, series):
        indoor_fit = found[1]
        if indoor_fit >= LEAST_INDOOR_FIT:
            building, _, unexplained_w = found
    return HouseModel(
        building,
        float(np.quantile(heat_w[used], 0.99)),
        float(used.sum() / DAY_SLOTS),
        float(cops[used].mean()),
        weather_fit,
        indoor_fit,
        cops,
        heat_w,
        np.where(heating, np.maximum(usual_w, 0), np.nan),
        unexplained_w,
    )


def _from_weather(heat_w: Floats, outdoor_k: Floats, used: Flags, habit: Ints) -> Building:
    """The house whose thermostat would have asked for this heat."""
    cold_k, extra_w = _unusual(-outdoor_k, used, habit), _unusual(heat_w, used, habit)
    if cold_k.std() < 0.1 or (loss_w_per_k := cold_k @ extra_w / (cold_k @ cold_k)) < 1:
        raise Unfit(NO_FIT)
    return _search(
        lambda building: _unusual(heat_w - holding_w(building, outdoor_k), used, habit),
        float(loss_w_per_k),
        loss_spread=1,
        slots_per_draw=_SLOTS_PER_DRAW,
    )


def _from_indoors(
    start: Building, heat_w: Floats, outdoor_k: Floats, series: Series
) -> tuple[Building, float, Floats] | None:
    """The house whose air would have moved so in events, its fit, and the unexplained heat.

    At other times a thermostat hides the house: the air then moves with sunshine and hot water.
    The hours before events are on trial, so their load is not used.
    """
    if series.indoor_c is None or np.isnan(series.indoor_c).all():
        return None
    indoor_c, known = _bridged(series.indoor_c, _BRIDGED_INDOOR_SLOTS)
    indoor_k, heat_w = indoor_c - np.median(indoor_c), np.where(known, heat_w, np.nan)

    def unexplained_w(building: Building) -> Floats:
        return heat_w - holding_w(building, outdoor_k) - warming_w(building, indoor_k)

    def hourly(values: Floats) -> Floats:
        values = values - _habits(values, series.clear & ~np.isnan(values), series.habit)
        means = np.convolve(np.where(series.pushed, values, np.nan), np.ones(HOUR_SLOTS), "valid")
        return np.asarray(means[~np.isnan(means)] / HOUR_SLOTS)

    moved_w = hourly(heat_w - holding_w(start, outdoor_k))
    if len(moved_w) < _LEAST_PUSHED_SLOTS:
        return None
    building = _search(lambda b: hourly(unexplained_w(b)), start.loss_w_per_k, 0.02, HOUR_SLOTS)
    left_w = unexplained_w(building)
    return building, _explained(hourly(left_w), moved_w), left_w


def _search(
    misses: Callable[[Building], Floats],
    loss_w_per_k: float,
    loss_spread: float,
    slots_per_draw: int,
) -> Building:
    def house(logs: Floats) -> Building:
        return Building(*(loss_w_per_k * _TYPICAL * np.exp(logs)).tolist())

    def costs(logs: Floats) -> Floats:
        building = house(logs)
        size = np.log(building.loss_w_per_k / loss_w_per_k)
        return np.concatenate(
            [misses(building) / noise, (logs - size) / _SPREAD, [size / loss_spread]]
        )

    typical = np.zeros(len(_TYPICAL))
    noise = max(float(misses(house(typical)).std()), 1e-6) * slots_per_draw**0.5
    return house(least_squares(costs, typical, bounds=(-3, 3), ftol=1e-5, max_nfev=30).x)


def _habits(values: Floats, used: Flags, habit: Ints) -> Floats:
    """Each slot's mean at its hour: gains, hot water and night setback. NaN if never seen."""
    size = habit.max() + 1
    with np.errstate(invalid="ignore"):
        means = np.bincount(habit[used], values[used], size) / np.bincount(habit[used], None, size)
    return np.asarray(means[habit])


def _unusual(values: Floats, used: Flags, habit: Ints) -> Floats:
    return np.asarray((values - _habits(values, used, habit))[used])


def _explained(misses: Floats, values: Floats) -> float:
    total = float(values @ values)
    return max(1 - float(misses @ misses) / total, 0) if total > 1e-9 else 0


def _bridged(values: Floats, gap_slots: int) -> tuple[Floats, Flags]:
    """With every gap filled, and where that is near enough to a reading to be trusted."""
    slots, seen = np.arange(len(values)), ~np.isnan(values)
    near = uniform_filter1d(seen.astype(float), gap_slots + 1, mode="constant") > 1e-6
    return np.interp(slots, slots[seen], values[seen]), near
