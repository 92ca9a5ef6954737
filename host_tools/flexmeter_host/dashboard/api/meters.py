"""Meter files, for homes that have no gateway."""

import threading
import time
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request
from pydantic import Field

from flexmeter.messages import MAX_TIME_S
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.errors import Conflict
from flexmeter_host.aggregator.meters import assessing, listing, loading, meter_file, outdated
from flexmeter_host.aggregator.meters.plan import Choices
from flexmeter_host.aggregator.paging import Page
from flexmeter_host.aggregator.protocol import Channel
from flexmeter_host.dashboard.api.common import (
    AtSite,
    Db,
    HomeIds,
    HomeSearch,
    Input,
    Paging,
    Time,
    Zone,
    time_s,
)
from flexmeter_host.dashboard.api.uploads import Text, Upload
from flexmeter_host.dashboard.wording import in_api_terms
from flexmeter_host.errors import InputError

router = APIRouter(prefix="/meters", tags=["meters"])

_WAIT_S = 5  # for the reports; the server goes on with them after it has answered
_reading = threading.Lock()  # a large file takes much memory


class MeterUpload(Upload):
    unit: Text = Field(None, description="W, kW, Wh or kWh, where the header names none.")
    readings: Literal["interval", "counter", "changes"] | None = None
    layout: Literal["homes", "meter"] | None = None
    exports: Literal["subtract", "ignore"] | None = None
    export_column: Text = None
    count_column: Text = None
    temperature_column: Text = None
    temperature_unit: Text = Field(None, description="C, F or K.")
    temperature_stamps: Literal["start", "end"] | None = None
    temperature_tz: Text = None


class NewLoad(Input):
    """The keys after `temperature` are the flags of `flexmeter meters load`."""

    load: MeterUpload | None = Field(None, description="Its options are for both files.")
    temperature: MeterUpload | None = None
    timezone: Zone = None
    home: str | None = Field(None, description="Whose it is, where the file has one series.")
    groups: list[str] = Field([], max_length=20)
    channel: Channel | None = None
    station: str | None = None
    joined: Time | None = None
    fill_only: bool = False
    replace_gateways: bool = False
    dry_run: bool = False


class Removal(Input):
    homes: HomeIds
    from_s: int = Field(ge=0, le=MAX_TIME_S)
    until_s: int = Field(ge=0, le=MAX_TIME_S, description="Exclusive.")


@dataclass(frozen=True)
class LoadResult:
    loaded: loading.Loaded
    reports_waiting: int
    """Still to be made or corrected. `/meters/waiting` follows them."""


@dataclass(frozen=True)
class Removed:
    readings: int
    reports_waiting: int


@dataclass(frozen=True)
class Waiting:
    reports: int


@router.get("")
def list_meters(db: Db, query: Annotated[HomeSearch, Query()]) -> Page[listing.Meter]:
    """The homes that have had a file, those whose readings end soonest first."""
    return listing.find(db, **dict(query))


@router.get("/loads")
def list_meter_loads(db: Db, query: Annotated[Paging, Query()]) -> Page[listing.Load]:
    """Newest first."""
    return listing.loads(db, **dict(query))


@router.post("/loads")
def load_meter_file(site: AtSite, given: NewLoad, request: Request) -> LoadResult:
    """Stores readings and adds new homes. A refused file changes nothing. At most 32 MiB."""
    db, notes = site.db, list[str]()
    zone = listing.programme_zone(db) or site.timezone or site.zone(given.timezone)
    choices = Choices(
        timezone=zone,
        groups=tuple(given.groups),
        channel=given.channel,
        station=given.station,
        joined_s=None if given.joined is None else time_s(given.joined, site, zone),
        fill_only=given.fill_only,
        replace_gateways=given.replace_gateways,
    )
    if not _reading.acquire(timeout=_WAIT_S):
        raise Conflict("another meter file is being loaded; try again when it is done")
    try:
        file = _read(given, site.zone(given.timezone or zone), db.now_s(), notes)
        loaded = loading.load(db, file, choices, who=_who(request), dry_run=given.dry_run)
    finally:
        _reading.release()
    notes += map(in_api_terms, loaded.notes)
    return LoadResult(replace(loaded, notes=notes), 0 if given.dry_run else _assess(db))


@router.post("/removals")
def remove_meter_readings(db: Db, given: Removal, request: Request) -> Removed:
    """Takes out readings that should not have been loaded. Their reports are corrected."""
    if given.from_s >= given.until_s:
        raise InputError("until_s: must be after from_s")
    count = loading.forget(db, given.homes, given.from_s, given.until_s, who=_who(request))
    return Removed(count, _assess(db))


@router.get("/waiting")
def count_waiting_reports(db: Db) -> Waiting:
    """The reports from meter files that are still to be made or corrected."""
    return Waiting(outdated.count(db))


def _read(given: NewLoad, zone: str, now_s: int, notes: list[str]) -> meter_file.MeterFile:
    load, temperature = given.load, given.temperature
    if (main := load or temperature) is None:
        raise InputError("load: is missing; give it, or a temperature alone")
    if load and temperature and temperature.model_fields_set - {"name", "base64"}:
        raise InputError("temperature: beside a load, its options go with those of `load`")
    with ExitStack() as stack:
        path, options = stack.enter_context(main.opened(zone, notes))
        beside = None
        if load and temperature:
            beside, _ = stack.enter_context(temperature.opened(zone, notes))
        load_path, outdoor_path = (path, beside) if load else (None, path)
        file = meter_file.read(load_path, outdoor_path, options, now_s, given.home)
    if beside and temperature:
        notes[:] = [text.replace(str(beside), temperature.name) for text in notes]
    return replace(file, name=main.name)


def _assess(db: Database) -> int:
    """Returns how many reports are left."""
    until = time.monotonic() + _WAIT_S
    assessing.catch_up(db, should_stop=lambda: time.monotonic() > until)
    return outdated.count(db)


def _who(request: Request) -> str:
    return str(request.state.caller.name or "dashboard")
