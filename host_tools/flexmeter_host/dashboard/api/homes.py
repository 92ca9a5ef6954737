"""Homes, their groups and their health."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import msgspec
from fastapi import APIRouter, Header, Query, Response
from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field

from flexmeter_host.aggregator.ingest import set_aside
from flexmeter_host.aggregator.paging import Page
from flexmeter_host.aggregator.programme import homes
from flexmeter_host.aggregator.programme.home_changes import Changes
from flexmeter_host.aggregator.results import advice, health, outcomes
from flexmeter_host.aggregator.results.problems import NAMES
from flexmeter_host.dashboard.api.common import Db, HomeIds, HomeSearch, Input, Paging, Span

router = APIRouter(tags=["homes"])


class HealthQuery(HomeSearch):
    problem: str | None = Field(None, description=f"`any`, or one of {', '.join(NAMES)}.")
    retired: Literal["without", "with", "only"] = "without"


class SummaryQuery(Input):
    search: str = Field("", max_length=100, description="Any part of a home's id.")
    group: str | None = None


class HomesQuery(HomeSearch):
    control: bool | None = None


class HomeEventsQuery(Paging, Span):
    with_cancelled: bool = False


class SetAsideQuery(Paging):
    home: str | None = None
    reason: str | None = None


class Members(Input):
    homes: HomeIds


class NewHomes(Members):
    groups: list[str] = Field([], max_length=20)
    control: bool = False


class Changed(BaseModel):
    """The ids of the homes that were there before, by what became of them, and that in words.

    What is empty is left out.
    """

    summary: str = ""
    returned: list[str] = []
    retired: list[str] = []
    joined: list[str] = []
    left: list[str] = []
    to_control: list[str] = []
    from_control: list[str] = []
    unchanged: list[str] = []


class Added(Changed):
    new: int


Prefer = Annotated[
    str, Header(description="`return=representation` asks for what has changed, with status 200.")
]
_TELLING: dict[str, Any] = {"status_code": 204, "responses": {200: {"model": Changed}}}


def _told(changes: Changes, prefer: str) -> Response:
    if "return=representation" not in prefer:
        return Response(status_code=204)
    told = Changed(summary=str(changes), **vars(changes))
    return JSONResponse(told.model_dump(exclude_defaults=True))


class Device(BaseModel):
    ok: bool | None = Field(description="Null, and never true, while its gateway is away.")
    age_s: int | None
    errors: int
    error: str | None
    counter_mismatch: bool


class Gateway(BaseModel):
    """From the last message in which it described itself."""

    platform: str | None
    uptime_s: int | None
    clock: str | None
    devices: dict[str, Device]
    outbox_bytes: int | None
    faults: dict[str, int | str | None]
    share_intervals: bool
    control_group: bool
    control_error: str | None
    dropped: dict[str, int | str | None]
    corrupt_records: int
    free_bytes: int | None


@dataclass(frozen=True)
class HomeDetail:
    home: homes.Home
    health: health.HomeHealth
    gateway: Gateway | None


@router.get("/fleet/summary")
def get_fleet_summary(db: Db, query: Annotated[SummaryQuery, Query()]) -> health.Summary:
    return health.summary(db, **dict(query))


@router.get("/fleet/health")
def list_health(db: Db, query: Annotated[HealthQuery, Query()]) -> Page[health.HomeHealth]:
    """Worst first."""
    return health.find(db, **dict(query))


@router.get("/fleet/set-aside")
def list_set_aside(db: Db, query: Annotated[SetAsideQuery, Query()]) -> Page[set_aside.SetAside]:
    """Messages that could not be taken, newest first."""
    return set_aside.find(db, **dict(query))


@router.get("/homes")
def list_homes(db: Db, query: Annotated[HomesQuery, Query()]) -> Page[homes.Home]:
    return homes.find(db, **dict(query))


@router.post("/homes", response_model_exclude_defaults=True)
def add_homes(db: Db, given: NewHomes) -> Added:
    """Known homes keep what they have and gain what is given. Retired ones come back."""
    changes = homes.add(db, given.homes, groups=given.groups, control=given.control)
    summary = str(changes) if changes.concerns_known_homes else ""
    return Added.model_validate(vars(changes) | {"new": len(changes.new), "summary": summary})


@router.get("/homes/{home}")
def get_home(db: Db, home: str) -> HomeDetail:
    found, message = health.of_home(db, home)
    gateway = None
    if message is not None:
        gateway = Gateway(
            **msgspec.to_builtins(message), control_error=advice.control_error(message)
        )
    if gateway and "offline" in found.problems:
        for device in gateway.devices.values():
            if device.ok:
                device.ok = device.age_s = None
    return HomeDetail(homes.get(db, home), found, gateway)


@router.post("/homes/{home}/retire", **_TELLING)
def retire_home(db: Db, home: str, prefer: Prefer = "") -> Response:
    """Takes it out of all events to come. Its reports stay."""
    return _told(homes.retire(db, [home]), prefer)


@router.post("/homes/{home}/all-clear", status_code=204)
def give_all_clear(db: Db, home: str) -> None:
    """Ends `may_still_be_blocked`: someone has seen the pump run normally, with its setpoints."""
    health.all_clear(db, home)


@router.get("/homes/{home}/events")
def list_home_events(
    db: Db, home: str, query: Annotated[HomeEventsQuery, Query()]
) -> Page[outcomes.HomeResult]:
    """Newest first."""
    return outcomes.find(db, home=home, order="newest", **dict(query))


@router.get("/groups")
def list_groups(db: Db) -> list[homes.Group]:
    return homes.groups(db)


@router.post("/groups/{group}/add", **_TELLING)
def add_to_group(db: Db, group: str, given: Members, prefer: Prefer = "") -> Response:
    """A group exists while it has homes."""
    return _told(homes.join_group(db, group, given.homes), prefer)


@router.post("/groups/{group}/remove", **_TELLING)
def remove_from_group(db: Db, group: str, given: Members, prefer: Prefer = "") -> Response:
    return _told(homes.leave_group(db, group, given.homes), prefer)


@router.post("/control-group/add", **_TELLING)
def add_to_control_group(db: Db, given: Members, prefer: Prefer = "") -> Response:
    """Its homes measure events without acting, and are never paid."""
    return _told(homes.set_control(db, given.homes, True), prefer)


@router.post("/control-group/remove", **_TELLING)
def remove_from_control_group(db: Db, given: Members, prefer: Prefer = "") -> Response:
    """Refused whole if a home's own gateway is configured as a control."""
    return _told(homes.set_control(db, given.homes, False), prefer)
