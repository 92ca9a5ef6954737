"""The outdoor temperature for homes that have no sensor."""

from typing import Annotated, Literal

import numpy as np
from fastapi import APIRouter, Query
from pydantic import Field

from flexmeter.units import SLOT_S
from flexmeter_host.aggregator.meters import stations
from flexmeter_host.aggregator.paging import Page
from flexmeter_host.aggregator.results import outdoor
from flexmeter_host.dashboard.api.common import AtSite, Db, Input, Paging, Time, Zone, time_s
from flexmeter_host.dashboard.site import Site
from flexmeter_host.files import Table

router = APIRouter(prefix="/outdoor", tags=["outdoor"])

_MAX_VALUES = 40_000


class Series(Input):
    start: Time
    step_s: Literal[900, 1800, 3600, 10800] = 3600
    outdoor_c: list[Annotated[float, Field(strict=True, allow_inf_nan=False)] | None] = Field(
        min_length=1, max_length=_MAX_VALUES, description="Each step's mean. Null changes nothing."
    )
    station: str | None = Field(None, description="The group that it is for. Null is all homes.")
    timezone: Zone = None

    def table(self, site: Site) -> Table:
        values = np.repeat(np.array(self.outdoor_c, dtype=float), self.step_s // SLOT_S)
        return Table(time_s(self.start, site, self.timezone), [""], values[:, np.newaxis])


class Listing(Paging):
    group: str | None = None


@router.get("")
def list_outdoor(db: Db, asked: Annotated[Listing, Query()]) -> Page[outdoor.Outdoor]:
    """Where each gateway gets its temperature now. Those without any come first."""
    found = outdoor.find(db, group=asked.group)
    return Page(found[asked.offset : asked.offset + asked.limit], len(found), asked.offset)


@router.post("")
def post_outdoor(site: AtSite, given: Series) -> stations.Posted:
    """Measured or forecast. Gateways without a sensor are told its value for the present."""
    return stations.post(site.db, given.table(site), given.station)
