"""Homes, their groups and their health."""

from dataclasses import dataclass
from typing import Annotated

import msgspec
from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from flexmeter_host.aggregator.ingest import set_aside
from flexmeter_host.aggregator.paging import Page
from flexmeter_host.aggregator.programme import homes
from flexmeter_host.aggregator.results import health, outcomes
from flexmeter_host.aggregator.results.problems import NAMES
from flexmeter_host.dashboard.api.common import Db, HomeIds, HomeSearch, Input, Paging, Span

router = APIRouter(tags=["homes"])


class HealthQuery(HomeSearch):
    problem: str | None = Field(None, description=f"`any`, or one of {', '.join(NAMES)}.")


class HomesQuery(HomeSearch):
    control: bool | None = None


class HomeEventsQuery(Paging, Span):
    pass


class SetAsideQuery(Paging):
    home: str | None = None
    reason: str | None = None


class Members(Input):
    homes: HomeIds


class NewHomes(Members):
    groups: list[str] = Field([], max_length=20)
    control: bool = False


@dataclass(frozen=True)
class Added:
    new: int


class Device(BaseModel):
    ok: bool | None = Field(description="Null, and never true, while its gateway is away.")
    age_s: int | None
    errors: int
    error: str | None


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


@dataclass(frozen=True)
class HomeDetail:
    home: homes.Home
    health: health.HomeHealth
    gateway: Gateway | None


@router.get("/fleet/summary")
def get_fleet_summary(db: Db) -> health.Summary:
    return health.summary(db)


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


@router.post("/homes")
def add_homes(db: Db, given: NewHomes) -> Added:
    """Known homes keep what they have and gain what is given. Retired ones come back."""
    return Added(homes.register(db, given.homes, groups=given.groups, control=given.control))


@router.get("/homes/{home}")
def get_home(db: Db, home: str) -> HomeDetail:
    found, message = health.of_home(db, home)
    gateway = None if message is None else Gateway(**msgspec.to_builtins(message))
    if gateway and "offline" in found.problems:
        for device in gateway.devices.values():
            if device.ok:
                device.ok = device.age_s = None
    return HomeDetail(homes.get(db, home), found, gateway)


@router.post("/homes/{home}/retire", status_code=204)
def retire_home(db: Db, home: str) -> None:
    """Takes it out of all events to come. Its reports stay."""
    homes.retire(db, [home])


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


@router.post("/groups/{group}/add", status_code=204)
def add_to_group(db: Db, group: str, given: Members) -> None:
    """A group exists while it has homes."""
    homes.join_group(db, group, given.homes)


@router.post("/groups/{group}/remove", status_code=204)
def remove_from_group(db: Db, group: str, given: Members) -> None:
    homes.leave_group(db, group, given.homes)


@router.post("/control-group/add", status_code=204)
def add_to_control_group(db: Db, given: Members) -> None:
    """Its homes measure events without acting, and are never paid."""
    homes.set_control(db, given.homes, True)


@router.post("/control-group/remove", status_code=204)
def remove_from_control_group(db: Db, given: Members) -> None:
    homes.set_control(db, given.homes, False)
