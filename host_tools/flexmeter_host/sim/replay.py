"""Takes a measured home through a real gateway, and reads its figures from the aggregator."""

import math
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

import numpy as np

from flexmeter.events import Event
from flexmeter.settings import Settings
from flexmeter.units import DAY_S, DAY_SLOTS, SLOT_S
from flexmeter.zone import RuleZone
from flexmeter_host.aggregator.results import outcomes
from flexmeter_host.arrays import Floats, whole
from flexmeter_host.calendars import IanaZone, holiday_rules, zone_rule
from flexmeter_host.engine.homes import ArrayHistory
from flexmeter_host.errors import InputError
from flexmeter_host.files import Inputs
from flexmeter_host.output.formats import iso_stamp
from flexmeter_host.output.writers import ENERGIES, ResultRow
from flexmeter_host.sim.gateway_process import Runtime
from flexmeter_host.sim.pilot import NOTICE_S, Pilot, PilotHome

_HOME = "replay"
_SKIP = {
    "heat_pump": ["power_w", "import_wh", "indoor_cc", "running"],
    "house_meter": ["import_wh", "export_wh"],
}


class RecordedSite:
    """Shows each slot's measured values. The load is on the meter, whose power has a sign."""

    heat_pump_w = heat_pump_wh = household_wh = 0.0
    household_w = outdoor_c = indoor_c = math.nan
    running = False
    request: str | None = None

    def __init__(self, start_s: int, load_w: Floats, outdoor_c: Floats | None) -> None:
        self._start_s = start_s
        self._load_w = whole(load_w)
        self._outdoor_c = np.full(len(load_w), np.nan) if outdoor_c is None else outdoor_c

    def advance_to(self, time_s: int) -> None:
        slot = (time_s - self._start_s) // SLOT_S
        measured = 0 <= slot < len(self._load_w)
        self.household_w = float(self._load_w[slot]) if measured else math.nan
        self.outdoor_c = float(self._outdoor_c[slot]) if measured else math.nan


class Replay:
    """It polls once a slot. Every poll then has to be logged, so the dead band costs nothing, and
    the 20-minute hold covers a third of a missing slot, which leaves that slot missing.
    """

    def __init__(
        self, inputs: Inputs, home: str, tz: str, settings: Settings, country: str | None = None
    ) -> None:
        self._load = inputs.load
        self._events = inputs.events_of(home)
        if not self._events:
            raise InputError(f"--home: {home!r} got no event; choose another")
        self._home = home
        self._tz = tz
        self._site = RecordedSite(
            inputs.load.start_s, inputs.load.column(home), inputs.temperature_of(home)
        )
        self._until_s = min(inputs.load.end_s, self._events[-1].end)
        self._config: dict[str, Any] = {
            "timezone": zone_rule(tz),
            "holidays": holiday_rules(country, self._years()) if country else [],
            "channel": "house",
            "baseline": settings.given | {"also": []},
        }
        history = ArrayHistory(
            self._load.start_s, self._load.column(home), None, self._load.step_slots(home)
        )
        self._steps = {event.end: history.step_slots(event.end) for event in self._events}

    @property
    def days(self) -> int:
        """The whole days of load up to the last event, which is as far as a replay goes."""
        return max(self._until_s - self._load.start_s, 0) // DAY_S

    def warnings(self) -> list[str]:
        present, past = RuleZone(zone_rule(self._tz)), IanaZone(self._tz)
        for time_s in range(self._load.start_s, self._until_s, 3600):
            if present.offset_s(time_s) != past.offset_s(time_s):
                return [
                    f"{self._tz} had other clock rules at {iso_stamp(time_s)} than it has now. "
                    "A gateway knows only the present rule, so its days and figures can differ "
                    "from those of `flexmeter baseline`."
                ]
        return []

    def run(
        self, runtime: Runtime = "cpython", on_days: Callable[[int], None] = lambda _: None
    ) -> list[ResultRow]:
        """One row for each event. `on_days` is told how many more of `days` have passed."""
        # Names in files can be any text, and names on the wire cannot.
        numbered = [
            Event(f"e{index}", event.start, event.end, event.direction)
            for index, event in enumerate(self._events)
        ]
        start_s = min(self._load.start_s, numbered[0].start)
        self._site.advance_to(start_s)
        member = PilotHome(_HOME, self._site, self._config, runtime, _SKIP, steps=self._steps)
        with Pilot([member], numbered, start_s, SLOT_S) as pilot:
            while pilot.unannounced or pilot.has_open_events:
                pilot.step(self._skip_to_s(pilot))
                days, slot = divmod((pilot.now_s - self._load.start_s) // SLOT_S, DAY_SLOTS)
                if slot == 0 and 0 < days <= self.days:
                    on_days(1)
            pilot.finish()
            stored = {outcome.event: outcome for outcome in outcomes.find(pilot.db)}
        return [
            self._row(event.id, stored[wire.id])
            for event, wire in zip(self._events, numbered, strict=True)
        ]

    def _row(self, event: str, outcome: outcomes.HomeResult) -> ResultRow:
        figures = {
            name: getattr(outcome, name) for name in (*ENERGIES, "preheat_wh", "rebound_found")
        }
        return ResultRow(self._home, event, outcome.status, **figures)

    def _skip_to_s(self, pilot: Pilot) -> int | None:
        """Before and after the load file, only the time around events needs polling."""
        now_s = pilot.now_s
        if pilot.has_open_events or self._load.start_s <= now_s <= self._load.end_s:
            return None
        notice_s = pilot.unannounced[0].start - NOTICE_S
        return notice_s if now_s > self._load.end_s else min(notice_s, self._load.start_s)

    def _years(self) -> range:
        # A day either side, since holidays are local dates.
        first, last = (
            datetime.fromtimestamp(time_s, UTC).year
            for time_s in (self._load.start_s - DAY_S, self._load.end_s + 2 * DAY_S)
        )
        return range(first, last + 1)
