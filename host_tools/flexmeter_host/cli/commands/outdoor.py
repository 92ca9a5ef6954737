"""`flexmeter outdoor`: the temperature for homes that have no sensor."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from flexmeter_host.cli.options import Output, ReaderFlags, option_groups
from flexmeter_host.cli.server_options import DatabaseFlags, Group, assess_meters, show, stamp
from flexmeter_host.errors import InputError
from flexmeter_host.output.formats import note

app = typer.Typer(
    name="outdoor", no_args_is_help=True, help="The temperature for homes that have no sensor."
)


@app.command()
@option_groups
def post(
    file: Annotated[Path, typer.Argument(help="Outdoor temperature, measured or forecast.")],
    server: DatabaseFlags,
    reader: ReaderFlags,
    station: Annotated[
        str | None, typer.Option(metavar="NAME", help="The group that it is for. Else all homes.")
    ] = None,
) -> None:
    """Store a series. Gateways without a sensor are told its value for the present."""
    from flexmeter_host.aggregator.meters import stations
    from flexmeter_host.files.temperature import read_temperature

    options = reader.read_options()
    table = read_temperature(file, replace(options, tz=options.tz or server.settings.timezone))
    with server.open() as db:
        try:
            posted = stations.post(db, table, station)
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
        for text in posted.notes:
            note(f"{file}: {text}")
        print(f"temperatures: {posted.new} new, {posted.corrected} corrected")
        print(f"until: {stamp(posted.until_s)}")
        assess_meters(db)


@app.command("list")
@option_groups
def list_outdoor(server: DatabaseFlags, group: Group = None, output: Output = None) -> None:
    """Say where each gateway gets its temperature now. Those without any come first."""
    from flexmeter_host.aggregator.results import outdoor

    with server.open() as db:
        found = outdoor.find(db, group=group)
    rows = (
        (o.home, o.source, o.name, None if o.outdoor_cc is None else f"{o.outdoor_cc / 100:.2f}")
        for o in found
    )
    show(("home", "source", "name", "outdoor_c"), rows, output)
