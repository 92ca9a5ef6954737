"""Takes each home through the fit, its events and the verdict."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from flexmeter.baselines import make_method
from flexmeter.events import DECREASE, Event
from flexmeter.settings import Settings
from flexmeter.units import DAY_SLOTS, HOUR_SLOTS, SLOT_S
from flexmeter_host.arrays import Flags, Ints
from flexmeter_host.baseline import make_home
from flexmeter_host.engine.building import Building
from flexmeter_host.errors import InputError
from flexmeter_host.files import Table
from flexmeter_host.parallel import Progress
from flexmeter_host.studies.fleet import Fleet
from flexmeter_host.studies.physical import fit
from flexmeter_host.studies.physical.adjust import DEFAULTS, Adjusted, adjust
from flexmeter_host.studies.physical.evidence import LEAD_SLOTS, Evidence, gather
from flexmeter_host.studies.physical.verdict import UNCLEAR, Verdict, is_unusual, judge
from flexmeter_host.studies.physical.windows import Windows, derive_windows

NO_MODEL = "no_model"
"""An event in mild or unknown weather, or at hours that the fit never saw."""
NEEDS = {
    fit.NO_TEMPERATURE: "needs an outdoor temperature; give it with --temperature",
    fit.NOT_ENOUGH_DAYS: f"needs {fit.DAYS_NEEDED} days of load in weather under "
    f"{fit.HEATING_BELOW_C} °C, not counting events and the hours round them",
    fit.NO_FIT: "needs a load that rises with the cold; give the heating's own meter, "
    "over weeks in which the weather changed and the heating system did not",
}
_REACH_DAYS = 45


@dataclass(frozen=True, eq=False)
class EventStudy:
    event: Event
    windows: Windows | None = None
    adjusted: Adjusted | None = None
    evidence: Evidence | None = None

    @property
    def status(self) -> str:
        return self.adjusted.status if self.adjusted else NO_MODEL


@dataclass(frozen=True, eq=False)
class HomeStudy:
    home: str
    status: str
    """`ok`, or a key of `NEEDS`."""
    verdict: Verdict
    events: list[EventStudy]
    building: Building | None = None
    sensor: bool = False
    """Whether an indoor temperature was used. If not, the stores of heat are mostly assumed."""
    quality: dict[str, float | None] = field(default_factory=dict)
    """`days`, `mean_cop`, `weather_fit` and `indoor_fit`, as in `fit.HouseModel`."""


def physical_study(
    fleet: Fleet,
    settings: Settings | None = None,
    *,
    indoor: Table | None = None,
    progress: Progress | None = None,
) -> list[HomeStudy]:
    """Every home outside the control group. `settings` names the baseline that is adjusted."""
    fleet.require_participants()
    given = settings.given if settings else {}
    if "window_slots" in given or "buffer_slots" in given:
        raise InputError("the model sets the windows; leave out --window-slots and --buffer-slots")
    if "preheat_slots" in given:
        raise InputError("the model looks for pre-heating itself; leave out --preheat-slots")
    settings = Settings(DEFAULTS | given)
    indoor = indoor and indoor.window(fleet.load.start_s, fleet.load.slots)
    studies = []
    for index in np.flatnonzero(~fleet.is_control).tolist():
        studies.append(_study_home(fleet, index, settings, indoor))
        if progress:
            progress(1)
    if not any(each.building for each in studies):
        status, _ = Counter(each.status for each in studies).most_common(1)[0]
        raise InputError(f"no home could be fitted: the model {NEEDS[status]}")
    return studies


def _study_home(fleet: Fleet, index: int, settings: Settings, indoor: Table | None) -> HomeStudy:
    name, power_w = fleet.load.names[index], fleet.load.values[:, index]
    events = [fleet.events[each] for each in np.flatnonzero(fleet.asked[:, index])]
    # How many events disturb each slot.
    near = np.zeros(fleet.load.slots, int)
    for event in events:
        near[_stretch(fleet, event, settings)] += 1
    clear: Flags = near == 0
    pushed = np.zeros(fleet.load.slots, bool)
    for event in events:
        pushed[max(fleet.index(event.start), 0) : _stretch(fleet, event, settings).stop] = True
    pushed &= near == 1
    outdoor_c = fleet.inputs.temperature_of(name)
    indoor_c = indoor.column(name) if indoor and name in indoor.names else None
    habit = fleet.wall_slots // HOUR_SLOTS * 2 + fleet.grid.rest[fleet.day_rows]
    try:
        model = fit.fit_house(fit.Series(power_w, outdoor_c, indoor_c, clear, pushed, habit))
    except fit.Unfit as error:
        unjudged = Verdict(UNCLEAR, NEEDS[str(error)])
        return HomeStudy(name, str(error), unjudged, [EventStudy(event) for event in events])

    home = make_home(fleet.load.start_s, power_w, outdoor_c, fleet.calendar, events)
    method, found = make_method(settings), []
    for event in events:
        first = fleet.index(event.start)
        usual_w = model.usual_w[max(first - DAY_SLOTS // 4, 0) : max(first + DAY_SLOTS // 2, 0)]
        if not 0 <= first < len(power_w) or np.isnan(usual_w).mean() > 0.5:
            found.append(EventStudy(event))
            continue
        windows = derive_windows(model.building, model.pump_w, float(np.nanmean(usual_w)), event)
        own = near.copy()
        own[_stretch(fleet, event, settings)] -= 1
        starts = _same_time(fleet, first)
        evidence = gather(model, event, windows, starts, own == 0, clear, indoor_c)
        adjusted = adjust(home, method, event, windows, bool(evidence and is_unusual(evidence)))
        found.append(EventStudy(event, windows, adjusted, evidence))
    verdict = judge([e.evidence for e in found if e.evidence and e.event.direction == DECREASE])
    quality = {
        key: getattr(model, key) for key in ("days", "mean_cop", "weather_fit", "indoor_fit")
    }
    sensor = model.unexplained_w is not None
    return HomeStudy(name, "ok", verdict, found, model.building, sensor, quality)


def _stretch(fleet: Fleet, event: Event, settings: Settings) -> slice:
    end = fleet.index(event.end + settings.rebound_max_slots * SLOT_S)
    return slice(max(fleet.index(event.start) - LEAD_SLOTS, 0), max(end, 0))


def _same_time(fleet: Fleet, slot: int) -> Ints:
    """That slot, then those at its wall-clock time on nearby days of its type, nearest first."""
    slots = np.flatnonzero(fleet.wall_slots == fleet.wall_slots[slot])
    rest = fleet.grid.rest[fleet.day_rows[slots]] == fleet.grid.rest[fleet.day_rows[slot]]
    slots = slots[rest & (abs(slots - slot) <= _REACH_DAYS * DAY_SLOTS)]
    return np.asarray(slots[np.argsort(abs(slots - slot), kind="stable")])
