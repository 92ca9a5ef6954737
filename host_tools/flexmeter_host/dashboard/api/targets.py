"""Events whose homes are chosen to meet a target."""

from collections import Counter
from dataclasses import dataclass
from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import Field

from flexmeter.messages import MAX_TIME_S
from flexmeter_host.aggregator.event import StoredEvent
from flexmeter_host.aggregator.paging import Page
from flexmeter_host.aggregator.programme import events
from flexmeter_host.aggregator.targets import booking, choices
from flexmeter_host.aggregator.targets.choices import REASONS, Figures, HomeChoice
from flexmeter_host.aggregator.targets.choosing import choose
from flexmeter_host.aggregator.targets.wish import Wish
from flexmeter_host.dashboard.api.common import AtSite, Db, Input, Search, Time, Zone, time_s
from flexmeter_host.dashboard.api.events import OFFERS_WAIT_S, AllowShort

router = APIRouter(tags=["targets"])


class Terms(Input):
    target_kw: float = Field(description="To shed in every slot.")
    group: str | None = Field(None, description="To choose from. Null is all homes.")
    release_minutes: int = 0
    follow: bool = Field(False, description="Stay close to the target, not firmly above it.")
    shed_pct: float | None = Field(None, description="To assume until events have shown it.")

    def wish(self, start_s: int, end_s: int) -> Wish:
        return Wish.of(start_s, end_s, **self.model_dump(include=set(Terms.model_fields)))


class Listing(Search):
    only: str | None = Field(None, max_length=40, description="The homes with this reason.")


class Question(Terms, Listing):
    start_s: int = Field(ge=0, le=MAX_TIME_S)
    end_s: int = Field(ge=0, le=MAX_TIME_S)


class NewTarget(Terms):
    id: str | None = Field(None, description="Without it, it is named after its start.")
    start: Time
    end: Time
    timezone: Zone = None
    allow_short: AllowShort = False


@dataclass(frozen=True)
class Reason:
    reason: str
    homes: int
    why: str


@dataclass(frozen=True)
class Choices:
    figures: Figures
    follow: bool
    reasons: list[Reason]
    homes: Page[HomeChoice]


@dataclass(frozen=True)
class Preview(Choices):
    shortfall: str | None
    """Why the target is out of reach. The homes are then those for what is reachable."""
    awaited: int


@router.get("/targets/preview")
def preview_target(db: Db, asked: Annotated[Question, Query()]) -> Preview:
    """It changes nothing. POST /forecast/offers first, so that gateways make their offers."""
    choice = choose(db, asked.wish(asked.start_s, asked.end_s))
    listed = _listed(choices.Stored(choice.figures, asked.follow, choice.homes), asked)
    return Preview(**vars(listed), shortfall=choice.shortfall, awaited=choice.awaited)


@router.post("/targets", status_code=201)
def meet_target(site: AtSite, given: NewTarget) -> StoredEvent:
    """Creates one event to use less, for just enough homes. It is changed like any other."""
    start_s, end_s = (time_s(text, site, given.timezone) for text in (given.start, given.end))
    choice = booking.gather(site.db, given.wish(start_s, end_s), wait_s=OFFERS_WAIT_S)
    name = given.id
    if name is None:
        name = events.free_name(site.db, start_s, site.zone(given.timezone), given.group)
    return booking.book(site.db, name, choice, allow_short=given.allow_short)


@router.get("/events/{event}/choices")
def list_choices(db: Db, event: str, asked: Annotated[Listing, Query()]) -> Choices:
    """Why each home was or was not chosen, and which reserves were called."""
    return _listed(choices.of_event(db, event), asked)


def _listed(found: choices.Stored, asked: Listing) -> Choices:
    counts = Counter(each.reason for each in found.homes)
    homes = [
        each
        for each in found.homes
        if asked.only in (None, each.reason) and asked.search.lower() in each.home.lower()
    ]
    return Choices(
        figures=found.figures,
        follow=found.follow,
        reasons=[Reason(name, count, REASONS[name]) for name, count in counts.items()],
        homes=Page(homes[asked.offset : asked.offset + asked.limit], len(homes), asked.offset),
    )
