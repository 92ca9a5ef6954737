"""The options and the printing that the aggregator's commands share."""

import getpass
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flexmeter_host.cli.options import Tz
from flexmeter_host.errors import InputError
from flexmeter_host.output.formats import cell_text, iso_stamp, note

if TYPE_CHECKING:
    from flexmeter_host.aggregator.config import ServerConfig
    from flexmeter_host.aggregator.database import Database
    from flexmeter_host.aggregator.meters.assessing import Assessed

EventId = Annotated[str, typer.Argument(metavar="EVENT", help="The event's id.")]
HomeIds = Annotated[list[str], typer.Argument(metavar="HOME...", help="Ids of homes.")]
Group = Annotated[str | None, typer.Option(metavar="NAME", help="Only this group's homes.")]
Limit = Annotated[int | None, typer.Option(min=0, metavar="N", help="Only the first N rows.")]


@dataclass(frozen=True, kw_only=True)
class DatabaseFlags:
    """Where the aggregator keeps its data."""

    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", envvar="FLEXMETER_CONFIG", help="The server's configuration."),
    ] = None
    database: Annotated[
        str | None,
        typer.Option(
            metavar="FILE|URL",
            envvar="FLEXMETER_DATABASE",
            help="An SQLite file or a postgresql:// URL, in place of the configuration's or "
            "flexmeter.db.",
        ),
    ] = None

    @cached_property
    def settings(self) -> "ServerConfig":
        from flexmeter_host.aggregator.config import load_config

        return load_config(self.config, self.database)

    def exists(self) -> bool:
        location = self.settings.database
        return "://" in location or Path(location).expanduser().exists()

    def open(self, create: bool = False) -> "Database":
        """Without `create`, a mistyped path is an error and not an empty programme."""
        from flexmeter_host.aggregator.database import Database

        location = self.settings.database
        if not create and not self.exists():
            raise InputError(
                f"{location}: there is no such database; name it with --database or --config, "
                "or start one with `flexmeter homes add`"
            )
        return Database(location)


@dataclass(frozen=True, kw_only=True)
class ServerFlags(DatabaseFlags):
    """With the zone in which times are typed."""

    tz: Tz = None

    def zone_name(self) -> str:
        from flexmeter_host.calendars import zone_info

        if name := self.tz or self.settings.timezone:
            return zone_info(name).key
        raise InputError(
            "give the programme's time zone: --tz Europe/Prague, or timezone in the configuration"
        )

    def time_s(self, text: str) -> int:
        from datetime import datetime

        from flexmeter_host.files import parse_time

        try:
            has_offset = datetime.fromisoformat(text.strip()).tzinfo is not None
        except ValueError:
            has_offset = False
        return parse_time(text, "UTC" if has_offset else self.zone_name())


@dataclass(frozen=True, kw_only=True)
class PeriodFlags(ServerFlags):
    """With a stretch of time."""

    since: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="From this date or time on.")
    ] = None
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="Up to this date or time, exclusive.")
    ] = None

    def period(self) -> dict[str, Any]:
        """`from_s` and `until_s`, where given."""
        given = {"from_s": self.since, "until_s": self.until}
        period = {key: self.time_s(text) for key, text in given.items() if text is not None}
        if len(period) == 2 and period["from_s"] >= period["until_s"]:
            raise InputError("--until must be after --from: it is the first moment left out")
        return period


def show(
    header: Sequence[str], rows: Iterable[Sequence[object]], output: Path | None = None
) -> None:
    """Aligned columns on a terminal, and CSV anywhere else."""
    from flexmeter_host.output.document import Document, Rows, printable
    from flexmeter_host.output.writers import write_rows

    cells = [[cell_text(c) if isinstance(c, bool) else c for c in row] for row in rows]
    # CSV can reach a terminal too, through a pager.
    cells = [[printable(c) if isinstance(c, str) else c for c in row] for row in cells]
    if output or not sys.stdout.isatty():
        write_rows(output, header, cells)
    else:
        print(Document("", [Rows(header, cells)]).text().strip("\n"))


def operator_name() -> str:
    """Who runs this command, for the record."""
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return "command line"


def assess_meters(db: "Database", jobs: int | None = None, quiet: bool = False) -> "Assessed":
    """Makes the reports from meter files that wait, since no server may be running."""
    from flexmeter_host.aggregator.meters import assessing

    def tell(done: int, total: int) -> None:
        if done < total:
            note(f"Reports from meter files: {done} of {total}")

    made = assessing.catch_up(db, jobs=jobs, progress=tell)
    if (made.new or made.corrected) and not quiet:
        note(f"reports from meter files: {made.new} new, {made.corrected} corrected")
    return made


def stamp(time_s: int | None) -> str | None:
    return None if time_s is None else iso_stamp(time_s)


def warn(db: "Database", event: str | None = None) -> None:
    """Notes the unconfirmed changes and the overlaps of one event, or of all."""
    from flexmeter_host.aggregator.programme import clashes
    from flexmeter_host.aggregator.results import receipts
    from flexmeter_host.output.formats import note

    for unheard in receipts.unheard(db):
        if event in (None, unheard.event):
            note(str(unheard))
    for clash in clashes.find(db):
        if event in (None, clash.event, *clash.others):
            note(str(clash))
