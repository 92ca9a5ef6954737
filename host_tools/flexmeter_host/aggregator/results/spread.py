"""The 90% range of a sum of homes or of events, whose errors are partly the same error.

A baseline that misses a cold snap misses it in every home, so a fleet's range shrinks far less than
independent errors would. With a correlation r between any two half-widths h, the sum's half-width
is the root of (1 - r) * sum(h * h) + r * sum(h) ** 2.
docs/aggregator.md gives the measured coverage.
"""

import math
from collections.abc import Sequence

Range = tuple[int, int]

BETWEEN_HOMES = 0.3
BETWEEN_HOMES_WITH_WEATHER = 0.15
BETWEEN_DAYS = 0.3
_WEATHER_METHODS = ("thermal",)


def between_homes(method: str) -> float:
    return BETWEEN_HOMES_WITH_WEATHER if method in _WEATHER_METHODS else BETWEEN_HOMES


def range_of_sum(
    total_wh: int, widths_wh: Sequence[int | None], correlation: float
) -> Range | None:
    """From the widths of the parts' ranges. A part without one gets the others' mean.

    With ranges for fewer than half of the parts there is none.
    """
    known = [width for width in widths_wh if width is not None]
    if not known or 2 * len(known) < len(widths_wh):
        return None
    scale = len(widths_wh) / len(known)
    alone = scale * sum(width * width for width in known)
    together = (scale * sum(known)) ** 2
    half_wh = round(math.sqrt((1 - correlation) * alone + correlation * together) / 2)
    return total_wh - half_wh, total_wh + half_wh
