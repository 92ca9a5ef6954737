"""Runs a backtest: every method and adjustment, on every home, in placebo windows."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from flexmeter.baselines import make_method
from flexmeter.calendar import Calendar
from flexmeter.events import Event
from flexmeter.settings import ADJUSTMENTS, Settings
from flexmeter_host.backtest.day_ahead import score_day_ahead
from flexmeter_host.backtest.results import Results
from flexmeter_host.backtest.scoring import Plan, Pool, Scored, score_homes
from flexmeter_host.backtest.windows import DEFAULT_HOURS, daily_spans, parse_hours, undisturbed
from flexmeter_host.engine.grid import Grid
from flexmeter_host.engine.methods import REFERENCE, checked_settings, compared_methods
from flexmeter_host.errors import InputError
from flexmeter_host.files import Inputs
from flexmeter_host.output.formats import iso_stamp
from flexmeter_host.parallel import Progress, run_locally, run_on_dask

METHODS = compared_methods()
_BATCH_HOMES = 10
# Fewer home-days than this are done before other processes have started.
_WORTH_PROCESSES = 10_000


def backtest(
    inputs: Inputs,
    calendar: Calendar,
    rules: Settings | None = None,
    *,
    methods: Sequence[str] = (),
    adjustments: Sequence[str] = ADJUSTMENTS,
    hours: Sequence[str] = DEFAULT_HOURS,
    placebos: Sequence[Event] | None = None,
    forecast: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Results:
    """Scores `hours` on each day without one of `inputs.events`, or else the `placebos`.

    Given placebos count as events for later baselines, as they would in `flexmeter baseline`.
    `rules` sets all but the method and adjustment. The unadjusted reference is always scored, and
    without `methods` so are all of `METHODS`.
    """
    rules, load = rules or Settings(), inputs.load
    settings = _variants(rules, methods, adjustments)
    grid = Grid(load.start_s, load.slots, calendar, [*inputs.events, *(placebos or ())])
    spans = daily_spans(grid, hours) if placebos is None else [(e.start, e.end) for e in placebos]
    windows = undisturbed(spans, grid, inputs.events, rules.rebound_max_slots, rules.preheat_slots)
    if not len(windows.starts_s):
        raise InputError(
            f"there is nothing to score: from {iso_stamp(load.start_s)} to {iso_stamp(load.end_s)} "
            "the load file has no window on a day without events. A backtest needs about three "
            "weeks of such days; check --events, and --hours or --placebo"
        )
    plan = Plan(grid, windows, settings)
    results = Results(plan, load.names, _score(plan, inputs, jobs, scheduler, progress))
    if not results.ranking:
        raise InputError(
            "no window has both a baseline and all of its load; a backtest needs about three weeks "
            f"of days without events that have {rules.min_day_slots} of their 96 intervals"
        )
    if forecast:
        results.day_ahead = score_day_ahead(inputs, calendar, rules, windows)
        if results.day_ahead is None:
            raise InputError(
                "--forecast: needs --temperature, and over a week of load before a window"
            )
    return results


def checked_choices(
    rules: dict[str, object], methods: list[str], forms: list[str], hours: list[str], placebo: bool
) -> dict[str, Any]:
    """Arguments of `backtest`, with defaults for empty lists. Refuses before any file is read."""
    if hours and placebo:
        raise InputError("--hours and --placebo both choose the windows; give one of them")
    for name in methods:
        checked_settings(rules | {"method": name})
    for form in forms:
        checked_settings({"adjust": form})
    for text in hours:
        parse_hours(text)
    return {
        # Any sizes of rest days suit High X of Y; each method's own were checked above.
        "rules": checked_settings(rules | {"method": "high5of10"}),
        "methods": methods,
        "adjustments": forms or ADJUSTMENTS,
        "hours": hours or DEFAULT_HOURS,
    }


def _variants(
    rules: Settings, methods: Sequence[str], adjustments: Sequence[str]
) -> list[list[Settings]]:
    def once(first: str, others: Sequence[str]) -> list[str]:
        return list(dict.fromkeys([first, *(name.lower() for name in others)]))

    def given(name: str) -> dict[str, object]:
        # Rest-day sizes that suit High X of Y may be impossible for the reference.
        named = name in map(str.lower, methods)
        return {k: v for k, v in rules.given.items() if named or k not in ("rest_x", "rest_y")}

    if "rest_x" in rules.given and not methods:
        raise InputError("--rest-x and --rest-y belong to one method; name it with --method")
    variants = [
        [
            Settings({**given(name), "method": name, "adjust": form})
            for form in once("none", adjustments)
        ]
        for name in once(REFERENCE, methods or compared_methods())
    ]
    for settings in variants:
        make_method(settings[0])  # refuses a wrong method before any process starts
    return variants


def _score(
    plan: Plan, inputs: Inputs, jobs: int | None, scheduler: str | None, progress: Progress | None
) -> Scored:
    names, values = inputs.load.names, inputs.load.values
    batches = (
        [
            (values[:, index], inputs.temperature_of(names[index]))
            for index in range(first, min(first + _BATCH_HOMES, len(names)))
        ]
        for first in range(0, len(names), _BATCH_HOMES)
    )
    if len(names) <= _BATCH_HOMES or len(names) * plan.grid.days < _WORTH_PROCESSES:
        jobs = jobs or 1
    work, pool, sums, paired_kwh = partial(score_homes, plan), Pool(plan), [], []
    done = run_on_dask(work, batches, scheduler) if scheduler else run_locally(work, batches, jobs)
    for batch in done:
        pool.add(batch.pool)
        sums.append(batch.sums)
        paired_kwh.append(batch.paired_kwh)
        if progress:
            progress(len(batch.sums))
    return Scored(np.concatenate(sums), np.concatenate(paired_kwh), pool)
