"""The figures of every home and event."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from flexmeter.assess import Figures, assess
from flexmeter.calendar import Calendar
from flexmeter.events import Event
from flexmeter.settings import Settings
from flexmeter_host.arrays import Floats
from flexmeter_host.engine.assessor import Assessor
from flexmeter_host.engine.homes import SPLIT_READING, quality_flags
from flexmeter_host.errors import InputError
from flexmeter_host.files import Inputs
from flexmeter_host.files.audience import is_for
from flexmeter_host.files.table import listed
from flexmeter_host.output.writers import ENERGIES, ResultRow
from flexmeter_host.parallel import Progress, run_locally

# Fewer home-events than this are done before other processes have started.
_WORTH_PROCESSES, _WORTH_PROCESSES_ON_TWIN = 200, 1000


def assess_homes(
    inputs: Inputs,
    calendar: Calendar,
    settings: Settings,
    *,
    homes: Sequence[str] | None = None,
    events: Sequence[Event] | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
    remark: Callable[[ResultRow, str], None] | None = None,
) -> Iterator[ResultRow]:
    """One row for each home and each event that it got, home by home; by default for all of them.

    Days with any of a home's `inputs.events` are left out, whichever `events` are assessed.
    `remark` is told of rows whose adjustment was `implausible`, or had no usable window and why.
    """
    load = inputs.load
    assessor = Assessor(load.start_s, load.slots, calendar, inputs.events, settings)
    homes = load.names if homes is None else homes
    events = inputs.events if events is None else events
    worth = _WORTH_PROCESSES_ON_TWIN if assessor.uses_twin else _WORTH_PROCESSES
    if len(homes) == 1 or len(homes) * len(events) < worth:
        jobs = jobs or 1
    work = partial(_assess_home, assessor, inputs.events, events)
    series = (
        (name, load.column(name), inputs.temperature_of(name), load.step_slots(name))
        for name in homes
    )
    for rows in run_locally(work, series, jobs):
        if progress:
            progress(1)
        for row, doubt in rows:
            if remark and doubt:
                remark(row, doubt)
            yield row


def choose(inputs: Inputs, homes: list[str], ids: list[str]) -> tuple[list[str], list[Event]]:
    """The named homes and events. With no name, all of them."""
    known = [event.id for event in inputs.events]
    for id in ids:
        if id not in known:
            raise InputError(f"--event: there is no event {id!r}; choose one of {listed(known)}")
    for name in homes:
        inputs.load.index(name)
    events = [event for event in inputs.events if not ids or event.id in ids]
    return list(dict.fromkeys(homes or inputs.load.names)), events


def result_row(home: str, event: str, figures: Figures) -> ResultRow:
    energies_wh = {name: getattr(figures, name) for name in ENERGIES}
    return ResultRow(
        home=home,
        event=event,
        status=figures.status,
        preheat_wh=figures.preheat_wh,
        rebound_found=figures.rebound_found,
        **energies_wh,
    )


def _assess_home(
    assessor: Assessor,
    sent: Sequence[Event],
    events: Sequence[Event],
    series: tuple[str, Floats, Floats | None, int],
) -> list[tuple[ResultRow, str | None]]:
    name, load_w, outdoor_c, step_slots = series
    own = [event for event in sent if is_for(event, name)]
    if len(own) < len(sent):
        assessor = assessor.with_events(own)
    home, method = assessor.prepare(load_w, outdoor_c, step_slots)
    rows = []
    for event in events:
        if is_for(event, name):
            figures = assess(home, method, event)
            row = result_row(name, event.id, figures)
            if SPLIT_READING in quality_flags(home, event, figures):
                row = replace(row, splits_reading=True)
            rows.append((row, _doubt(figures, method.settings)))
    return rows


def _doubt(figures: Figures, settings: Settings) -> str | None:
    adjustment = figures.adjustment
    if settings.adjust == "none" or figures.baseline_wh is None:
        return None
    if adjustment.actual_sum_w is None:
        return adjustment.outcome
    return "implausible" if adjustment.implausible else None
