"""Load, events and temperature read together, as every baseline command needs them."""

from dataclasses import dataclass, field
from pathlib import Path

from flexmeter.events import Event
from flexmeter_host.files.events import read_events
from flexmeter_host.files.options import ReadOptions
from flexmeter_host.files.series import read_load, read_temperature
from flexmeter_host.files.table import Floats, Table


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
    table = read_load(load, options)
    outdoor = read_temperature(temperature, options) if temperature else None
    return Inputs(
        table,
        read_events(events, options) if events else [],
        outdoor and outdoor.window(table.start_s, table.slots),
    )
