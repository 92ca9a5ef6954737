"""The commands under `flexmeter fleet`: each module has an `app`. Here is what they share.

@app.command()
@option_groups
def study(source: FleetFlags, out: ReportFlags, holidays: Holidays = None, seed: Seed = 0) -> None:
    out.show(report_of(source.fleet(holidays), seed))
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flexmeter_host.cli.options import InputFlags, Output, optional_file
from flexmeter_host.cli.outputs import check_outputs
from flexmeter_host.cli.server_options import Group, PeriodFlags, show
from flexmeter_host.errors import InputError
from flexmeter_host.output import plots
from flexmeter_host.output.formats import note

if TYPE_CHECKING:
    from flexmeter_host.studies import Fleet, Report

Seed = Annotated[
    int, typer.Option(min=0, max=2**32 - 1, metavar="N", help="The same seed repeats a result.")
]


@dataclass(frozen=True, kw_only=True)
class FleetFlags(InputFlags, PeriodFlags):
    """Where a study's homes come from: LOAD and its files, or else the database."""

    load: Annotated[
        Path | None,
        typer.Argument(
            metavar="LOAD", help="Load of each home. Without it, the database's shared intervals."
        ),
    ] = None
    group: Group = None
    control: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A home of the control group. May be repeated."),
    ] = None
    controls: Annotated[Path | None, optional_file("The control group: a column home.")] = None

    def zone_name(self) -> str:
        return InputFlags.zone_name(self) if self.load else PeriodFlags.zone_name(self)

    def fleet(self, holidays: str | None = None, need_events: bool = False) -> "Fleet":
        from flexmeter_host.files import read_rows

        names = list(self.control or ())
        if self.controls:
            rows = read_rows(self.controls, self.read_options(), ("home",))
            names += [row.text("home") for row in rows]
        fleet = self._from_files(self.load, holidays) if self.load else self._stored(holidays)
        if need_events and not fleet.events:
            cure = "give them with --events" if self.load else "see `flexmeter events list`"
            raise InputError(f"there are no events for these homes and this time; {cure}")
        return fleet.with_controls(names)

    def _from_files(self, load: Path, holidays: str | None) -> "Fleet":
        from flexmeter_host.studies import read_fleet

        if self.group is not None:
            raise InputError("--group is for the database; choose a file's homes with --column")
        period, files = self.period(), (self.events, self.temperature)
        options = self.read_options()
        fleet = read_fleet(load, self.zone_name(), *files, holidays=holidays, options=options)
        return fleet.between(**period)

    def _stored(self, holidays: str | None) -> "Fleet":
        from flexmeter_host.calendars import make_calendar
        from flexmeter_host.files import read_temperature
        from flexmeter_host.studies.stored import read_database

        if self.events or self.column:
            raise InputError("--events and --column go with a load file; give LOAD too")
        try:
            opened = self.open()
        except InputError as error:
            raise InputError(f"no LOAD was given, so the database is read: {error}") from None
        with opened as db:
            calendar = make_calendar(self.zone_name(), holidays)
            fleet = read_database(db, calendar, group=self.group, **self.period())
        load = fleet.load
        note(f"database: {len(load.names)} homes share intervals; {len(fleet.events)} events")
        if self.temperature is None:
            return fleet
        table = read_temperature(
            self.temperature, replace(self.read_options(), tz=self.zone_name())
        )
        table = table.window(load.start_s, load.slots)
        return replace(fleet, inputs=replace(fleet.inputs, temperature=table))


@dataclass(frozen=True, kw_only=True)
class ReportFlags:
    """Where a study's results go."""

    output: Output = None
    plot: Annotated[
        Path | None, optional_file("Write a page as .html, or its plot as .png, .svg, .pdf.")
    ] = None

    def __post_init__(self) -> None:
        check_outputs([self.output, self.plot])
        if self.plot:
            plots.check_name(self.plot)

    def show(self, report: "Report", always_csv: bool = False) -> None:
        """The table goes to standard output, aligned on a terminal, and the findings to stderr."""
        from flexmeter_host.output.writers import write_rows

        if always_csv:
            write_rows(self.output, report.header, report.rows)
        else:
            show(report.header, report.rows, self.output)
        for finding in report.findings:
            note(finding)
        if self.plot:
            report.write_plot(self.plot)
