"""`flexmeter forecast`: what the fleet will use, and can shed, in a coming window."""

from typing import Annotated

import typer

from flexmeter_host.cli.options import (
    Holidays,
    InputFlags,
    Jobs,
    Load,
    Output,
    PreheatSlots,
    option_groups,
)
from flexmeter_host.cli.outputs import check_outputs
from flexmeter_host.output.formats import note

app = typer.Typer()


@app.command()
@option_groups
def forecast(
    load: Load,
    files: InputFlags,
    holidays: Holidays = None,
    preheat_slots: PreheatSlots = None,
    shed_pct: Annotated[
        float | None,
        typer.Option(min=0, max=100, metavar="PCT", help="To assume until events have shown it."),
    ] = None,
    block_minutes: Annotated[
        int, typer.Option(min=15, max=1440, metavar="N", help="The homes' longest block.")
    ] = 120,
    output: Output = None,
    jobs: Jobs = None,
) -> None:
    """Forecast each home's and the fleet's load, what can be shed, firm figures and the rebound.

    It takes the events that start after LOAD ends. A firm figure is reached nine times in ten.
    """
    from flexmeter_host.calendars import make_calendar
    from flexmeter_host.engine.methods import checked_settings
    from flexmeter_host.forecast.from_files import AHEAD_SLOTS, Assumptions, forecast_inputs
    from flexmeter_host.forecast.table import FORECAST_COLUMNS, forecast_remarks, forecast_rows
    from flexmeter_host.output.writers import write_rows

    check_outputs([output], [load, files.events, files.temperature])
    settings = checked_settings({"method": "thermal", "preheat_slots": preheat_slots})
    calendar = make_calendar(files.zone_name(), holidays)
    inputs = files.read(load, need_events=True, ahead_slots=AHEAD_SLOTS)
    assumed = Assumptions(shed_pct=shed_pct, block_minutes=block_minutes)
    outlooks = forecast_inputs(inputs, calendar, settings, assumed, note, jobs)
    write_rows(output, FORECAST_COLUMNS, forecast_rows(outlooks))
    for remark in forecast_remarks(outlooks):
        note(remark)
