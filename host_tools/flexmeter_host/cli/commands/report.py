"""`flexmeter report`: a season's evaluation, for the grid operator."""

import sys
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flexmeter_host.cli.fleet import FleetFlags
from flexmeter_host.cli.options import Adjust, Jobs, RuleFlags, option_groups, optional_file
from flexmeter_host.cli.outputs import check_outputs
from flexmeter_host.cli.server_options import assess_meters
from flexmeter_host.errors import InputError
from flexmeter_host.output.formats import note

if TYPE_CHECKING:
    from flexmeter_host.files import Table
    from flexmeter_host.studies.evaluation.season import Season

app = typer.Typer()


@dataclass(frozen=True, kw_only=True)
class BaselineFlags(RuleFlags):
    """The rule for a load file. The database has its own."""

    method: Annotated[
        str | None,
        typer.Option(metavar="M", help="As in `flexmeter baseline`.", show_default="mid4of6"),
    ] = None
    adjust: Adjust = None
    rested_by_lot: Annotated[
        bool,
        typer.Option("--rested-by-lot", help="A lot chose the homes that each event leaves out."),
    ] = False


@app.command()
@option_groups
def report(
    source: FleetFlags,
    rule: BaselineFlags,
    output: Annotated[
        Path, typer.Option("--output", "--html", metavar="FILE", help="The page to write.")
    ] = Path("report.html"),
    xlsx: Annotated[Path | None, optional_file("Its tables; by default named as the page.")] = None,
    compare: Annotated[
        list[str] | None,
        typer.Option(metavar="M", help="Compare with this method only. May be repeated."),
    ] = None,
    title: Annotated[str | None, typer.Option(metavar="TEXT", help="The page's title.")] = None,
    jobs: Jobs = None,
) -> None:
    """Evaluate a season as one page that prints, with its tables as xlsx.

    It reads LOAD and --events, or else the database. --from and --until choose the events.
    """
    from flexmeter_host.studies.evaluation import page

    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"{output}: the page's name must end in .html; name the tables with --xlsx"
        )
    xlsx = xlsx or output.with_suffix(".xlsx")
    if xlsx.suffix.lower() != ".xlsx":
        raise InputError(f"{xlsx}: the tables' name must end in .xlsx")
    check_outputs([output, xlsx], [source.load, source.events, source.temperature, source.controls])
    page.check_compared(compare or ())
    season = _from_files(source, rule, jobs) if source.load else _from_database(source, rule, jobs)
    found = page.evaluate(season, title=title or page.TITLE, compare=compare or (), jobs=jobs)
    found.write_workbook(xlsx)
    output.write_text(found.document().html(), encoding="utf-8")
    sys.stdout.write(found.in_short().text())
    note(f"wrote {output} and {xlsx}")


def _from_files(source: FleetFlags, rule: BaselineFlags, jobs: int | None) -> "Season":
    from flexmeter_host.files.targets import read_targets_kw
    from flexmeter_host.parallel import progress_on_stderr
    from flexmeter_host.studies.evaluation.from_files import season_of_files

    settings, period = rule.settings(), source.period()
    targets_kw = read_targets_kw(source.events, source.read_options()) if source.events else {}
    fleet = replace(source, since=None, until=None).fleet(rule.holidays, need_events=True)
    with progress_on_stderr("Baselines", len(fleet.load.names)) as progress:
        return season_of_files(
            fleet,
            settings,
            timezone=source.zone_name(),
            holidays=rule.holidays,
            targets_w={event: 1000 * kw for event, kw in targets_kw.items()},
            jobs=jobs,
            progress=progress,
            rested_by_lot=rule.rested_by_lot,
            **period,
        )


def _from_database(source: FleetFlags, rule: BaselineFlags, jobs: int | None) -> "Season":
    from flexmeter_host.aggregator.meters.listing import programme_zone
    from flexmeter_host.studies.evaluation.from_database import season_of_database

    for_files = rule.given | {
        key: vars(source)[key] for key in ("events", "column", "control", "controls")
    }
    for_files["rested_by_lot"] = rule.rested_by_lot
    if given := [
        k for k, value in for_files.items() if value not in (None, []) and value is not False
    ]:
        raise InputError(
            f"--{given[0].replace('_', '-')} goes with a load file. From the database, the figures "
            "are those that the programme has settled on; --compare sets other methods beside them"
        )
    try:
        opened = source.open()
    except InputError as error:
        raise InputError(f"no LOAD was given, so the database is read: {error}") from None
    with opened as db:
        source = replace(source, tz=source.tz or programme_zone(db))
        source = replace(source, tz=source.zone_name())
        outdoor = _one_temperature(source)
        assess_meters(db, jobs)
        return season_of_database(
            db,
            timezone=source.tz,
            holidays=rule.holidays,
            outdoor=outdoor,
            group=source.group,
            **source.period(),
        )


def _one_temperature(source: FleetFlags) -> "Table | None":
    from flexmeter_host.files import read_temperature

    if source.temperature is None:
        return None
    table = read_temperature(source.temperature, source.read_options())
    if len(table.names) > 1:
        raise InputError(
            f"{source.temperature}: with the database it is one temperature for all homes; "
            "choose it with --temperature-column"
        )
    return replace(table, names=[""])
