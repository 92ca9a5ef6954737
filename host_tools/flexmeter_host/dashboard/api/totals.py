"""The fleet's totals."""

from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import Field

from flexmeter_host.aggregator.paging import Page
from flexmeter_host.aggregator.results import rested, totals
from flexmeter_host.aggregator.results.sums import EventTotal
from flexmeter_host.dashboard.api.common import AtSite, Db, HomeSearch, Paging, Span, Zone

router = APIRouter(prefix="/totals", tags=["totals"])


class ByEvent(Paging, Span):
    newest_first: bool = False
    with_cancelled: bool = False


class ByPeriod(Span):
    timezone: Zone = None


class ByLot(ByPeriod):
    event: str | None = None


class ByHome(HomeSearch, Span):
    pass


class OfHomes(Span):
    search: str = Field("", max_length=100, description="Any part of a home's id.")
    group: str | None = None


@router.get("/events")
def total_events(db: Db, query: Annotated[ByEvent, Query()]) -> Page[EventTotal]:
    return totals.by_event(db, **dict(query))


@router.get("/days")
def total_days(site: AtSite, query: Annotated[ByPeriod, Query()]) -> list[totals.PeriodTotal]:
    """Events that have ended, by the local day of their start."""
    span = query.model_dump(exclude={"timezone"})
    return totals.by_period(site.db, "day", site.zone(query.timezone), **span)


@router.get("/weeks")
def total_weeks(site: AtSite, query: Annotated[ByPeriod, Query()]) -> list[totals.PeriodTotal]:
    """Weeks start on Monday."""
    span = query.model_dump(exclude={"timezone"})
    return totals.by_period(site.db, "week", site.zone(query.timezone), **span)


@router.get("/sum")
def total_span(site: AtSite, query: Annotated[ByPeriod, Query()]) -> list[totals.PeriodTotal]:
    """One total of all the days, or none where no event has ended."""
    span = query.model_dump(exclude={"timezone"})
    return totals.by_period(site.db, "all", site.zone(query.timezone), **span)


@router.get("/lot")
def total_by_lot(site: AtSite, query: Annotated[ByLot, Query()]) -> list[rested.Comparison]:
    """The randomised estimate from rest days beside the sum of the reports, for each direction."""
    chosen = query.model_dump(exclude={"timezone"})
    return rested.compare(site.db, site.zone(query.timezone), **chosen)


@router.get("/homes/sum")
def sum_homes(db: Db, query: Annotated[OfHomes, Query()]) -> totals.HomeTotal:
    """Of every page of `/totals/homes`."""
    return totals.sum_of_homes(totals.by_home(db, **dict(query)).items)


@router.get("/homes")
def total_homes(db: Db, query: Annotated[ByHome, Query()]) -> Page[totals.HomeTotal]:
    return totals.by_home(db, **dict(query))
