"""A season from users' files. Each home's reports are made as `flexmeter baseline` makes them."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import compress

import msgspec
import numpy as np

from flexmeter.assess import OK, assess
from flexmeter.events import Event
from flexmeter.messages import encode, event_fields
from flexmeter.settings import Settings
from flexmeter.units import HOUR_SLOTS
from flexmeter_host.aggregator.meters.compute import report_fields
from flexmeter_host.aggregator.protocol import Report, parse_report
from flexmeter_host.aggregator.results import randomised
from flexmeter_host.arrays import Flags, Floats
from flexmeter_host.engine.assessor import Assessor
from flexmeter_host.engine.homes import quality_flags
from flexmeter_host.errors import InputError
from flexmeter_host.files import Table
from flexmeter_host.output.formats import counted
from flexmeter_host.parallel import Progress, run_locally
from flexmeter_host.studies.evaluation.season import Randomised, Season, sample_of, summarise
from flexmeter_host.studies.fleet import Fleet
from flexmeter_host.studies.outcome import presence

_WORTH_PROCESSES = 1000
Task = tuple[Floats, Floats | None, int, list[Event], list[Event]]
"""A home's load, temperature and step, all of its events, and those to assess."""


def season_of_files(
    fleet: Fleet,
    settings: Settings,
    *,
    timezone: str,
    holidays: str | None = None,
    targets_w: Mapping[str, float] | None = None,
    from_s: int | None = None,
    until_s: int | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
    rested_by_lot: bool = False,
) -> Season:
    """Of the events that start from `from_s` to before `until_s`. All of the load is history.

    With `rested_by_lot`, the homes that an event does not name are a randomised control group.
    """
    fleet.require_participants()
    load = fleet.load
    starts_s = np.array([event.start for event in fleet.events])
    is_chosen = (starts_s >= (from_s or 0)) & (starts_s < (until_s or np.inf))
    taking_part = (fleet.asked | fleet.is_control) & presence(fleet) & is_chosen[:, None]
    is_covered = np.asarray((taking_part & fleet.asked).any(axis=1))
    if not is_covered.any():
        raise InputError(
            "no event lies in the time that the load covers; check --events, --from and --until"
        )
    taking_part &= is_covered[:, None]
    payloads = _reports(fleet, settings, taking_part, jobs, progress)
    results = []
    for index in np.flatnonzero(is_covered).tolist():
        event, whole, controls = fleet.events[index], [], []
        left_out: Counter[str] = Counter()
        for home in np.flatnonzero(taking_part[index]).tolist():
            report = _parsed(payloads[home].pop(event.id), load.names[home])
            if fleet.is_control[home]:
                controls += [report] if report and report.status == OK else []
            elif report and report.status == OK:
                whole.append(report)
            else:
                left_out[report.status if report else "impossible"] += 1
        results.append(summarise(event, (targets_w or {}).get(event.id), whole, left_out, controls))
    outdoor_c = fleet.mean_outdoor_c(~fleet.is_control)
    sample = sample_of(load.names)
    notes = []
    if beyond := int((is_chosen & ~is_covered).sum()):
        notes.append(f"The load does not reach {counted(beyond, 'more event')} of the list.")
    if (absent := (fleet.asked & ~taking_part)[is_covered]).any():
        notes.append(
            f"The readings of {counted(int(absent.any(axis=0).sum()), 'home')} begin after some "
            f"events or end before them, {counted(int(absent.sum()), 'time')} in all. Such a home "
            "is taken not to have been in the programme then."
        )
    season = Season(
        events=results,
        settings=settings,
        calendar=fleet.calendar,
        timezone=timezone,
        holidays=holidays,
        homes={"from files": int((taking_part & fleet.asked).any(axis=0).sum())},
        fleet=fleet if sample == load.names else fleet.select(sample),
        outdoor=None if outdoor_c is None else Table(load.start_s, [""], outdoor_c[:, None]),
        no_targets="Give them in a column target_kw of the events file.",
        notes=notes,
    )
    if not rested_by_lot:
        return season
    if not (compared := list(_against_rested(season, fleet))):
        raise InputError(
            "--rested-by-lot: no event has two measured homes that got it and two that rested; "
            "name each event's homes in a column home of the events file"
        )
    return replace(season, randomised=compared)


def _against_rested(season: Season, fleet: Fleet) -> Iterator[Randomised]:
    load, places = fleet.load, {event.id: index for index, event in enumerate(fleet.events)}
    clear = fleet.usable(season.settings)
    for way, results in season.by_direction.items():
        rested = ~fleet.asked[[places[each.event.id] for each in results]]
        actual_wh = np.full(rested.shape, np.nan)
        for index, event in enumerate(each.event for each in results):
            during = slice(max(fleet.index(event.start), 0), fleet.index(event.end))
            # A home that is in another event, or in its rebound, is not at rest.
            is_fit = ~fleet.is_control & (~rested[index] | clear[during].all(axis=0))
            energy_wh = load.window(event.start, event.slots).values.sum(axis=0) / HOUR_SLOTS
            actual_wh[index, is_fit] = energy_wh[is_fit]
        if estimate := randomised.estimate(actual_wh, rested):
            kept = list(compress(results, randomised.is_comparable(actual_wh, rested)))
            yield Randomised(way, len(kept), estimate, season.total(kept))


def _reports(
    fleet: Fleet,
    settings: Settings,
    taking_part: Flags,
    jobs: int | None,
    progress: Progress | None,
) -> list[dict[str, bytes]]:
    """For each home, by event. As JSON they take a fraction of the memory."""
    load, got = fleet.load, fleet.asked | fleet.is_control
    tasks = (
        (load.values[:, home], fleet.inputs.temperature_of(name), load.step_slots(name))
        + tuple(
            [fleet.events[at] for at in np.flatnonzero(own[:, home])] for own in (got, taking_part)
        )
        for home, name in enumerate(load.names)
    )
    assessor = Assessor(load.start_s, load.slots, fleet.calendar, fleet.events, settings)
    jobs = jobs or (1 if taking_part.sum() < _WORTH_PROCESSES else None)
    found = []
    for own in run_locally(partial(_assess_home, assessor), tasks, jobs):
        found.append(own)
        if progress:
            progress(1)
    return found


def _assess_home(assessor: Assessor, task: Task) -> dict[str, bytes]:
    load_w, outdoor_c, step_slots, own, events = task
    home, method = assessor.with_events(own).prepare(load_w, outdoor_c, step_slots)
    # Names in files need not be fit for the wire, so the reports go without them.
    unnamed = {"home": "", "event": "event", "channel": "house"}
    payloads = {}
    for event in events:
        figures = assess(home, method, event)
        report = report_fields(figures, method.settings, quality_flags(home, event, figures))
        payloads[event.id] = encode(report | event_fields(event, 1) | unnamed)
    return payloads


def _parsed(payload: bytes, home: str) -> Report | None:
    """None where a figure is beyond what a home can use."""
    try:
        report = parse_report(payload)
    except msgspec.ValidationError:
        return None
    report.home = home
    return report
