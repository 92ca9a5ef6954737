"""`flexmeter backtest`: which baseline method would have been right on these homes."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from flexmeter_host.cli.options import InputFlags, Load, RuleFlags, option_groups
from flexmeter_host.cli.outputs import check_outputs
from flexmeter_host.errors import InputError
from flexmeter_host.output.formats import note

app = typer.Typer()


@app.command()
@option_groups
def backtest(
    load: Load,
    files: InputFlags,
    rules: RuleFlags,
    hours: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FROM-TO",
            help="Local hours to score each day. May be repeated.",
            show_default="06:00-08:00 and 17:00-19:00",
        ),
    ] = None,
    placebo: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Score these made-up events, not daily --hours."),
    ] = None,
    method: Annotated[
        list[str] | None,
        typer.Option(metavar="M", help="Only this method, beside mid4of6. May be repeated."),
    ] = None,
    adjust: Annotated[
        list[str] | None,
        typer.Option(metavar="A", help="Only this adjustment, beside none. May be repeated."),
    ] = None,
    per: Annotated[
        Literal["event", "slot"], typer.Option(help="Print the scores of events or of slots.")
    ] = "event",
    output: Annotated[
        Path | None,
        typer.Option("--output", "--csv", metavar="FILE", help="Write every score: .csv or .xlsx."),
    ] = None,
    html: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a self-contained report with plots.")
    ] = None,
    jobs: Annotated[
        int | None, typer.Option(min=1, max=1024, metavar="N", help="Processes; default all cores.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
) -> None:
    """Score and rank every baseline method and adjustment on days without events.

    --events are real events: their days are left out. To score given windows, use --placebo.
    """
    from flexmeter.settings import ADJUSTMENTS
    from flexmeter_host.backtest import run, tables, windows
    from flexmeter_host.calendars import make_calendar
    from flexmeter_host.files import read_events
    from flexmeter_host.parallel import progress_on_stderr

    if hours and placebo:
        raise InputError("--hours and --placebo both choose the windows; give one of them")
    check_outputs([output, html], [load, files.events, files.temperature, placebo])
    for name in method or ():
        rules.settings(method=name)
    for form in adjust or ():
        RuleFlags().settings(adjust=form)
    for text in hours or ():
        windows.parse_hours(text)
    # Any sizes of rest days suit High X of Y; each method's own were checked above.
    settings = rules.settings(method="high5of10")
    calendar = make_calendar(files.zone_name(), rules.holidays)
    inputs = files.read(load)
    placebos = read_events(placebo, files.read_options()) if placebo else None
    with progress_on_stderr("Backtest", len(inputs.load.names)) as progress:
        results = run.backtest(
            inputs,
            calendar,
            settings,
            methods=method or (),
            adjustments=adjust or ADJUSTMENTS,
            hours=hours or windows.DEFAULT_HOURS,
            placebos=placebos,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
        )
    if placebos and (dropped := len(placebos) - len(results.windows.starts_s)):
        note(f"{placebo}: left out {dropped} outside the data or near events")
    if output:
        tables.write_scores(results, output)
    if html:
        from flexmeter_host.backtest.page import report_page

        html.write_text(report_page(results), encoding="utf-8")
    sys.stdout.write(tables.summary(results, per).text())
