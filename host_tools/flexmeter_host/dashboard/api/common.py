"""The parameters that several routes share."""

from datetime import datetime
from typing import Annotated

from fastapi import Depends, Request
from pydantic import BaseModel, ConfigDict, Field

from flexmeter.messages import MAX_TIME_S
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.paging import MAX_ROWS
from flexmeter_host.dashboard.site import Site
from flexmeter_host.errors import InputError
from flexmeter_host.files import parse_time

MAX_PAGE = 1000
MAX_HOMES = 20_000


async def _site(request: Request) -> Site:
    site: Site = request.app.state.site
    return site


async def _db(request: Request) -> Database:
    return (await _site(request)).db


AtSite = Annotated[Site, Depends(_site)]
Db = Annotated[Database, Depends(_db)]
HomeIds = Annotated[list[str], Field(min_length=1, max_length=MAX_HOMES)]
Zone = Annotated[
    str | None, Field(max_length=64, description="An IANA name, in place of the server's.")
]
Time = Annotated[
    str,
    Field(
        max_length=40,
        description="ISO 8601. Without an offset it is local to `timezone`.",
        examples=["2027-01-11T17:00"],
    ),
]


class Input(BaseModel):
    """A mistyped key is refused: `grup` must not send an event to every home."""

    model_config = ConfigDict(extra="forbid")


class Paging(Input):
    limit: int = Field(50, ge=0, le=MAX_PAGE)
    offset: int = Field(0, ge=0, le=MAX_ROWS)


class Span(Input):
    from_s: int | None = Field(None, ge=0, le=MAX_TIME_S, description="Events from this start on.")
    until_s: int | None = Field(None, ge=0, le=MAX_TIME_S, description="Exclusive.")


class Search(Paging):
    search: str = Field("", max_length=100, description="Any part of a home's id.")


class HomeSearch(Search):
    group: str | None = None


def time_s(text: str, site: Site, zone: str | None) -> int:
    try:
        typed = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f"{text!r} is no time; write it like 2027-01-11T17:00") from None
    return parse_time(typed.isoformat(), "UTC" if typed.tzinfo else site.zone(zone))
