"""Baseline methods by name. Each is imported when first asked for, to spare a board's heap."""

import re

from flexmeter.checks import Invalid
from flexmeter.settings import P376, PRESETS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter.baselines.base import Method
    from flexmeter.settings import Settings

# name: module, class
_METHODS = {
    "ema": ("averages", "Ema"),
    "smoothing": ("averages", "Smoothing"),
    "linear": ("regression", "Linear"),
    "quadratic": ("regression", "Quadratic"),
    "lagged": ("lagged", "Lagged"),
    "thermal": ("thermal", "Thermal"),
}


def method_names() -> list[str]:
    """Of all but X of Y, whose sizes are part of its name, and `p376`, an operator's rule."""
    return list(_METHODS)


def make_method(settings: "Settings") -> "Method":
    match = re.match("^(high|mid|low)([0-9]+)of([0-9]+)$", settings.method)
    if match:
        rank, x, y = match.group(1), int(match.group(2)), int(match.group(3))
        if settings.rank_by == "event" or settings.low_day_pct or settings.min_days:
            from flexmeter.baselines.screened import ScreenedXofY

            return ScreenedXofY(settings, rank, x, y)
        from flexmeter.baselines.xofy import XofY

        return XofY(settings, rank, x, y)
    if settings.method == P376:
        from flexmeter.baselines.p376 import Bl01

        return Bl01(settings)
    if settings.method not in _METHODS:
        names = ", ".join(sorted(_METHODS) + sorted(PRESETS) + [P376])
        raise Invalid("method: must be one of highXofY, midXofY, lowXofY (as in mid4of6), " + names)
    module, name = _METHODS[settings.method]
    method: Method = getattr(__import__(__name__ + "." + module, None, None, (name,)), name)(
        settings
    )
    return method
