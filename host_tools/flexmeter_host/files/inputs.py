"""Load, events and temperature read together, as every baseline command needs them."""

from dataclasses import dataclass, field
from pathlib import Path

from flexmeter.events import Event
from flexmeter_host.arrays import Floats
from flexmeter_host.files import words
from flexmeter_host.files.channels import Readings
from flexmeter_host.files.events import read_events, requested_events
from flexmeter_host.files.load import load_of
from flexmeter_host.files.options import ReadOptions, Source
from flexmeter_host.files.table import Table, listed
from flexmeter_host.files.temperature import named_temperatures, read_temperature, temperature_of


@dataclass(frozen=True, eq=False)
class Inputs:
    load: Table
    events: list[Event]
    """In order of time."""
    temperature: Table | None = None
    """On the grid of `load`: one column for all homes, or columns named after homes."""
    controls: list[str] = field(default_factory=list)
    """The homes of `load` that received no events."""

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
) -> Inputs:
    """Without separate files, events and temperature come from the load's table if it has them."""
    readings = Readings(load, options, "load")
    table = load_of(readings)
    outdoor = None
    if temperature is not None:
        outdoor = read_temperature(temperature, options)
        outdoor = _matched(outdoor, table, Source(str(temperature), readings.source.options))
    elif len(channels := named_temperatures(readings)) == 1:
        outdoor = temperature_of(readings, channels).window(table.start_s, table.slots)

    if readings.czech and events in (None, load):
        schedule = requested_events(readings)
    else:
        schedule = read_events(events, options) if events else []
    controls = [home for home in table.names if readings.czech and home.lower().endswith("f")]
    return Inputs(table, schedule, outdoor, controls)


def _matched(outdoor: Table, load: Table, source: Source) -> Table:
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
                "name the columns after the homes, or keep one column temperature_c"
            )
        if not words.TEMPERATURE.search(words.plain(names[0])):
            source.say(f"{names[0]!r} is no home of the load file, so it is used for all homes")
    elif without:
        source.say(f"has no temperature for {listed(without)}")
    if outdoor.end_s <= load.start_s or load.end_s <= outdoor.start_s:
        source.say("has no temperature in the time that the load covers")
    return Table(outdoor.start_s, names, outdoor.values).window(load.start_s, load.slots)
