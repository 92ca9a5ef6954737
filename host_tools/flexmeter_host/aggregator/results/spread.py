"""The 90% range of a sum of homes or of events, whose errors are partly the same error.

A baseline that misses a cold snap misses it in every home, so a fleet's range shrinks far less than
independent errors would. With a correlation r between any two margins m, the sum's margin is the
root of (1 - r) * sum(m * m) + r * sum(m) ** 2. The two sides are added apart, because a biased
method's ranges are lopsided. docs/aggregator.md gives the measured coverage.
"""

import math
from collections.abc import Sequence

from flexmeter_host.engine.methods import method_named, traits_of

BETWEEN_HOMES = 0.5
BETWEEN_HOMES_WITH_WEATHER = 0.2
BETWEEN_DAYS = 0.5


def between_homes(method: str) -> float:
    known = method_named(method)
    follows_weather = known is not None and traits_of(known).follows_weather
    return BETWEEN_HOMES_WITH_WEATHER if follows_weather else BETWEEN_HOMES


def margin_of_sum(margins_wh: Sequence[int], parts: int, correlation: float) -> int | None:
    """From the margins of those parts that have one; the rest are taken to be like them.

    With margins for fewer than half of the parts there is none.
    """
    if not margins_wh or 2 * len(margins_wh) < parts:
        return None
    scale = parts / len(margins_wh)
    alone = scale * sum(margin * margin for margin in margins_wh)
    together = (scale * sum(margins_wh)) ** 2
    return round(math.sqrt((1 - correlation) * alone + correlation * together))
