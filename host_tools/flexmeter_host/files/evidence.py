"""Which channels are load. Each of the others gets its reason."""

import numpy as np

from flexmeter_host.arrays import Floats
from flexmeter_host.files import words
from flexmeter_host.files.channels import Channel, Readings
from flexmeter_host.files.layout import identity_kind
from flexmeter_host.files.words import Meaning

DESCRIBING = (*words.FLOW, *words.PART, *words.QUANTITY, "total", "mean")
"""The words of a register's name. Any other word may be a home's name."""

GRID_FLOWS = ("import", "export", "consumption")

_NO_READING_FROM = 1e6
_CALENDAR = "is a part of the date or time"
_PRODUCTION = "is production, which the grid does not see (--export-column subtracts it)"


def load_channels(readings: Readings) -> list[Channel]:
    """Those that --column names, else those that nothing speaks against."""
    options = readings.source.options
    asked = readings.named(options.columns, "--column")
    exports = readings.named(options.export_columns, "--export-column")
    judge = _Judge(readings)
    reasons = {channel: judge.reason(channel) for channel in readings.channels}
    if asked:
        # A header names every series below it, but its gas is still no load.
        suitable = {c.column for c in asked if reasons[c] is None}
        taken = {c for c in asked if not (c.column in suitable and reasons[c])}
        rest = [c for c in readings.channels if c not in taken]
        reasons = dict.fromkeys([c for c in asked if c in taken]) | {
            c: reasons[c] or "is not named by --column" for c in rest
        }
    counts = readings.named(tuple(filter(None, [options.count_column])), "--count-column")
    reasons |= dict.fromkeys(counts, "is a count")
    return readings.choose(reasons | dict.fromkeys(exports), "load", "--column")


def meanings_of(readings: Readings) -> dict[Channel, Meaning]:
    """Each channel's, with its row's name where that is a sensor's and says what it measures."""
    found = {channel: channel.said for channel in readings.channels}
    column = readings.layout.home
    if column is None:
        return found
    names = {c.home or "" for c in found}
    own = {name: words.meaning(words.split_unit(name.removeprefix("sensor."))[0]) for name in names}
    measures = [*GRID_FLOWS, "phase", "power", "energy"]
    if not all(words.split_unit(c.header)[1] for c in found):
        measures.append("never")  # Above a column of watts, `Price` is somebody's name.
    is_series = identity_kind(readings.sheet.header.names[column]) in ("series", None)
    is_series = is_series and any(said.known and said.has(*measures) for said in own.values())
    for channel in found:
        name = channel.home or ""
        said = own[name]
        if name.startswith("sensor.") or (is_series and said.known and said.terms):
            found[channel] = Meaning(said.terms + channel.said.terms, said.tags | channel.said.tags)
    return found


def is_described(said: Meaning) -> bool:
    """Whether a name says that its values are load: by a direction, or by a quantity alone."""
    if said.has("never", "other", "temperature", "price", "extreme", "weather", "homes"):
        return False
    return said.has(*GRID_FLOWS, "net") or (said.has(*words.QUANTITY) and said.only(*DESCRIBING))


def is_fed_in(readings: Readings, channel: Channel, said: Meaning) -> bool:
    """Whether "production" is the grid operator's word for export.

    Only the grid's meter has tariffs, and only there does consumption stop while the sun shines.
    """
    if said.has("export", "tariff"):
        return True
    meter = [c for c in readings.channels[:50] if c.home == channel.home]
    if any(c.said.has("export") for c in meter):
        return False
    made = as_flow(readings.glance(channel)) > 0
    used = [as_flow(readings.glance(c)) for c in meter if c.said.has("consumption", "import")]
    taken = np.nansum([values for values in used if len(values) == len(made)], axis=0)
    return bool(np.any(taken) and made.any() and np.mean(taken[made] == 0) > 0.25)


def as_flow(values: Floats) -> Floats:
    """The values, or their rises if they are a counter's."""
    rises = np.diff(values, prepend=values[0])
    return values if (rises < 0).any() else rises


class _Judge:
    def __init__(self, readings: Readings) -> None:
        self.readings = readings
        self.said = meanings_of(readings)
        self.wide = readings.layout.home is None and not readings.layout.registers
        self.ours = readings.own_layout and self.wide and not any(c.unit for c in self.said)
        described = [
            channel
            for channel, said in self.said.items()
            if (is_described(said) and (said.has(*GRID_FLOWS) or not self.ours))
            or not words.split_unit(channel.header)[0]
        ]
        # Feed-in alone is no reason to pass over a column that may be the import.
        described = [c for c in described if c.registers or not self.said[c].has("export")]
        self.described = {channel.group for channel in described}
        self.with_unit = any(_is_load_unit(c.unit) for c in described)
        self.has_plain = any(not self.said[c].has("start", "end") for c in described)
        headers = {c.column: readings.portal.translated(c.header) for c in self.said}
        self.headed = {
            column
            for column, header in headers.items()
            if words.split_unit(header)[1] or words.meaning(header).has(*DESCRIBING)
        }
        self.has_sum = any(said.has("total", "mean") for said in self.said.values())
        names = len({c.column for c, said in self.said.items() if not said.known})
        # Among the names of homes, a word of some language may be just one more name.
        if self.wide and readings.own_layout:
            self.among_homes = not described or (names > 1 and not self.with_unit)
        else:
            self.among_homes = self.wide and names > 2 and not described

    def reason(self, channel: Channel) -> str | None:
        said = self.said[channel]
        if channel.unit and not _is_load_unit(channel.unit):
            return f"is in {channel.unit[:20]}"
        if said.has("never"):
            return f"measures something else ({said.of('never')})"
        if said.has("temperature") and not channel.unit:
            return "is a temperature"
        by_name = self._among_homes if self.among_homes else self._by_name
        return by_name(channel, said) or self._by_cells(channel, said)

    def _among_homes(self, channel: Channel, said: Meaning) -> str | None:
        if not said.known and not said.has("production"):
            return None
        if said.has("fuel") and not (self.ours and self._is_like_watts(channel)):
            return f"measures something else ({said.of('fuel')})"
        if said.has("production") and not said.has("vague", "export"):
            return _PRODUCTION
        if channel.unit or len(self.said) == 1:
            return None
        if (said.has("homes") or (said.has("tally") and self.has_sum)) and self._whole(channel):
            return "is a count"
        return _CALENDAR if self._is_calendar(channel, said) else None

    def _by_name(self, channel: Channel, said: Meaning) -> str | None:
        unrelated = ["other"]
        if not said.has(*words.FLOW, *words.PART):
            unrelated += ["price", "cents", "weather"]
        is_power = channel.unit in words.WATTS or said.has("power")
        if said.has(*unrelated) and (said.known or not is_power):  # `Water Lane 4 [kW]` is a home.
            return f"measures something else ({said.of(*unrelated)})"
        if said.has("extreme") and (self.described or said.has(*DESCRIBING)):
            return "is a highest or lowest value"
        if words.edge_named(channel.header) and said.has(*words.QUANTITY) and self.has_plain:
            return "is a counter's reading at the start or end"
        is_production = said.has("production") and not is_fed_in(self.readings, channel, said)
        if is_production and (said.known or len(self.said) > 1 or not said.has("vague")):
            return _PRODUCTION
        if channel.unit or said.has(*words.FLOW) or len(self.said) == 1:
            return None
        if said.has("homes", "tally") and self._whole(channel):
            return "is a count"
        is_time = said.only(*words.TIME, "calendar", "zone") and not said.has("tariff")
        return _CALENDAR if is_time or self._is_calendar(channel, said) else None

    def _is_calendar(self, channel: Channel, said: Meaning) -> bool:
        if not said.has(*words.TIME, "calendar") or said.has(*words.IDENTITY, *words.QUANTITY):
            return False
        values = self.readings.glance(channel)
        is_year = (values >= 1970) & (values < 2100)
        return self._whole(channel) and bool(((values <= 96) | is_year).all())

    def _by_cells(self, channel: Channel, said: Meaning) -> str | None:
        readings = self.readings
        a_home = self.among_homes or channel.group not in self.described
        if a_home and self.wide and (channel.unit or (readings.own_layout and self.among_homes)):
            first = readings.sheet.columns[channel.column].iloc[readings.stamps.rows[0]]
            if not (isinstance(first, str) or abs(first) >= _NO_READING_FROM):
                return None
        elif readings.is_empty(channel) and len(self.said) > 1:
            # A home of a long table may have no values.
            others = (c for c in self.said if c.home == channel.home and c is not channel)
            return "is empty" if channel.home is None or next(others, None) else None
        if channel.registers and self.headed and channel.column not in self.headed:
            return "nothing says that it is load"
        if is_described(said) or words.split_unit(channel.header)[1]:
            return None
        values = readings.glance(channel)
        known = np.unique(values[~np.isnan(values)])
        few = 0 < len(known) <= (len(values) + 1) / 2
        if few and known[0] >= 1e6 and self._whole(channel):
            return "holds one long number, as a meter's is"
        if a_home or said.only(*DESCRIBING) or not said.terms:
            return None
        if said.has(*words.PART, *words.QUANTITY) and not self._whole(channel):
            return None
        if self.with_unit:
            return "has no unit, and its name does not say that it is load"
        if not self.wide or (not self.ours and (self._whole(channel) or len(known) < 2)):
            return "nothing says that it is load"
        return None

    def _is_like_watts(self, channel: Channel) -> bool:
        """A quarter of an hour's gas is a small number, and its counter never falls."""
        values = np.nan_to_num(self.readings.glance(channel))
        return bool(values.max() > 100 and (np.diff(values[values > 0]) < 0).any())

    def _whole(self, channel: Channel) -> bool:
        values = self.readings.glance(channel)
        return not (values > np.floor(values)).any()


def _is_load_unit(unit: str | None) -> bool:
    return unit in words.WATTS or unit in words.WATT_HOURS
