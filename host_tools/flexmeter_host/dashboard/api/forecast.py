"""What the fleet can offer in a coming window."""

from collections import Counter
from dataclasses import dataclass
from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import Field

from flexmeter.assess import OK
from flexmeter.events import Event
from flexmeter.messages import MAX_TIME_S
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.forecasts import fleet, offers, weather
from flexmeter_host.aggregator.paging import Page
from flexmeter_host.aggregator.readings import USUAL_STATION
from flexmeter_host.dashboard.api.common import AtSite, Db, Input, Search, Zone
from flexmeter_host.dashboard.api.outdoor import Series
from flexmeter_host.dashboard.api.uploads import Text, Upload
from flexmeter_host.errors import InputError
from flexmeter_host.forecast.outlook import Total
from flexmeter_host.forecast.table import REASONS

router = APIRouter(prefix="/forecast", tags=["forecast"])


class Window(Input):
    """Either an event, or hours and perhaps a group."""

    event: str | None = None
    start_s: int | None = Field(None, ge=0, le=MAX_TIME_S)
    end_s: int | None = Field(None, ge=0, le=MAX_TIME_S)
    group: str | None = None

    def found(self, db: Database) -> Event:
        if self.event and self.start_s is None and self.end_s is None:
            return fleet.window_of(db, self.event)
        if self.event or self.start_s is None or self.end_s is None:
            raise InputError("give either `event`, or `start_s` and `end_s`")
        return fleet.free_window(self.start_s, self.end_s)


class Question(Window, Search):
    shed_pct: float | None = Field(None, ge=0, le=100, description="Until events have shown it.")
    only: str | None = Field(None, max_length=40, description="The homes with this status.")


class WeatherUpload(Upload):
    temperature_unit: Text = None


class WeatherFile(Input):
    file: WeatherUpload
    station: str | None = Field(None, description="The group that it is for. Null is all homes.")
    timezone: Zone = None


@dataclass(frozen=True)
class StoredWeather:
    until_s: int
    notes: list[str]


@dataclass(frozen=True)
class Asked:
    awaited: int


@dataclass(frozen=True)
class LeftOut:
    status: str
    homes: int
    cause: str


@dataclass(frozen=True)
class HomeForecast:
    home: str
    status: str
    total: Total | None
    block_slots: int | None


@dataclass(frozen=True)
class Forecast:
    start_s: int
    end_s: int
    direction: str
    total: Total | None
    """Null where no home offers anything."""
    events: int
    """How many earlier events show what the homes shed."""
    awaited: int
    left_out: list[LeftOut]
    homes: Page[HomeForecast]
    is_uneven: bool
    """Some homes shed for only a part of the window, so the firm figure holds only as a mean."""


@router.get("")
def get_forecast(db: Db, asked: Annotated[Question, Query()]) -> Forecast:
    """From the offers that have come so far. A firm figure is reached nine times in ten."""
    window, share = asked.found(db), None if asked.shed_pct is None else asked.shed_pct / 100
    awaited = offers.awaited(db, window)
    outlook = fleet.outlook(db, window, asked.group, assumed_share=share)
    statuses = Counter(home.status for home in outlook.homes if home.status != OK)
    listed = [
        home
        for home in outlook.homes
        if asked.only in (None, home.status) and asked.search.lower() in home.home.lower()
    ]
    page = [
        HomeForecast(home.home, home.status, outlook.total([home]), home.block_slots)
        for home in listed[asked.offset : asked.offset + asked.limit]
    ]
    return Forecast(
        start_s=window.start,
        end_s=window.end,
        direction=window.direction,
        total=outlook.total(),
        events=outlook.events,
        awaited=awaited,
        left_out=[LeftOut(name, n, REASONS[name].sentence) for name, n in statuses.most_common()],
        homes=Page(page, len(listed), asked.offset),
        is_uneven=outlook.is_uneven,
    )


@router.post("/offers")
def ask_for_offers(db: Db, given: Window) -> Asked:
    """Asks the gateways that have not been asked within the hour. A board takes two minutes."""
    window = given.found(db)
    fleet.ask(db, window, given.group)
    return Asked(offers.awaited(db, window))


@router.get("/offers")
def count_awaited_offers(db: Db, asked: Annotated[Window, Query()]) -> Asked:
    return Asked(offers.awaited(db, asked.found(db)))


@router.post("/weather")
def post_weather(site: AtSite, given: Series) -> StoredWeather:
    """A forecast of the outdoor temperature. It is used for forecasts alone."""
    table = given.table(site)
    station = given.station or USUAL_STATION
    return StoredWeather(weather.store(site.db, station, table.start_s, table.values[:, 0]), [])


@router.post("/weather/file")
def upload_weather(site: AtSite, given: WeatherFile) -> StoredWeather:
    notes: list[str] = []
    with given.file.opened(site.zone(given.timezone), notes) as (path, options):
        until_s = weather.store_file(site.db, given.station or USUAL_STATION, path, options)
    return StoredWeather(until_s, notes)
