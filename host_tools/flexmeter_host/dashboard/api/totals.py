"""The fleet's totals."""

from typing import Annotated

from fastapi import APIRouter, Query

from flexmeter_host.aggregator.paging import Page
from flexmeter_host.aggregator.results import totals
from flexmeter_host.aggregator.results.sums import EventTotal
from flexmeter_host.dashboard.api.common import AtSite, Db, HomeSearch, Paging, Span, Zone

router = APIRouter(prefix="/totals", tags=["totals"])


class ByEvent(Paging, Span):
    newest_first: bool = False


class ByPeriod(Span):
    timezone: Zone = None


class ByHome(HomeSearch, Span):
    pass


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


@router.get("/homes")
def total_homes(db: Db, query: Annotated[ByHome, Query()]) -> Page[totals.HomeTotal]:
    return totals.by_home(db, **dict(query))
