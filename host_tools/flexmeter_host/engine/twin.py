"""Any method's baseline for many windows of a series at once, within 1 Wh of the gateway's."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from flexmeter.adjust import ZERO_W
from flexmeter.baselines import make_method
from flexmeter.baselines.base import Method
from flexmeter.calendar import Calendar
from flexmeter.events import Event
from flexmeter.home import Home
from flexmeter.settings import Settings
from flexmeter.units import DAY_SLOTS, SLOT_S
from flexmeter_host.arrays import Flags, Floats, Ints, whole
from flexmeter_host.engine import by_event, day_methods
from flexmeter_host.engine.eligible import EligibleDays
from flexmeter_host.engine.grid import Grid, Keeper, Places, Targets
from flexmeter_host.engine.homes import make_home
from flexmeter_host.engine.methods import traits_of
from flexmeter_host.engine.thermal_twin import ThermalTwin

if TYPE_CHECKING:
    from flexmeter_host.files import Table


class Twin:
    """One home, or any sum of homes, in W and °C on the grid's slots, NaN where missing.

    A window is `count` slots from one of `starts_s`, and is treated as if it were an event. Results
    are `[window, slot]` in W, and NaN from the slot on for which a gateway has no baseline.
    """

    def __init__(self, grid: Grid, load_w: Floats, outdoor_c: Floats | None = None) -> None:
        self._grid, self._given = grid, (load_w, outdoor_c)
        self._load_w = whole(grid.by_time(load_w))
        self._outdoor_cc = whole(grid.by_time(outdoor_c) * 100)
        self._keep = Keeper()

    def actual_w(self, starts_s: ArrayLike, count: int) -> Floats:
        return self._load_w[self._grid.places(_checked(starts_s), count).index]

    def baseline_w(self, settings: Settings, starts_s: ArrayLike, count: int) -> Floats:
        """With the adjustment that `settings` asks for."""
        baseline_w = self.unadjusted_w(settings, starts_s, count)
        if settings.adjust == "none":
            return baseline_w
        factor, offset_w = adjustments(*self.window_sums_w(settings, starts_s, count), settings)
        return baseline_w * factor[:, None] + offset_w[:, None]

    def unadjusted_w(self, settings: Settings, starts_s: ArrayLike, count: int) -> Floats:
        starts_s = _checked(starts_s)
        if by_event.depends_on_event(method := make_method(settings)):
            found_w = by_event.unadjusted_w(
                self.home, method, starts_s, np.full(len(starts_s), count)
            )
            return _cut_short(found_w, self._grid.places(starts_s, count))
        return self.each_unadjusted_w(settings, [(starts_s, count)])[0]

    def each_unadjusted_w(
        self, settings: Settings, windows: Sequence[tuple[Ints, int]]
    ) -> list[Floats]:
        """`unadjusted_w` for the first pair of starts and count, then for adjustments' windows.

        That is quicker than asking in turn. It is not for a method that `depends_on_event`.
        """
        method, (starts_s, count) = make_method(settings), windows[0]
        lead = method.lead_slots()
        led = starts_s - lead * SLOT_S, lead + count
        first_w, *others_w = self._predicted_w(method, [led, *windows[1:]])
        return [first_w[:, lead:], *others_w]

    def _predicted_w(self, method: Method, windows: Sequence[tuple[Ints, int]]) -> list[Floats]:
        settings, places = method.settings, [self._grid.places(*each) for each in windows]
        twin = traits_of(method).twin
        if twin is None:
            found_w = [self._by_lib_w(method, *each) for each in windows]
        elif not isinstance(twin, type):
            targets = self._grid.targets(places)
            table_w = day_methods.predict(method, twin(method), self._days(settings, targets))
            found_w = [table_w.take(at).T for at in targets.at]
        else:
            # A short window's baseline is the start of a longer one's, so one pass serves all.
            starts, counts = zip(*windows, strict=True)
            all_w = self._thermal_w(settings, np.concatenate(starts), max(counts))
            parts_w = np.split(all_w, np.cumsum([len(each) for each in starts[:-1]], dtype=int))
            found_w = [part_w[:, :count] for part_w, count in zip(parts_w, counts, strict=True)]
        return list(map(_cut_short, found_w, places))

    def window_sums_w(
        self, settings: Settings, starts_s: ArrayLike, event_slots: int = DAY_SLOTS
    ) -> tuple[Floats, Floats]:
        """Actual and baseline over each adjustment window; both NaN where it cannot be used."""
        if by_event.depends_on_event(method := make_method(settings)):
            starts_s = _checked(starts_s)
            counts = np.full(len(starts_s), event_slots)
            sums_w = by_event.window_sums_w(self.home, method, starts_s, counts)
            return sums_w[0], sums_w[1]
        count = settings.window_slots
        froms_s, clear = self._grid.adjustment_windows(
            _checked(starts_s), settings.buffer_slots, count, settings.preheat_slots
        )
        baseline_w = self._predicted_w(method, [(froms_s, count)])[0]
        return usable_sums_w(self.actual_w(froms_s, count).T, baseline_w.T, clear)

    def _days(self, settings: Settings, targets: Targets) -> EligibleDays:
        given = self._grid, targets, self._load_w, self._outdoor_cc, settings
        key = targets, settings.min_day_slots, settings.preheat_slots, settings.skip_day_before
        return self._keep(key, lambda: EligibleDays(*given))

    def thermal_steps_w(
        self, settings: Settings, start_s: int, count: int
    ) -> tuple[Floats, Floats] | None:
        """Where `thermal` has a baseline: its profile and expected load. None outside the grid."""
        lead = settings.preheat_slots
        places = self._grid.places(_checked([start_s - lead * SLOT_S]), lead + count)
        if not places.all_known:
            return None
        fit = self.thermal(settings).history(places.row[0, 0])
        profile_w, expected_w = fit.steps_w(places.cell[0])
        return profile_w[lead:], expected_w[lead:]

    def thermal(self, settings: Settings) -> ThermalTwin:
        def make() -> ThermalTwin:
            grid = self._grid
            series = grid.by_day(self._load_w), grid.by_day(self._outdoor_cc)
            disturbed = grid.disturbed(settings.rebound_max_slots, settings.preheat_slots)
            return ThermalTwin(*series, disturbed, grid.rest, grid.first_day, settings)

        key = settings.lookback_days, settings.rebound_max_slots, settings.preheat_slots
        return self._keep((*key, settings.unseen_days), make)

    def _thermal_w(self, settings: Settings, starts_s: Ints, count: int) -> Floats:
        cells = self._grid.places(starts_s, count).cell
        if self._given[1] is None:
            return np.full(cells.shape, np.nan, order="F")
        return np.asfortranarray(self.thermal(settings).predict_cells(cells))

    def _by_lib_w(self, method: Method, starts_s: Ints, count: int) -> Floats:
        baseline_w = np.full((len(starts_s), count), np.nan, order="F")
        for window in np.argsort(starts_s):  # a method may learn day by day
            power_w = method.predict(self.home, int(starts_s[window]), count).power_w
            baseline_w[window, : len(power_w)] = power_w
        return baseline_w

    @cached_property
    def home(self) -> Home:
        """For lib's own code."""
        return make_home(self._grid.start_s, *self._given, self._grid.calendar, self._grid.events)


def _cut_short(baseline_w: Floats, places: Places) -> Floats:
    """A gateway's baseline ends at the first slot that has none."""
    unknown = np.isnan(baseline_w)
    if not places.all_known:
        unknown |= ~places.known
    elif not (unknown[:, :-1] > unknown[:, 1:]).any():
        return baseline_w
    baseline_w[np.logical_or.accumulate(unknown, axis=1)] = np.nan
    return baseline_w


def usable_sums_w(actual_w: Floats, baseline_w: Floats, clear: Flags) -> tuple[Floats, Floats]:
    """As `Twin.window_sums_w`, from `[..., slot, window]`."""
    actual_w, baseline_w = actual_w.sum(axis=-2), baseline_w.sum(axis=-2)
    usable = clear & ~np.isnan(actual_w + baseline_w)
    return np.where(usable, actual_w, np.nan), np.where(usable, baseline_w, np.nan)


def adjustments(actual_w: Floats, baseline_w: Floats, settings: Settings) -> tuple[Floats, Floats]:
    """Factors and offsets in W from the windows' sums: 1 and 0 where those are NaN."""
    change_w = np.where(np.isnan(baseline_w), 0, actual_w - baseline_w)
    if settings.adjust == "none":
        return np.ones_like(change_w), np.zeros_like(change_w)
    size_w, capped_w = np.abs(baseline_w), change_w
    if settings.cap_pct is not None:
        cap_w = size_w * settings.cap_pct / 100
        capped_w = np.fmax(-cap_w, np.fmin(cap_w, change_w))
    if settings.adjust == "isone":
        capped_w = np.maximum(capped_w, 0)
    scaled = (size_w > ZERO_W) & (settings.adjust == "multiplicative")
    applied = scaled & (np.abs(change_w) * 100 > settings.threshold_pct * size_w)
    factor = 1 + capped_w / np.where(applied, baseline_w, np.inf)
    return factor, np.where(scaled, 0, capped_w / settings.window_slots)


def baselines_w(
    load: "Table",
    starts_s: ArrayLike,
    count: int,
    settings: Settings,
    calendar: Calendar,
    events: Iterable[Event] = (),
    outdoor_c: Floats | None = None,
) -> Floats:
    """`[series, window, slot]` for every column of `load`, as `Twin.baseline_w` gives them.

    For whole days, start at `calendar.day_start(day)` and count 96. `outdoor_c` is `[slot]` for all
    series, or `[slot, series]`.
    """
    grid, starts_s = Grid(load.start_s, load.slots, calendar, events), _checked(starts_s)
    result = np.empty((len(load.names), len(starts_s), count))
    for index, load_w in enumerate(load.values.T):
        own_c = outdoor_c if outdoor_c is None or outdoor_c.ndim == 1 else outdoor_c[:, index]
        result[index] = Twin(grid, load_w, own_c).baseline_w(settings, starts_s, count)
    return result


def _checked(starts_s: Any) -> Ints:
    checked = np.asarray(starts_s, np.int64)
    if checked.ndim != 1 or (checked % SLOT_S).any():
        raise ValueError("starts_s must be a list of UTC seconds, each on a quarter of an hour")
    return checked
