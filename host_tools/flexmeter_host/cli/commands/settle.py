"""`flexmeter settle`: statements and the programme's total for a period."""

import calendar
import re
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from flexmeter_host.cli.options import Output, TimeFlags, option_groups
from flexmeter_host.cli.server_options import DatabaseFlags, ServerFlags, show
from flexmeter_host.errors import InputError
from flexmeter_host.output.formats import note

if TYPE_CHECKING:
    from flexmeter_host.settlement.records import Period, Settlement
    from flexmeter_host.settlement.terms import Terms

settle_app = typer.Typer(no_args_is_help=True, help="Work out what each home is owed.")
app = typer.Typer()
app.add_typer(settle_app, name="settle")

_FIRST_WORD_S, _WORDS_APART_S = 2, 5


def _reading(text: str, metavar: str | None = None) -> object:
    return typer.Option(
        help=text, metavar=metavar, case_sensitive=False, rich_help_panel="Reading files"
    )


@dataclass(frozen=True, kw_only=True)
class TermsFlags(TimeFlags):
    first: Annotated[
        str, typer.Argument(metavar="FIRST", help="A month (2024-01) or a day (2024-01-08).")
    ]
    last: Annotated[
        str | None, typer.Argument(metavar="[LAST]", help="The last one, inclusive, if not FIRST.")
    ] = None
    tariff: Annotated[Path, typer.Option(metavar="FILE", help="The tariff, as JSON.")]
    prices: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Prices by time, for an hourly tariff.")
    ] = None
    unit: Annotated[
        str | None, _reading("MWh, kWh or ct/kWh, where the prices' header names none.", "UNIT")
    ] = None
    column: Annotated[list[str] | None, _reading("The column of prices.", "NAME")] = None
    stamps: Annotated[
        Literal["start", "end"] | None, _reading("Which end of its interval a stamp marks.")
    ] = None
    step_minutes: Annotated[
        int | None, _reading("How long a price holds, where the stamps cannot tell.", "N")
    ] = None
    repeated_hour: Annotated[
        Literal["in-order", "missing"] | None,
        _reading("For unsorted local stamps in the hour that the clock shows twice."),
    ] = None
    skip_bad: Annotated[bool, _reading("Take unreadable and conflicting prices as missing.")] = (
        False
    )

    def terms(self, server: DatabaseFlags) -> "Terms":
        from dataclasses import replace

        from flexmeter_host.settlement.price_file import read_prices
        from flexmeter_host.settlement.tariff_file import read_tariff
        from flexmeter_host.settlement.terms import Terms

        days = _days(self.first)[0], _days(self.last or self.first)[1]
        tz = ServerFlags(config=server.config, tz=self.tz).zone_name()
        tariff = read_tariff(self.tariff, self.encoding)
        options = replace(self.read_options(), tz=tz)
        return Terms(*days, tz, tariff, read_prices(self.prices, options) if self.prices else None)


@dataclass(frozen=True, kw_only=True)
class TableFlags:
    table: Annotated[
        Literal["summary", "events", "statements", "lines", "prices"] | None,
        typer.Option(
            case_sensitive=False,
            help="By default statements; lines with --home; all of them in an .xlsx.",
        ),
    ] = None
    home: Annotated[str | None, typer.Option(metavar="ID", help="Only this home.")] = None
    output: Output = None

    def tables(self) -> list[str]:
        if self.table is None and self.output and self.output.suffix.lower() == ".xlsx":
            return ["statements", "lines"] if self.home else []
        return [self.table or ("lines" if self.home else "statements")]

    def write(self, settlement: "Settlement") -> None:
        from flexmeter_host.settlement import export

        tables = self.tables()
        if self.output or not sys.stdout.isatty():
            export.write(settlement, self.output, *tables)
        else:
            rows = export.rows_of(settlement, tables[0])
            show(next(rows), rows)
        if self.home:
            total = next((each.total for each in settlement.statements), None)
            owed = "no events" if total is None else f"{total} {settlement.period.currency}"
            note(f"{self.home}: {owed}")
        _say(settlement.period)


@settle_app.command()
@option_groups
def preview(flags: TermsFlags, server: DatabaseFlags, out: TableFlags) -> None:
    """Show what closing the period would store. It changes nothing."""
    from flexmeter_host.settlement import periods

    terms = flags.terms(server)
    with server.open() as db:
        with_lines = out.tables() in ([], ["lines"])
        out.write(periods.preview(db, terms, out.home, with_lines, progress=_progress()))
        if fixed := periods.fixed_by(db, terms):
            note(fixed)


@settle_app.command()
@option_groups
def close(
    flags: TermsFlags,
    server: DatabaseFlags,
    expect_total: Annotated[
        str | None,
        typer.Option(metavar="AMOUNT", help="Close only if the total is still the preview's."),
    ] = None,
) -> None:
    """Close the period, for good. Reports that come later are settled in the next."""
    from flexmeter_host.settlement import export, periods

    if expect_total is not None and not re.fullmatch(
        r"-?[0-9]{1,28}([.,][0-9]{1,6})?", expect_total
    ):
        raise InputError("--expect-total must be the preview's total, such as 1234.50")
    expected = None if expect_total is None else Decimal(expect_total.replace(",", "."))
    terms = flags.terms(server)
    with server.open() as db:
        if fixed := periods.fixed_by(db, terms):
            note(fixed)
            if expected is None and sys.stdin.isatty():
                typer.confirm("Close it?", abort=True, err=True)
        period = periods.close(db, terms, expected, progress=_progress())
    _say(period)  # First, so that it is known to be closed even if standard output fails.
    rows = export.summary_rows([period])
    show(next(rows), rows)
    note(f"for its statements: flexmeter settle show {period.id} --output statements.xlsx")


@settle_app.command("show")
@option_groups
def show_period(
    period: Annotated[str, typer.Argument(help="Its first day, or the month that it starts.")],
    server: DatabaseFlags,
    out: TableFlags,
) -> None:
    """Print or export a closed period."""
    from flexmeter_host.settlement import closed

    with server.open() as db:
        out.write(closed.load(db, _days(period)[0].isoformat(), out.home))


@settle_app.command("list")
@option_groups
def list_periods(
    server: DatabaseFlags,
    home: Annotated[
        str | None, typer.Option(metavar="ID", help="This home's statement of each instead.")
    ] = None,
    output: Output = None,
) -> None:
    """List the closed periods with their totals."""
    from flexmeter_host.settlement import closed, export

    with server.open() as db:
        if home is None:
            rows = export.summary_rows(closed.find(db))
        else:
            rows = export.statement_rows(closed.of_home(db, home), closed.find(db))
    show(next(rows), rows, output)


def _progress() -> Callable[[int, int], None]:
    """A line on standard error every few seconds, so that a short run prints none."""
    next_at = time.monotonic() + _FIRST_WORD_S

    def tell(done: int, events: int) -> None:
        nonlocal next_at
        if done < events and time.monotonic() >= next_at:
            next_at = time.monotonic() + _WORDS_APART_S
            note(f"{done} of {events} events")

    return tell


def _days(text: str) -> tuple[date, date]:
    """The first and last day of a month, or one day twice."""
    if found := re.fullmatch(r"(\d{4})-(\d\d?)(?:-(\d\d?))?", text.strip()):
        year, month = int(found[1]), int(found[2])
        try:
            first = date(year, month, int(found[3] or 1))
        except ValueError:
            pass
        else:
            last = first.replace(day=calendar.monthrange(year, month)[1])
            return first, first if found[3] else last
    raise InputError(f"{text[:40]!r} is no month or day; write it as 2024-01 or 2024-01-08")


def _say(period: "Period") -> None:
    for warning in period.warnings:
        note(warning)
    state = "preview" if period.closed_s is None else "closed"
    corrections = any(event.corrects for event in period.events)
    note(
        f"{period.first_day} to {period.last_day}, {state}: {period.total} {period.currency} for "
        f"{period.homes} home{'s' * (period.homes != 1)}"
        + (f", of which corrections are {period.corrections_amount}" if corrections else "")
    )
