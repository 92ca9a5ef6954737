"""Gives each real event a proxy: the same hours of an earlier day on which nothing was asked."""

from dataclasses import dataclass

import numpy as np

from flexmeter.events import DECREASE, Event
from flexmeter.settings import Settings
from flexmeter.units import SLOT_S
from flexmeter_host.arrays import Floats
from flexmeter_host.backtest.windows import Windows
from flexmeter_host.errors import InputError
from flexmeter_host.parallel import Progress
from flexmeter_host.studies.economics import energies
from flexmeter_host.studies.economics.energies import Energies
from flexmeter_host.studies.fleet import Fleet

LATEST, HIGHEST = PROXIES = ("latest", "highest")
PROXY_DAYS = 14
_PAID_ON = ""  # the label of the programme's own method, which no other has


@dataclass(frozen=True, eq=False)
class Pairs:
    """One window of `real` and of `proxy` for each of `events`, with the homes that were asked."""

    events: list[Event]
    real: Energies
    proxy: Energies
    impacts: Floats
    """By the programme's own method."""
    skipped: list[str]
    """Decrease events without a baseline or a proxy."""


def load_impact(baseline_kwh: Floats, load_kwh: Floats) -> float:
    """The share of the baseline that was shed, where both are known. NaN without a baseline."""
    known = ~np.isnan(baseline_kwh + load_kwh)
    total_kwh = baseline_kwh[known].sum()
    return float(1 - load_kwh[known].sum() / total_kwh) if total_kwh > 0 else np.nan


def pair_events(
    fleet: Fleet,
    methods: dict[str, Settings],
    paid_on: Settings,
    proxy: str = LATEST,
    progress: Progress | None = None,
) -> Pairs:
    if proxy not in PROXIES:
        raise InputError(f"--proxy: must be {' or '.join(PROXIES)}, not {proxy[:60]!r}")
    chosen = [index for index, event in enumerate(fleet.events) if event.direction == DECREASE]
    if not chosen:
        raise InputError(
            "the load impact needs 1 decrease event, and there is none; give --events, or assume "
            "an impact with --impact"
        )
    events, asked = [fleet.events[index] for index in chosen], fleet.asked[chosen]
    spans = [_earlier_spans(fleet, event) for event in events]
    free = energies.free_windows(fleet, set().union(*spans), [paid_on, *methods.values()])
    windows = Windows(
        np.concatenate([[event.start for event in events], free.starts_s]),
        np.concatenate([[event.slots for event in events], free.counts]),
    )
    found = energies.measure(fleet, windows, [*methods.items(), (_PAID_ON, paid_on)], progress)
    own_kwh = np.where(asked, found.baselines_kwh.pop(_PAID_ON)[: len(events)], np.nan)
    impacts = np.array([load_impact(kwh, found.load_kwh[at]) for at, kwh in enumerate(own_kwh)])
    found = found.on_equal_terms()
    ends_s = windows.starts_s + windows.counts * SLOT_S
    rows = {(int(windows.starts_s[r]), int(ends_s[r])): r for r in range(len(events), len(ends_s))}
    proxies = {}
    for at, earlier in enumerate(spans):
        able = [rows[span] for span in earlier if span in rows]
        homes = (found.counted[able] & asked[at]).sum(axis=1)
        able = [row for row, count in zip(able, homes, strict=True) if 0 < count >= homes.max() / 2]
        if able and not np.isnan(impacts[at]):
            starts_s = windows.starts_s[able].tolist()
            proxies[at] = able[_highest(fleet, chosen[at], starts_s) if proxy == HIGHEST else 0]
    if not proxies:
        raise InputError(
            f"none of the {len(events)} decrease events has both a baseline and, in the "
            f"{PROXY_DAYS} days before it, a day of its type without events that has one too; "
            f"{energies.HISTORY_HINT}"
        )
    kept = np.array(list(proxies))
    return Pairs(
        [events[at] for at in proxies],
        found.take(kept).only(asked[kept]),
        found.take(np.array(list(proxies.values()))).only(asked[kept]),
        impacts[kept],
        [event.id for at, event in enumerate(events) if at not in proxies],
    )


def _earlier_spans(fleet: Fleet, event: Event) -> list[tuple[int, int]]:
    """The event's wall-clock hours on earlier days of its type, the latest first."""
    calendar, grid = fleet.calendar, fleet.grid
    day, from_s = calendar.day(event.start), calendar.slot(event.start) * SLOT_S
    today = day - grid.first_day
    return [
        (start_s := int(grid.day_starts_s[row]) + from_s, start_s + event.slots * SLOT_S)
        for row in range(min(today, grid.days) - 1, max(today - PROXY_DAYS, 0) - 1, -1)
        if grid.rest[row] == calendar.is_rest_day(day) and not grid.clock_change[row]
    ]


def _highest(fleet: Fleet, event: int, starts_s: list[int]) -> int:
    """Which of those days since the last one with an event used most; else the latest."""
    day_of, load_w = fleet.calendar.day, fleet.load.values
    today = day_of(fleet.events[event].start)
    since = max((day for e in fleet.events if (day := day_of(e.start)) < today), default=0)
    rows = [day - fleet.grid.first_day for day in map(day_of, starts_s) if day > since]
    means_w = [np.nanmean(load_w[fleet.day_rows == row][:, fleet.asked[event]]) for row in rows]
    return int(np.argmax(means_w)) if rows else 0
