"""The one shape in which measured series reach the rest of the host tools."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from flexmeter.units import SLOT_S
from flexmeter_host.arrays import Floats, Ints
from flexmeter_host.errors import InputError


@dataclass(frozen=True, eq=False)
class Table:
    """Series on the UTC 15-minute grid: `values[slot, column]` in W or °C, NaN where missing."""

    start_s: int
    names: list[str]
    values: Floats
    steps: Mapping[str, int] = field(default_factory=dict)
    """By name, for series that were read at a longer step: how many slots share one reading."""

    @property
    def slots(self) -> int:
        return len(self.values)

    @property
    def end_s(self) -> int:
        """The exclusive end of the last interval."""
        return self.start_s + self.slots * SLOT_S

    @property
    def starts_s(self) -> Ints:
        return np.arange(self.start_s, self.end_s, SLOT_S, dtype=np.int64)

    def index(self, name: str) -> int:
        if name not in self.names:
            raise InputError(f"there is no home {name!r}; choose one of {listed(self.names)}")
        return self.names.index(name)

    def column(self, name: str) -> Floats:
        return self.values[:, self.index(name)]

    def step_slots(self, name: str | None = None) -> int:
        """That of one series, or the longest of any."""
        return max(self.steps.get(each, 1) for each in (self.names if name is None else [name]))

    def select(self, names: Sequence[str]) -> "Table":
        values = self.values[:, [self.index(name) for name in names]]
        return Table(self.start_s, list(names), values, self.steps)

    def window(self, start_s: int, slots: int) -> "Table":
        """The same series on another stretch of the grid, missing where this one has none."""
        if (start_s, slots) == (self.start_s, self.slots):
            return self
        values = np.full((slots, len(self.names)), np.nan, order="F")
        shift = (self.start_s - start_s) // SLOT_S
        first, last = max(shift, 0), min(shift + self.slots, slots)
        if first < last:
            values[first:last] = self.values[first - shift : last - shift]
        return Table(start_s, self.names, values, self.steps)


def listed(names: Sequence[str], most: int = 8) -> str:
    """Names for a message, cut short, and quoted so that they cannot drive the terminal."""
    shown = ", ".join(repr(name[:60]) for name in names[:most])
    return shown + (f" and {len(names) - most} more" if len(names) > most else "")
