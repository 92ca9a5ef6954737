"""`flexmeter baseline`: the figures of every home and event, or the explanation of one."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from flexmeter_host.cli.options import (
    InputFlags,
    Jobs,
    Load,
    MethodFlags,
    Output,
    option_groups,
    optional_file,
)
from flexmeter_host.cli.outputs import check_outputs
from flexmeter_host.errors import InputError
from flexmeter_host.output.formats import note

app = typer.Typer()


@app.command()
@option_groups
def baseline(
    load: Load,
    files: InputFlags,
    method: MethodFlags,
    home: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this home. May be repeated.")
    ] = None,
    event: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Only this event. May be repeated.")
    ] = None,
    explain: Annotated[
        bool, typer.Option("--explain", help="Explain one home's figures for one event.")
    ] = False,
    plot: Annotated[
        Path | None, optional_file("Write the explanation as .html, or its plot as .png.")
    ] = None,
    output: Output = None,
    jobs: Jobs = None,
) -> None:
    """Print the baseline, reduction, 90% range and rebound of every home and event."""
    from flexmeter_host.baseline.preheating import preheating_warnings
    from flexmeter_host.baseline.results import assess_homes, choose
    from flexmeter_host.calendars import make_calendar
    from flexmeter_host.output.reasons import remarks
    from flexmeter_host.output.writers import ResultRow, write_results
    from flexmeter_host.parallel import progress_on_stderr

    check_outputs([output, plot], [load, files.events, files.temperature])
    settings, calendar = method.settings(), make_calendar(files.zone_name(), method.holidays)
    inputs = files.read(load, need_events=True)
    homes, events = choose(inputs, home or [], event or [])
    for warning in preheating_warnings(inputs, calendar, settings, homes, events):
        note(warning)
    if explain or plot:
        from flexmeter_host.baseline.case import Case
        from flexmeter_host.baseline.explain import explain as in_words

        _insist_on_one("--home", homes)
        _insist_on_one("--event", [each.id for each in events])
        case = Case(inputs, calendar, settings, homes[0], events[0])
        if plot:
            from flexmeter_host.baseline.explain_plot import write_explanation

            write_explanation(case, plot)
        sys.stdout.write(in_words(case).text())
        if output is None:
            return
    doubts: list[tuple[ResultRow, str]] = []
    with progress_on_stderr("Baselines", len(homes)) as progress:
        found = assess_homes(
            inputs,
            calendar,
            settings,
            homes=homes,
            events=events,
            jobs=jobs,
            progress=progress,
            remark=lambda *doubt: doubts.append(doubt),
        )
        rows = list(found)
    write_results(rows, output, preheat=settings.preheat_slots > 0)
    for remark in remarks(rows, doubts):
        note(remark)


def _insist_on_one(flag: str, names: list[str]) -> None:
    from flexmeter_host.files.table import listed

    if len(names) != 1:
        raise InputError(f"--explain shows one home and event; give {flag} one of {listed(names)}")
