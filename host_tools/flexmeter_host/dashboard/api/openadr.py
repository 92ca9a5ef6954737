"""The grid operator's events."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query

from flexmeter_host.aggregator.paging import Page
from flexmeter_host.dashboard.api.common import Db, Paging
from flexmeter_host.openadr import status

router = APIRouter(tags=["openadr"])


class GridEventQuery(Paging):
    state: Literal["taken", "idle", "refused", "cancelled"] | None = None


@router.get("/openadr")
def get_openadr_link(db: Db) -> status.Link | None:
    """The link to the VTN, with counts of what is refused. Null where there has never been one."""
    return status.of_link(db)


@router.get("/openadr/events")
def list_grid_events(db: Db, query: Annotated[GridEventQuery, Query()]) -> Page[status.Received]:
    """The VTN's events, the latest first, and what became of each."""
    return status.find(db, **query.model_dump())
