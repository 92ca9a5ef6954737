"""What every study starts from: homes, their events and their calendar."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from flexmeter.calendar import Calendar
from flexmeter.events import Event
from flexmeter.settings import Settings
from flexmeter.units import SLOT_S
from flexmeter_host.arrays import Flags, Floats, Ints
from flexmeter_host.calendars import make_calendar
from flexmeter_host.engine.grid import Grid
from flexmeter_host.errors import InputError
from flexmeter_host.files import Inputs, ReadOptions, Table, read_inputs
from flexmeter_host.files.audience import homes_of


@dataclass(frozen=True, eq=False)
class Fleet:
    inputs: Inputs
    calendar: Calendar
    targets_w: Mapping[str, float] = field(default_factory=dict)
    """By event id: the change of load that was scheduled, in the event's direction."""
    audiences: Mapping[str, frozenset[str]] = field(default_factory=dict)
    """By event id: the homes that were asked to act. Other events went to all but the controls."""

    @property
    def load(self) -> Table:
        return self.inputs.load

    @property
    def events(self) -> list[Event]:
        return self.inputs.events

    @cached_property
    def is_control(self) -> Flags:
        """`[home]`"""
        controls = set(self.inputs.controls)
        return np.array([name in controls for name in self.load.names], bool)

    @cached_property
    def asked(self) -> Flags:
        """`[event, home]`"""
        asked = np.tile(~self.is_control, (len(self.events), 1))
        for index, event in enumerate(self.events):
            if (audience := self.audiences.get(event.id)) is not None:
                asked[index] = [name in audience for name in self.load.names]
            elif (homes := homes_of(event)) is not None:
                asked[index] &= [name in homes for name in self.load.names]
        return asked

    @cached_property
    def grid(self) -> Grid:
        """With the events of any home."""
        return Grid(self.load.start_s, self.load.slots, self.calendar, self.events)

    @cached_property
    def day_rows(self) -> Ints:
        """`[slot]`: its local day, as a row of `grid`."""
        return np.searchsorted(self.grid.day_starts_s, self.load.starts_s, "right") - 1

    @cached_property
    def wall_slots(self) -> Ints:
        """`[slot]`: its place on the wall clock, 0 to 95."""
        return np.array(self.grid.places(self.load.starts_s, 1).slot[:, 0])

    def index(self, time_s: int) -> int:
        """The slot of `load` that starts then; it may lie outside the table."""
        return (time_s - self.load.start_s) // SLOT_S

    def require_participants(self) -> None:
        if self.is_control.all():
            raise InputError("every home is in the control group; leave some out of it")

    def events_of(self, homes: Flags) -> list[Event]:
        """Those in which any of the marked homes was asked to act."""
        return [self.events[index] for index in np.flatnonzero(self.asked[:, homes].any(axis=1))]

    def undisturbed(
        self, rebound_slots: int, whole_days: bool = False, *, preheat_slots: int = 0
    ) -> Flags:
        """`[slot, home]`: measured, and outside the home's events, pre-heating and rebounds.

        With `whole_days`, also outside the days of those events.
        """
        clear = ~np.isnan(self.load.values)
        for event, asked in zip(self.events, self.asked, strict=True):
            from_s = event.start - preheat_slots * SLOT_S
            until_s = event.end + rebound_slots * SLOT_S
            if whole_days:
                day_of, day_start = self.calendar.day, self.calendar.day_start
                from_s = min(from_s, day_start(day_of(event.start)))
                until_s = max(until_s, day_start(day_of(event.end - 1) + 1))
            clear[max(self.index(from_s), 0) : max(self.index(until_s), 0), asked] = False
        return clear

    def usable(self, rules: Settings, whole_days: bool = False) -> Flags:
        """`undisturbed`, by a programme's rules."""
        return self.undisturbed(
            rules.rebound_max_slots, whole_days, preheat_slots=rules.preheat_slots
        )

    def mean_outdoor_c(self, homes: Flags) -> Floats | None:
        """`[slot]`: over those of the marked homes that have a temperature."""
        table = self.inputs.temperature
        if table is None:
            return None
        names = {self.load.names[index] for index in np.flatnonzero(homes)}
        values = table.values[:, [name in names for name in table.names]]
        if not values.size:
            return self.inputs.temperature_of(min(names)) if names else None
        with np.errstate(invalid="ignore"):
            return np.asarray(np.nansum(values, axis=1) / (~np.isnan(values)).sum(axis=1))

    def select(self, names: Sequence[str]) -> "Fleet":
        """Only those homes. Targets were set for all of them, so they are dropped."""
        load, kept, table = self.load.select(names), set(names), self.inputs.temperature
        if table is not None and (own := set(table.names) & set(self.load.names)):
            table = table.select(sorted(own & kept)) if own & kept else None
        controls = [name for name in self.inputs.controls if name in kept]
        return replace(self, inputs=Inputs(load, self.events, table, controls), targets_w={})

    def with_controls(self, names: Sequence[str]) -> "Fleet":
        """With these homes in the control group too."""
        for name in names:
            self.load.index(name)
        controls = list(dict.fromkeys([*self.inputs.controls, *names]))
        audiences = {event: homes.difference(names) for event, homes in self.audiences.items()}
        return replace(self, inputs=replace(self.inputs, controls=controls), audiences=audiences)

    def between(self, from_s: int | None = None, until_s: int | None = None) -> "Fleet":
        """Only that stretch of the data, with the events that touch it."""
        if from_s is None and until_s is None:
            return self
        first = 0 if from_s is None else max(self.index(from_s), 0)
        last = self.load.slots if until_s is None else min(self.index(until_s), self.load.slots)
        if first >= last:
            raise InputError("there is no load between --from and --until; widen them")
        load = self.load.window(self.load.start_s + first * SLOT_S, last - first)
        table = self.inputs.temperature
        table = table and table.window(load.start_s, load.slots)
        events = [e for e in self.events if e.end > load.start_s and e.start < load.end_s]
        return replace(self, inputs=Inputs(load, events, table, self.inputs.controls))


def read_fleet(
    load: Path | str,
    tz: str,
    events: Path | str | None = None,
    temperature: Path | str | None = None,
    *,
    holidays: str | None = None,
    options: ReadOptions | None = None,
) -> Fleet:
    """From users' files. `studies.stored.read_database` reads the aggregator's database."""
    calendar = make_calendar(tz, holidays)
    paths = (None if path is None else Path(path) for path in (events, temperature))
    options = replace(options or ReadOptions(), tz=tz)
    return Fleet(read_inputs(Path(load), next(paths), next(paths), options), calendar)
