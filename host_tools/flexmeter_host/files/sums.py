"""A table of sums, with a column of how many homes are in each, is read as the mean home."""

import numpy as np

from flexmeter_host.arrays import Floats
from flexmeter_host.files.channels import Channel, Readings
from flexmeter_host.files.evidence import DESCRIBING


class HomeCounts:
    """Homes come and go, so their sum would move for reasons that are no change of load."""

    def __init__(self, readings: Readings) -> None:
        self._readings = readings
        asked = readings.source.options.count_column
        self._counts = [c for c, fate in readings.fates.items() if fate.endswith("is a count")]
        if asked:
            self._counts = readings.named((asked,), "--count-column")
        self._asked = bool(asked)
        self._used: dict[Channel, Channel] = {}

    def per_home(self, channel: Channel, values: Floats) -> Floats:
        count = self._count_of(channel)
        if count is None:
            return values
        readings, homes = self._readings, self._readings.values(count)
        wrong = np.flatnonzero((homes < 0) | np.isinf(homes))
        readings.refuse(count, homes, wrong, "is no number of homes")
        if not self._used:
            readings.source.say(f"{channel.label!r} is a sum, so it is divided by {count.header!r}")
        readings.fates[count] = "the number of homes in each sum"
        self._used[channel] = count
        return values / np.where(homes > 0, homes, np.nan)

    def text(self, channel: Channel) -> str:
        return f", divided by {self._used[channel].header!r}" if channel in self._used else ""

    def _count_of(self, channel: Channel) -> Channel | None:
        found = [count for count in self._counts if count.group == channel.group]
        if self._asked or not found:
            return next(iter(found), None)
        if channel.said.has("mean"):
            return None
        # A bare `count` may count samples, unless the load is called a sum.
        found = [c for c in found if c.said.has("homes")] or found * channel.said.has("total")
        owner = channel.said.without(*DESCRIBING)
        found = [c for c in found if c.said.without("homes", "tally") == owner] or found
        if len(found) > 1:
            raise self._readings.source.error(
                f"{found[0].header!r} and {found[1].header!r} can both count the homes in "
                f"{channel.label!r}; name one with --count-column"
            )
        return next(iter(found), None)
