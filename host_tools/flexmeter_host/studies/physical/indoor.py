"""Reads indoor temperatures, which the reader of outdoor ones passes over."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from flexmeter_host.files import ReadOptions, Table, words
from flexmeter_host.files.channels import Readings
from flexmeter_host.files.table import listed
from flexmeter_host.files.temperature import may_be_degrees, temperature_of

_COLDEST_ROOM_C = 12


def read_indoor(path: Path | str, homes: Sequence[str], options: ReadOptions) -> Table:
    """A column of °C named after each home that has a sensor. One home's may have any name."""
    readings = Readings(Path(path), options, "temperature")
    spellings = {home.casefold(): home for home in homes} | {home: home for home in homes}

    def home_of(name: str) -> str | None:
        return spellings.get(name) or spellings.get(name.casefold())

    channels = [channel for channel in readings.channels if may_be_degrees(channel)]
    marked = [c for c in readings.channels if c.said.has("room") and not c.said.has("never")]
    table = temperature_of(readings, marked or channels)
    names = [home_of(name) or home_of(words.split_unit(name)[0]) for name in table.names]
    if names == [None] and len(homes) == 1:
        names = [homes[0]]
    columns = {name: index for index, name in enumerate(names) if name is not None}
    if not columns:
        cure = f"name the columns after the homes: {listed(homes)}"
        raise readings.source.error(f"none of {listed(table.names)} is a home; {cure}")
    for name, index in columns.items():
        values = table.values[:, index]
        if np.count_nonzero(values < _COLDEST_ROOM_C) > np.count_nonzero(values >= _COLDEST_ROOM_C):
            raise readings.source.error(
                f"{name!r} is mostly under {_COLDEST_ROOM_C} °C, which is no heated room; "
                "give outdoor temperatures with --temperature"
            )
    return Table(table.start_s, list(columns), table.values[:, list(columns.values())])
