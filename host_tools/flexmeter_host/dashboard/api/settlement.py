"""Previews, closed periods, statements and their exports."""

import json
import tempfile
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response
from pydantic import Field

from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.errors import Conflict, NotFound
from flexmeter_host.aggregator.paging import Page
from flexmeter_host.dashboard.api.common import AtSite, Db, Input, Search, Zone
from flexmeter_host.dashboard.api.uploads import Upload
from flexmeter_host.dashboard.previews import Job
from flexmeter_host.dashboard.site import Site
from flexmeter_host.errors import InputError
from flexmeter_host.settlement import closed, export, periods
from flexmeter_host.settlement.price_file import read_prices
from flexmeter_host.settlement.prices import Prices
from flexmeter_host.settlement.records import REASONS, Line, Period, Settlement, Statement
from flexmeter_host.settlement.tariff_file import parse_tariff
from flexmeter_host.settlement.terms import Terms

router = APIRouter(prefix="/settlement", tags=["settlement"])

_TYPES = {
    "csv": "text/csv; charset=utf-8",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}


class PriceFile(Upload):
    unit: Literal["MWh", "kWh", "ct/kWh"] | None = Field(None, description="If the file has none.")


class NewPeriod(Input):
    first_day: date
    last_day: date = Field(description="Inclusive.")
    timezone: Zone = None
    tariff: dict[str, Any] = Field(
        description="The keys of a tariff file. Give rates as strings.",
        examples=[{"kind": "rebate", "currency": "EUR", "rate_per_kwh": "0.25"}],
    )
    prices: PriceFile | None = Field(None, description="For an hourly tariff.")


class Closing(NewPeriod):
    expect_total: Decimal = Field(max_digits=30, description="That of the approved preview.")


class ExportQuery(Input):
    format: Literal["csv", "xlsx"] = "csv"
    table: Literal["summary", "events", "statements", "lines", "prices"] | None = Field(
        None, description="Without it, CSV holds the statements and a workbook every table."
    )
    home: str | None = None
    preview: str | None = Field(None, description="The id of a preview of a period that is open.")


@dataclass(frozen=True)
class Preview:
    period: Period
    statements: Page[Statement]
    notes: list[str]
    fixes: str | None
    """What closing it would fix for all later periods, where it is the first."""


@dataclass(frozen=True)
class PreviewState:
    id: str
    events_done: int
    events: int | None
    preview: Preview | None


@dataclass(frozen=True)
class HomeStatement:
    statement: Statement
    currency: str
    lines: list[Line]


@router.post("/preview")
def preview_period(site: AtSite, given: NewPeriod, query: Annotated[Search, Query()]) -> Preview:
    """What closing would store now. `notes` say how the file of prices was read."""
    notes: list[str] = []
    terms = _terms(site, given, notes)
    return _page_of(site.db, terms, periods.preview(site.db, terms), notes, query)


@router.post("/previews", status_code=202)
def start_preview(site: AtSite, given: NewPeriod, request: Request) -> PreviewState:
    """As `/preview`, but it answers at once. Ask for its `id` until `preview` is there."""
    notes: list[str] = []
    terms = _terms(site, given, notes)
    job = request.app.state.previews.start(site.db, terms, notes)
    return _state_of(site.db, job, Search.model_construct())


@router.get("/previews/{preview}")
def get_preview(
    db: Db, preview: str, request: Request, query: Annotated[Search, Query()]
) -> PreviewState:
    """One that nobody has asked for in a minute is given up. The last few are kept."""
    return _state_of(db, request.app.state.previews.get(preview), query)


@router.get("/periods")
def list_periods(db: Db) -> list[Period]:
    """Oldest first."""
    return closed.find(db)


@router.post("/periods", status_code=201)
def close_period(site: AtSite, given: Closing) -> Period:
    """For good. If the total is no longer `expect_total`, nothing is closed."""
    return periods.close(site.db, _terms(site, given, []), given.expect_total)


@router.get("/periods/{period}")
def get_period(db: Db, period: str) -> Period:
    return closed.get(db, period)


@router.get("/periods/{period}/statements")
def list_statements(db: Db, period: str, query: Annotated[Search, Query()]) -> Page[Statement]:
    return closed.statements(db, period, **dict(query))


@router.get("/periods/{period}/statements/{home}")
def get_statement(db: Db, period: str, home: str) -> HomeStatement:
    found = closed.load(db, period, home)
    for statement in found.statements:
        return HomeStatement(statement, found.period.currency, list(found.lines))
    raise NotFound(f"home {home} has no statement in the period from {period}")


@router.get("/periods/{period}/export", response_class=Response)
def export_period(
    db: Db, period: str, request: Request, query: Annotated[ExportQuery, Query()]
) -> Response:
    """With `home`, every table holds that home's amounts alone."""
    if query.preview is None:
        return _file_of(closed.load(db, period, query.home), "settlement", query)
    job = request.app.state.previews.get(query.preview)
    return _file_of(_previewed(db, job, period, query), "preview", query)


@router.get("/homes/{home}")
def list_home_statements(db: Db, home: str) -> list[Statement]:
    """Oldest first."""
    return closed.of_home(db, home)


@router.get("/reasons")
def list_reasons() -> dict[str, str]:
    """What each `reason` of a line means."""
    return REASONS


def _previewed(db: Database, job: Job, period: str, query: ExportQuery) -> Settlement:
    """A preview does not keep its lines, so they are made again, and must come to the same."""
    if job.terms.id != period:
        raise NotFound(f"that preview is of the period from {job.terms.id}; ask for that one")
    if not job.result.done():
        raise Conflict("the preview is still running; wait for it")
    shown = job.result.result()
    needs_lines = query.table == "lines" or (query.table is None and query.format == "xlsx")
    if not (needs_lines or query.home):
        return shown
    found = periods.preview(db, job.terms, query.home, with_lines=True)
    if found.period.events != shown.period.events:
        raise Conflict("reports have come or changed since this preview; preview the period again")
    return found


def _file_of(found: Settlement, kind: str, query: ExportQuery) -> Response:
    stem = "-".join(filter(None, (kind, found.period.id, query.home, query.table)))
    name = f"{stem}.{query.format}"
    # Written whole first, so that a failure is an error and not half a file.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, name)
        try:
            export.write(found, path, query.table)
        except InputError as error:
            raise InputError(str(error).replace(str(path), name)) from None
        headers = {"Content-Disposition": f'attachment; filename="{name}"'}
        return Response(path.read_bytes(), headers=headers, media_type=_TYPES[query.format])


def _page_of(
    db: Database, terms: Terms, found: Settlement, notes: list[str], query: Search
) -> Preview:
    matches = [each for each in found.statements if query.search.lower() in each.home.lower()]
    page = Page(matches[query.offset :][: query.limit], len(matches), query.offset)
    return Preview(found.period, page, notes, periods.fixed_by(db, terms))


def _state_of(db: Database, job: Job, query: Search) -> PreviewState:
    preview = (
        _page_of(db, job.terms, job.result.result(), job.notes, query)
        if job.result.done()
        else None
    )
    return PreviewState(id=job.id, events_done=job.done, events=job.events, preview=preview)


def _terms(site: Site, given: NewPeriod, notes: list[str]) -> Terms:
    zone, tariff = site.zone(given.timezone), parse_tariff(json.dumps(given.tariff))
    prices = None if given.prices is None else _prices(given.prices, zone, notes)
    return Terms(given.first_day, given.last_day, zone, tariff, prices)


def _prices(file: PriceFile, zone: str, notes: list[str]) -> Prices:
    with file.opened(zone, notes) as (path, options):
        return replace(read_prices(path, options), source=file.name)
