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
from flexmeter.baselines.p376 import Bl01
from flexmeter.baselines.regression import Linear, Quadratic
from flexmeter.baselines.screened import ScreenedXofY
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
    words: str | None
    """The name of the text that says how it works, in the table `method` of output/texts/."""
    twin: Callable[[Any], day_methods.Parts] | type[ThermalTwin] | None = None
    follows_weather: bool = False
    """Whether it takes a cold snap in its stride, so that homes' errors are less alike."""

    @property
    def uses_eligible_days(self) -> bool:
        return self.twin not in (None, ThermalTwin)


TRAITS: dict[type[Method], Traits] = {
    XofY: Traits("x_of_y", day_methods.x_of_y),
    ScreenedXofY: Traits("x_of_y"),
    Bl01: Traits("p376"),
    Ema: Traits("average", day_methods.ema),
    Smoothing: Traits("average", day_methods.smoothing),
    Linear: Traits("line", day_methods.regression),
    Quadratic: Traits("curve", day_methods.regression),
    Lagged: Traits("lagged", day_methods.lagged_regression),
    Thermal: Traits("thermal", ThermalTwin, follows_weather=True),
}


def traits_of(method: Method) -> Traits:
    return TRAITS.get(type(method)) or Traits(None)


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
