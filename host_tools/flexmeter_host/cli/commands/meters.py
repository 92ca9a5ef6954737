"""`flexmeter meters`: homes with no gateway, whose readings come in files."""

import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from flexmeter_host.cli.options import Jobs, Output, ReaderFlags, Temperature, option_groups
from flexmeter_host.cli.server_options import (
    DatabaseFlags,
    Group,
    HomeIds,
    Limit,
    PeriodFlags,
    assess_meters,
    operator_name,
    show,
    stamp,
)
from flexmeter_host.errors import InputError
from flexmeter_host.output.formats import note

if TYPE_CHECKING:
    from flexmeter_host.aggregator.meters.loading import Loaded
    from flexmeter_host.aggregator.meters.plan import Choices

app = typer.Typer(
    name="meters", no_args_is_help=True, help="Load meter files for homes that have no gateway."
)


@dataclass(frozen=True, kw_only=True)
class LoadFlags:
    group: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Put the homes in it. May be repeated.")
    ] = None
    channel: Annotated[
        Literal["heat_pump", "house"] | None,
        typer.Option(help="What the meters measure. New homes have house."),
    ] = None
    station: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="Whose temperature these homes share, if not all homes'."
        ),
    ] = None
    joined: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="The homes have taken part in the events since then."),
    ] = None
    fill_only: Annotated[
        bool, typer.Option("--fill-only", help="Fill gaps, and correct no stored reading.")
    ] = False
    replace_gateways: Annotated[
        bool, typer.Option("--replace-gateways", help="These homes' gateways were taken out.")
    ] = False

    def choices(self, timezone: str) -> "Choices":
        from flexmeter_host.aggregator.meters.plan import Choices
        from flexmeter_host.files import parse_time

        return Choices(
            timezone=timezone,
            groups=tuple(self.group or ()),
            channel=self.channel,
            station=self.station,
            joined_s=None if self.joined is None else parse_time(self.joined, timezone),
            fill_only=self.fill_only,
            replace_gateways=self.replace_gateways,
        )


@app.command("load")
@option_groups
def load_file(
    flags: LoadFlags,
    server: DatabaseFlags,
    reader: ReaderFlags,
    file: Annotated[
        Path | None, typer.Argument(metavar="LOAD", help="Load of each home: CSV or a workbook.")
    ] = None,
    temperature: Temperature = None,
    home: Annotated[
        str | None, typer.Option(metavar="ID", help="Whose it is, where the file has one series.")
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Say what would change, and store nothing.")
    ] = False,
    jobs: Jobs = None,
) -> None:
    """Store readings, add the homes that are new, and make or correct their reports.

    Load files as days arrive, in any order. A reading that differs corrects the stored one.
    """
    from flexmeter_host.aggregator.meters import listing, loading, meter_file

    timezone = None
    if server.exists() or dry_run:
        with server.open() as db:
            timezone = listing.programme_zone(db)
    timezone = timezone or server.settings.timezone or reader.zone_name()
    choices, options = flags.choices(timezone), reader.read_options()
    options = replace(options, tz=options.tz or timezone)
    found = meter_file.read(file, temperature, options, int(time.time()), home)
    with server.open(create=True) as db:
        _say(loading.load(db, found, choices, who=operator_name(), dry_run=dry_run), dry_run)
        if not dry_run:
            made = assess_meters(db, jobs, quiet=True)
            print(f"reports: {made.new} new, {made.corrected} corrected")


@app.command("list")
@option_groups
def list_meters(
    server: DatabaseFlags, group: Group = None, limit: Limit = None, output: Output = None
) -> None:
    """List the homes that have had a file, those whose readings end soonest first."""
    from flexmeter_host.aggregator.meters import listing

    with server.open() as db:
        found = listing.find(db, group=group, limit=limit)
    rows = (
        (m.home, stamp(m.from_s), stamp(m.until_s), m.channel, m.station, m.retired, m.source)
        for m in found
    )
    show(("home", "from", "until", "channel", "station", "retired", "source"), rows, output)


@app.command()
@option_groups
def record(server: DatabaseFlags, limit: Limit = None, output: Output = None) -> None:
    """List who has loaded which file, and how many readings it changed. Newest first."""
    from flexmeter_host.aggregator.meters import listing

    with server.open() as db:
        found = listing.loads(db, limit=limit)
    rows = (
        (stamp(each.at_s), each.who, each.file, each.homes, stamp(each.from_s), stamp(each.until_s))
        + (each.new, each.corrected, each.removed)
        for each in found
    )
    header = "time", "who", "file", "homes", "from", "until", "new", "corrected", "removed"
    show(header, rows, output)


@app.command("readings")
@option_groups
def show_readings(
    home: Annotated[str, typer.Argument(help="A home that has had a meter file.")],
    server: PeriodFlags,
    output: Output = None,
) -> None:
    """Print a home's stored load and outdoor temperature."""
    from flexmeter.units import SLOT_S
    from flexmeter_host.aggregator.meters import listing
    from flexmeter_host.files import fixed

    with server.open() as db:
        start_s, load_w, outdoor_c = listing.stored(db, home, **server.period())
    rows = (
        (stamp(start_s + index * SLOT_S), fixed(power_w, 0), fixed(celsius, 2))
        for index, (power_w, celsius) in enumerate(zip(load_w, outdoor_c, strict=True))
    )
    show(("start", "power_w", "outdoor_c"), rows, output)


@app.command()
@option_groups
def forget(
    ids: HomeIds,
    server: PeriodFlags,
    every: Annotated[bool, typer.Option("--all", help="All of their readings.")] = False,
) -> None:
    """Take out readings that should not have been loaded. Their reports are corrected."""
    from flexmeter_host.aggregator.meters import loading

    if bool(period := server.period()) == every:
        raise InputError("give either --from and --until, or --all")
    with server.open() as db:
        print(f"readings removed: {loading.forget(db, ids, **period, who=operator_name())}")
        assess_meters(db)


@app.command()
@option_groups
def assess(server: DatabaseFlags, jobs: Jobs = None) -> None:
    """Make the reports that wait, as after a load that was stopped. A running server does too."""
    with server.open() as db:
        made = assess_meters(db, jobs, quiet=True)
    print(f"reports: {made.new} new, {made.corrected} corrected")


def _say(loaded: "Loaded", dry_run: bool) -> None:
    for text in loaded.notes:
        note(text)
    if dry_run:
        print("a dry run, so nothing is stored")
    if loaded.homes:
        print(f"homes: {loaded.homes}, of them {loaded.new_homes} new")
        changes = f"{loaded.new} new, {loaded.corrected} corrected"
        print(f"readings: {changes}, {loaded.unchanged} unchanged")
    new, corrected = loaded.new_temperatures, loaded.corrected_temperatures
    if new or corrected or not loaded.homes:
        print(f"temperatures: {new} new, {corrected} corrected")
