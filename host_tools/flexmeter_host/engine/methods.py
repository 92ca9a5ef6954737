"""The one table of what the host knows about each baseline method.

A method needs only its file in lib/ and its row in `flexmeter.baselines`. Without a row here it
runs lib's own code everywhere, and its docstring explains it. A row is for one class and never for
a subclass, so no method is scored by another's twin.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from flexmeter.baselines import make_method, method_names
from flexmeter.baselines.averages import Ema, Smoothing
from flexmeter.baselines.base import Method
from flexmeter.baselines.lagged import Lagged
from flexmeter.baselines.regression import Linear, Quadratic
from flexmeter.baselines.thermal import Thermal
from flexmeter.baselines.xofy import XofY
from flexmeter.checks import Invalid
from flexmeter.settings import FIELDS, Settings
from flexmeter_host.engine import day_methods
from flexmeter_host.engine.thermal_twin import ThermalTwin
from flexmeter_host.errors import InputError

REFERENCE = "mid4of6"


@dataclass(frozen=True)
class Traits:
    words: str
    """How it works, for a household. X of Y's has the fields `x`, `y` and `rank`."""
    twin: Callable[[Any], day_methods.Parts] | type[ThermalTwin] | None = None
    follows_weather: bool = False
    """Whether it takes a cold snap in its stride, so that homes' errors are less alike."""

    @property
    def uses_eligible_days(self) -> bool:
        return self.twin not in (None, ThermalTwin)


_AVERAGE = "Past days are averaged for each quarter of an hour, and recent days count more."
_FIT = (
    "For each quarter of an hour, a {} through past days shows what the home uses at which "
    "outdoor temperature. It is read at the event's temperature."
)
TRAITS: dict[type[Method], Traits] = {
    XofY: Traits(
        "The latest {y} usable days are ranked by the energy of the whole day, and the {rank} {x} "
        "are averaged for each quarter of an hour. Workdays and rest days have their own counts.",
        day_methods.x_of_y,
    ),
    Ema: Traits(_AVERAGE, day_methods.ema),
    Smoothing: Traits(_AVERAGE, day_methods.smoothing),
    Linear: Traits(_FIT.format("straight line"), day_methods.regression),
    Quadratic: Traits(_FIT.format("curve"), day_methods.regression),
    Lagged: Traits(
        "The latest days are weighted, for each quarter of an hour, by the weights that best "
        "foretold the older ones.",
        day_methods.lagged_regression,
    ),
    Thermal: Traits(
        "The baseline starts from the home's usual day, in which recent days count most. It is "
        "raised or lowered for the outdoor temperature, by as much as the home has followed the "
        "weather before, and then corrected a little by the 24 hours before the event. Earlier "
        "events, and the hours after them in which a home catches up, do not count as usual. It "
        "needs measurements from 7 days, and the outdoor temperature.",
        ThermalTwin,
        follows_weather=True,
    ),
}


def traits_of(method: Method) -> Traits:
    if type(method) in TRAITS:
        return TRAITS[type(method)]
    first_paragraph = (type(method).__doc__ or "").partition("\n\n")[0]
    return Traits(" ".join(first_paragraph.split()))


def in_words(method: Method, rest_day: bool = False) -> str:
    words = traits_of(method).words or f"The method is {method.settings.method}."
    if type(method) is not XofY:
        return words
    x, y = method.rest_sizes if rest_day else method.workday_sizes
    rank = {"high": "highest", "mid": "middle", "low": "lowest"}[method.rank]
    return words.format(x=x, y=y, rank=rank)


def checked_settings(given: Mapping[str, object]) -> Settings:
    """From keys of `flexmeter.settings`. An error names their flags."""
    try:
        return make_method(Settings(dict(given))).settings
    except Invalid as error:
        keys = "|".join(FIELDS)
        message = re.sub(rf"^({keys})\b|\b({keys})$", _as_flag, str(error))
        raise InputError(message) from error


def _as_flag(key: re.Match[str]) -> str:
    return "--" + key[0].replace("_", "-")


def method_named(name: str) -> Method | None:
    """With its default settings. None for a name that this release does not know."""
    try:
        return make_method(Settings({"method": name}))
    except Invalid:
        return None


def compared_methods() -> tuple[str, ...]:
    """Those of a backtest. `nyiso`, `isone` and `ceps` are among them under other names."""
    return (REFERENCE, "high5of10", "low5of10", "pjm", "caiso", *method_names())
