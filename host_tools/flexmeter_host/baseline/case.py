"""One home and event, worked out, with the hours around it."""

from dataclasses import dataclass
from datetime import datetime

from flexmeter.adjust import window_start
from flexmeter.assess import Figures, assess
from flexmeter.calendar import Calendar
from flexmeter.events import Event
from flexmeter.messages import event_fields
from flexmeter.report import settlement_fields
from flexmeter.settings import Settings
from flexmeter.steps import finish
from flexmeter.units import HOUR_SLOTS, SLOT_S
from flexmeter_host.baseline.account import Account, account_of, with_history
from flexmeter_host.calendars import wall_time
from flexmeter_host.engine.assessor import Assessor
from flexmeter_host.engine.homes import quality_flags
from flexmeter_host.errors import InputError
from flexmeter_host.files import Inputs
from flexmeter_host.files.audience import is_for
from flexmeter_host.output.language import Language

WINDOW, EVENT, REBOUND, OTHER_EVENT = "adjustment window", "event", "rebound", "other event"
PREHEAT = "pre-heating"
_MARGIN_SLOTS = 2 * HOUR_SLOTS


@dataclass(frozen=True)
class Slot:
    start_s: int
    role: str
    actual_w: int | None
    baseline_w: float | None


class Case:
    def __init__(
        self, inputs: Inputs, calendar: Calendar, settings: Settings, name: str, event: Event
    ) -> None:
        self.name, self.event, self.settings = name, event, settings
        load = inputs.load
        series = load.column(name), inputs.temperature_of(name)
        if not is_for(event, name):
            raise InputError(f"--event: home {name!r} did not get {event.id!r}; choose another")
        assessor = Assessor(load.start_s, load.slots, calendar, inputs.events_of(name), settings)
        self.home, self._predictor = assessor.prepare(*series, load.step_slots(name))
        self.figures: Figures = assess(self.home, self._predictor, event)
        self.words = Language(zone=calendar.zone, iso_dates=True)
        self.window_s = window_start(self.home, event.start, settings)
        self.slots = self._before() + self._from_start()

    def local(self, time_s: int) -> datetime:
        return wall_time(self.home.calendar.zone, time_s)

    def account(self) -> Account:
        """From the report that a gateway would have sent, and the history that it would keep."""
        flags = quality_flags(self.home, self.event, self.figures)
        report = event_fields(self.event, 1) | {"quality": {"flags": flags}}
        return with_history(
            account_of(report | settlement_fields(self.figures, self.settings)), self.home
        )

    def _before(self) -> list[Slot]:
        """The window and the pre-heating have the baselines that their load was compared with."""
        start_s, count = self.event.start - _MARGIN_SLOTS * SLOT_S, self.settings.window_slots
        window_w: dict[int, float] = {}
        if self.settings.adjust != "none" and self.figures.adjustment.actual_sum_w is not None:
            start_s = min(start_s, self.window_s)
            power_w = self._predictor.predict(self.home, self.window_s, count).power_w
            window_w = {self.window_s + index * SLOT_S: w for index, w in enumerate(power_w)}
        before_w = self.figures.before_baseline_w
        preheat_s = self.event.start - len(before_w) * SLOT_S
        parts = {preheat_s + index * SLOT_S: (PREHEAT, w) for index, w in enumerate(before_w)}
        parts |= {time_s: (WINDOW, w) for time_s, w in window_w.items()}
        return [
            self._slot(time_s, *parts.get(time_s, ("", None)))
            for time_s in range(min(start_s, preheat_s), self.event.start, SLOT_S)
        ]

    def _from_start(self) -> list[Slot]:
        figures, count = self.figures, self.event.slots
        after = len(figures.after_actual_w)
        total = count + max(after + 2, _MARGIN_SLOTS)
        predicting = self._predictor.predicting_event(self.home, self.event.start, total)
        unadjusted_w = finish(predicting).power_w
        baseline_w = figures.adjustment.apply(unadjusted_w) if figures.baseline_w else []
        roles = [EVENT] * count + [""] * figures.rebound_first
        roles += [REBOUND] * (after - figures.rebound_first) + [""] * total
        return [
            self._slot(
                self.event.start + index * SLOT_S,
                roles[index],
                baseline_w[index] if index < len(baseline_w) else None,
            )
            for index in range(total)
        ]

    def _slot(self, start_s: int, role: str, baseline_w: float | None) -> Slot:
        if not role and self.home.events.overlaps(start_s, start_s + SLOT_S):
            role, baseline_w = OTHER_EVENT, None
        return Slot(start_s, role, self.home.history.power_w(start_s, 1)[0], baseline_w)
