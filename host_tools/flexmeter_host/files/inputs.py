"""Load, events and temperature read together, as every baseline command needs them."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from flexmeter.events import Event
from flexmeter_host.arrays import Floats
from flexmeter_host.files import words
from flexmeter_host.files.audience import for_load, is_for
from flexmeter_host.files.channels import Channel, Readings
from flexmeter_host.files.events import marked_events, read_events
from flexmeter_host.files.load import load_of
from flexmeter_host.files.options import ReadOptions, Source
from flexmeter_host.files.table import Table, listed
from flexmeter_host.files.temperature import named_temperatures, outdoor_of, temperature_of


@dataclass(frozen=True, eq=False)
class Inputs:
    load: Table
    events: list[Event]
    """In order of time."""
    temperature: Table | None = None
    """On the grid of `load`: one column for all homes, or columns named after homes."""
    controls: list[str] = field(default_factory=list)
    """The homes of `load` that received no events."""

    def events_of(self, home: str) -> list[Event]:
        """Those that the home got. On the days of the others it lived as usual."""
        return [event for event in self.events if is_for(event, home)]

    def temperature_of(self, home: str) -> Floats | None:
        """That home's outdoor °C on the load's grid, or None where it has none."""
        if self.temperature is None:
            return None
        names = self.temperature.names
        if home in names:
            return self.temperature.column(home)
        shared = len(names) == 1 and names[0] not in self.load.names
        return self.temperature.values[:, 0] if shared else None


def read_inputs(
    load: Path,
    events: Path | None = None,
    temperature: Path | None = None,
    options: ReadOptions | None = None,
    ahead_slots: int = 0,
) -> Inputs:
    """Without separate files, events and temperature come from the load's table if it has them.

    The grid runs on past the load for `ahead_slots`, to hold a forecast of the temperature.
    """
    readings = Readings(load, options, "load", beside=temperature is not None)
    table = load_of(readings)
    table = table.window(table.start_s, table.slots + ahead_slots)
    outdoor = None
    if temperature is not None:
        outdoor = outdoor_of(Readings(temperature, options, "temperature", beside=True))
        outdoor = matched(outdoor, table, Source(str(temperature), readings.source.options))
    elif channels := own_temperatures(readings, table):
        outdoor = temperature_of(readings, channels).window(table.start_s, table.slots)

    if events is None or (events == load and readings.layout.marks):
        schedule = marked_events(readings, required=events is not None)
    else:
        source = Source(str(events), readings.source.options)
        schedule = for_load(read_events(events, options, table.names), table.names, source)
    pattern = readings.portal.controls
    controls = [home for home in table.names if pattern and re.fullmatch(pattern, home)]
    return Inputs(table, schedule, outdoor, controls)


def own_temperatures(readings: Readings, load: Table) -> list[Channel]:
    """The load file's outdoor temperature: one series for all homes, or one for each."""
    channels = [c for c in named_temperatures(readings) if not readings.is_empty(c)]
    homes = [channel.home for channel in channels]
    one_each = len({*homes}) == len(homes) and {*homes} <= {*load.names}
    # A plain `temperature` for each home is as likely to be its room's.
    outdoor = readings.source.options.temperature_columns or all(
        c.said.has("outdoor") for c in channels
    )
    return channels if len(channels) == 1 or (one_each and outdoor) else []


def matched(outdoor: Table, load: Table, source: Source) -> Table:
    """The temperatures on the load's grid, under the load's spelling of each home."""
    spellings = {home.casefold(): home for home in load.names}
    exact = set(load.names)
    names = [
        name if name in exact else spellings.get(name.casefold(), name) for name in outdoor.names
    ]
    without = [home for home in load.names if home not in names]
    if len(without) == len(load.names):
        if len(names) > 1:
            raise source.error(
                f"none of {listed(names)} is a home of the load file; "
                "name the columns after the homes, or choose one with --temperature-column"
            )
        if not words.meaning(names[0]).has("temperature"):
            source.say(f"{names[0]!r} is no home of the load file, so it is used for all homes")
    elif without:
        source.say(f"has no temperature for {listed(without)}")
    if outdoor.end_s <= load.start_s or load.end_s <= outdoor.start_s:
        source.say("has no temperature in the time that the load covers")
    return Table(outdoor.start_s, names, outdoor.values).window(load.start_s, load.slots)
