"""Each home's measured energy in some windows, beside the baseline of each method."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from flexmeter.baselines import make_method
from flexmeter.settings import Settings
from flexmeter_host.arrays import Flags, Floats, Ints
from flexmeter_host.backtest import Grid, Scores, Twin, score
from flexmeter_host.backtest.run import METHODS as BACKTEST_METHODS
from flexmeter_host.backtest.scoring import shared_windows
from flexmeter_host.backtest.windows import Windows, daily_spans, undisturbed
from flexmeter_host.errors import InputError
from flexmeter_host.parallel import Progress
from flexmeter_host.studies.fleet import Fleet

METHODS = (*BACKTEST_METHODS, "low4of5")
HOURS = "17:00-20:00"
MAX_METHODS = 48
HISTORY_HINT = (
    "most methods need about three weeks of days without events first, and the regressions and "
    "thermal need --temperature"
)


@dataclass(frozen=True, eq=False)
class Energies:
    """Arrays are kWh as `[window, home]`, and NaN where there is no figure."""

    windows: Windows
    load_kwh: Floats
    baselines_kwh: dict[str, Floats]
    left_out: tuple[str, ...] = ()
    """Methods that had too few baselines to be compared."""

    @property
    def counted(self) -> Flags:
        return ~np.isnan(self.load_kwh)

    @property
    def homes(self) -> int:
        return int(self.counted.any(axis=0).sum())

    def scores(self, method: str) -> Scores:
        return score(self.baselines_kwh[method], self.load_kwh)

    def take(self, rows: Ints) -> "Energies":
        windows = Windows(self.windows.starts_s[rows], self.windows.counts[rows])
        baselines_kwh = {name: kwh[rows] for name, kwh in self.baselines_kwh.items()}
        return Energies(windows, self.load_kwh[rows], baselines_kwh, self.left_out)

    def only(self, kept: Flags) -> "Energies":
        baselines_kwh = {n: np.where(kept, kwh, np.nan) for n, kwh in self.baselines_kwh.items()}
        load_kwh = np.where(kept, self.load_kwh, np.nan)
        return replace(self, load_kwh=load_kwh, baselines_kwh=baselines_kwh)

    def on_equal_terms(self) -> "Energies":
        """Every method on the same homes and windows, chosen as in a backtest."""
        possible = [~np.isnan(kwh + self.load_kwh).ravel() for kwh in self.baselines_kwh.values()]
        chosen = shared_windows(np.array(possible))
        counts = np.sum(possible, axis=1)
        able = dict(zip(self.baselines_kwh, 2 * counts >= counts.max(), strict=True))
        shared = np.asarray(chosen[list(able.values())].all(axis=0))
        kept = {name: kwh for name, kwh in self.baselines_kwh.items() if able[name]}
        left_out = tuple(name for name in able if not able[name])
        return Energies(self.windows, self.load_kwh, kept, left_out).only(
            shared.reshape(self.load_kwh.shape)
        )

    def well_measured(self) -> Ints:
        """The windows with at least half as many homes as the fullest."""
        homes = self.counted.sum(axis=1)
        return np.flatnonzero((homes > 0) & (2 * homes >= homes.max(initial=0)))


def named_methods(methods: Iterable[str | Settings]) -> dict[str, Settings]:
    """Checked, and by label: `mid4of6`, or `mid4of6+additive` with an adjustment."""
    named = {}
    for method in methods:
        settings = Settings({"method": method}) if isinstance(method, str) else method
        make_method(settings)
        own = Settings({"method": settings.name}).adjust
        named[settings.name + (f"+{settings.adjust}" if settings.adjust != own else "")] = settings
    if not 0 < len(named) <= MAX_METHODS:
        raise InputError(f"--method, --adjust: give from 1 to {MAX_METHODS} pairs of them")
    return named


def free_windows(
    fleet: Fleet, spans: Iterable[tuple[int, int]], methods: Iterable[Settings]
) -> Windows:
    """Those of the spans that no event or rebound has touched, so the load is the true baseline."""
    methods = list(methods)
    rebound_slots = max(settings.rebound_max_slots for settings in methods)
    preheat_slots = max(settings.preheat_slots for settings in methods)
    return undisturbed(spans, fleet.grid, fleet.events, rebound_slots, preheat_slots)


def placebo_energies(
    fleet: Fleet, methods: dict[str, Settings], hours: str, progress: Progress | None = None
) -> Energies:
    """Those local hours of every day without events on which the methods can be compared."""
    windows = free_windows(fleet, daily_spans(fleet.grid, [hours]), methods.values())
    found = measure(fleet, windows, list(methods.items()), progress).on_equal_terms()
    return found.take(found.well_measured())


def measure(
    fleet: Fleet,
    windows: Windows,
    methods: Sequence[tuple[str, Settings]],
    progress: Progress | None = None,
) -> Energies:
    """Each baseline is the one that the home's gateway would give. Controls have no figures."""
    fleet.require_participants()
    load, when = fleet.load, windows.when
    energy_kwh = np.full((1 + len(methods), len(windows.starts_s), len(load.names)), np.nan)
    by_events = defaultdict(list)
    for home in np.flatnonzero(~fleet.is_control).tolist() if len(windows.starts_s) else ():
        by_events[fleet.asked[:, home].tobytes()].append(home)
    with threadpool_limits(1):  # the matrices are small
        for homes in by_events.values():
            events = fleet.events_of(np.arange(len(load.names)) == homes[0])
            grid = Grid(load.start_s, load.slots, fleet.calendar, events)
            for home in homes:
                outdoor_c = fleet.inputs.temperature_of(load.names[home])
                twin = Twin(grid, load.values[:, home], outdoor_c)
                found_w = [twin.actual_w(*when)]
                found_w += [twin.baseline_w(settings, *when) for _, settings in methods]
                energy_kwh[..., home] = windows.kwh(np.array(found_w))
                if progress:
                    progress(1)
    load_kwh, *baselines_kwh = energy_kwh
    return Energies(windows, load_kwh, dict(zip(dict(methods), baselines_kwh, strict=True)))


def after_reduction(true_kwh: Floats, reduction: Floats | float) -> Floats:
    """The load once that share of it is shed. A home that exports has nothing to shed."""
    return true_kwh - reduction * np.maximum(true_kwh, 0)
