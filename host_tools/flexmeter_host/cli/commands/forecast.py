"""`flexmeter forecast`: what the fleet will use, and can shed, in a coming window."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flexmeter_host.cli.options import (
    Holidays,
    InputFlags,
    Jobs,
    Output,
    PreheatSlots,
    option_groups,
)
from flexmeter_host.cli.outputs import check_outputs
from flexmeter_host.cli.server_options import DatabaseFlags, ServerFlags
from flexmeter_host.errors import InputError
from flexmeter_host.output.formats import note

if TYPE_CHECKING:
    from flexmeter_host.forecast.outlook import Outlook

app = typer.Typer()


def _of_server(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="From the database")


@dataclass(frozen=True, kw_only=True)
class WindowFlags(DatabaseFlags):
    """What to forecast, where there is no LOAD."""

    start: Annotated[str | None, _of_server("TIME", "The window's start.")] = None
    end: Annotated[str | None, _of_server("TIME", "Its end.")] = None
    event: Annotated[str | None, _of_server("ID", "Or this event's hours and homes.")] = None
    group: Annotated[str | None, _of_server("NAME", "Only this group.")] = None
    wait_s: Annotated[int, _of_server("N", "For gateways' offers, while the server runs.")] = 150


@app.command()
@option_groups
def forecast(
    files: InputFlags,
    server: WindowFlags,
    load: Annotated[
        Path | None,
        typer.Argument(metavar="[LOAD]", help="Load of each home. Without it, the database."),
    ] = None,
    holidays: Holidays = None,
    preheat_slots: PreheatSlots = None,
    shed_pct: Annotated[
        float | None,
        typer.Option(min=0, max=100, metavar="PCT", help="To assume until events have shown it."),
    ] = None,
    block_minutes: Annotated[
        int | None,
        typer.Option(min=15, max=1440, metavar="N", help="The longest block.", show_default="120"),
    ] = None,
    output: Output = None,
    jobs: Jobs = None,
) -> None:
    """Forecast each home's and the fleet's load, what can be shed, firm figures and the rebound.

    With LOAD, for the events after its end. A firm figure is reached nine times in ten.
    """
    from flexmeter_host.calendars import make_calendar
    from flexmeter_host.engine.methods import checked_settings
    from flexmeter_host.forecast.from_files import AHEAD_SLOTS, Assumptions, forecast_inputs
    from flexmeter_host.forecast.table import FORECAST_COLUMNS, forecast_remarks, forecast_rows
    from flexmeter_host.output.writers import write_rows

    check_outputs([output], [load, files.events, files.temperature])
    if load is None:
        if files.events or holidays or preheat_slots is not None or block_minutes:
            flags = "--events, --holidays, --preheat-slots and --block-minutes"
            raise InputError(f"{flags} go with LOAD; the database knows its own")
        outlooks = [_from_database(server, files, shed_pct)]
    else:
        if server.start or server.end or server.event or server.group:
            raise InputError("--start, --end, --event and --group are for the database; drop LOAD")
        settings = checked_settings({"method": "thermal", "preheat_slots": preheat_slots})
        calendar = make_calendar(files.zone_name(), holidays)
        inputs = files.read(load, need_events=True, ahead_slots=AHEAD_SLOTS)
        minutes = block_minutes or Assumptions.block_minutes
        assumed = Assumptions(shed_pct=shed_pct, block_minutes=minutes)
        outlooks = forecast_inputs(inputs, calendar, settings, assumed, note, jobs)
    write_rows(output, FORECAST_COLUMNS, forecast_rows(outlooks))
    for remark in forecast_remarks(outlooks):
        note(remark)


def _from_database(flags: WindowFlags, files: InputFlags, shed_pct: float | None) -> "Outlook":
    from flexmeter_host.aggregator.forecasts import fleet, offers, open_meteo, weather
    from flexmeter_host.aggregator.readings import USUAL_STATION

    if [bool(flags.start), bool(flags.end)] != [not flags.event] * 2:
        raise InputError(
            "give LOAD and --events; or for the database --start and --end, or --event"
        )
    server = ServerFlags(config=flags.config, database=flags.database, tz=files.tz)
    with server.open() as db:
        if flags.event:
            window = fleet.window_of(db, flags.event)
        else:
            window = fleet.free_window(*(server.time_s(str(at)) for at in (flags.start, flags.end)))
        fleet.obstacles(db, window, flags.group)  # refuses a bad window before anything is stored
        if files.temperature:
            options = replace(files.read_options(), tz=files.tz or server.settings.timezone)
            weather.store_file(db, flags.group or USUAL_STATION, files.temperature, options)
        elif source := server.settings.open_meteo:
            for problem in open_meteo.renew(db, source):
                note(problem)
        fleet.ask(db, window, flags.group)
        if awaited := offers.wait_for(db, window, flags.wait_s, note):
            note(f"{awaited} gateways have not answered; run this again to take their offers in")
        share = None if shed_pct is None else shed_pct / 100
        return fleet.outlook(db, window, flags.group, assumed_share=share)
