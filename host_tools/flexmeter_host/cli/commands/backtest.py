"""`flexmeter backtest`: which baseline method would have been right on these homes."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from flexmeter_host.cli.options import (
    PRESETS_HELP,
    InputFlags,
    Jobs,
    Load,
    RuleFlags,
    option_groups,
    optional_file,
)
from flexmeter_host.cli.outputs import check_outputs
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
        Path | None, optional_file("Score these made-up events, not daily --hours.")
    ] = None,
    method: Annotated[
        list[str] | None,
        typer.Option(
            metavar="M", help=f"Only this method, beside mid4of6. May be repeated. {PRESETS_HELP}"
        ),
    ] = None,
    adjust: Annotated[
        list[str] | None,
        typer.Option(metavar="A", help="Only this adjustment, beside none. May be repeated."),
    ] = None,
    per: Annotated[
        Literal["event", "slot"], typer.Option(help="Print the scores of events or of slots.")
    ] = "event",
    forecast: Annotated[
        bool, typer.Option("--forecast", help="Also score the fleet's day-ahead forecast.")
    ] = False,
    output: Annotated[
        Path | None,
        typer.Option("--output", "--csv", metavar="FILE", help="Write every score: .csv or .xlsx."),
    ] = None,
    html: Annotated[Path | None, optional_file("Write a self-contained report with plots.")] = None,
    jobs: Jobs = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
) -> None:
    """Score and rank every baseline method and adjustment on days without events.

    --events are real events: their days are left out. To score given windows, use --placebo.
    """
    from flexmeter_host.backtest import run, tables
    from flexmeter_host.calendars import make_calendar
    from flexmeter_host.files import read_events
    from flexmeter_host.output.notices import day_count_notices
    from flexmeter_host.output.writers import write_rows
    from flexmeter_host.parallel import progress_on_stderr

    choices = run.checked_choices(
        rules.given, method or [], adjust or [], hours or [], placebo is not None
    )
    check_outputs([output, html], [load, files.events, files.temperature, placebo])
    calendar = make_calendar(files.zone_name(), rules.holidays)
    inputs = files.read(load)
    placebos = read_events(placebo, files.read_options()) if placebo else None
    with progress_on_stderr("Backtest", len(inputs.load.names)) as progress:
        results = run.backtest(
            inputs,
            calendar,
            placebos=placebos,
            forecast=forecast,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
            **choices,
        )
    notices = day_count_notices(each.method for each in results.ranking)
    for remark in (*notices, *tables.dropped_placebos(results, placebos, placebo)):
        note(remark)
    if output:
        write_rows(output, *tables.score_table(results))
    if html:
        from flexmeter_host.backtest.page import report_page

        html.write_text(report_page(results), encoding="utf-8")
    sys.stdout.write(tables.summary(results, per).text())
