"""Events, and what the homes made of each."""

from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import APIRouter, Query
from pydantic import Field

from flexmeter.events import Event
from flexmeter_host.aggregator.event import StoredEvent
from flexmeter_host.aggregator.paging import Page
from flexmeter_host.aggregator.programme import events
from flexmeter_host.aggregator.programme.standing import FILTERS
from flexmeter_host.aggregator.protocol import Direction
from flexmeter_host.aggregator.results import delivery, explain, outcomes, receipts, totals
from flexmeter_host.aggregator.results.sums import EventTotal
from flexmeter_host.aggregator.targets import booking
from flexmeter_host.dashboard.api.common import (
    AtSite,
    Db,
    HomeIds,
    Input,
    Paging,
    Search,
    Span,
    Time,
    Zone,
    time_s,
)

router = APIRouter(prefix="/events", tags=["events"])

Target = Annotated[float | None, Field(strict=True, description="The change of load to reach.")]
Release = Annotated[
    int, Field(strict=True, description="After the end, to release homes in steps.")
]
AllowShort = Annotated[bool, Field(description="Take what is reachable, if the target is not.")]
OFFERS_WAIT_S = 5


class EventsQuery(Paging, Span):
    with_cancelled: bool = True
    newest_first: bool = False


class OutcomesQuery(Search):
    only: str | None = Field(None, description=f"One of {', '.join(FILTERS)}.")
    order: outcomes.Order = "home"
    with_cancelled: bool = Field(False, description="Also the homes for which the event is off.")


class NewEvent(Input):
    id: str | None = Field(None, description="Without it, it is named after its start.")
    start: Time
    end: Time
    direction: Direction
    timezone: Zone = None
    group: str | None = Field(None, description="Without it or `homes`, it is for all homes.")
    homes: HomeIds | None = None
    target_kw: Target = None
    allow_past: bool = Field(False, description="Take a start that has passed, to measure it.")
    release_minutes: Release = 0


class EventChange(Input):
    """Only what is given changes. A `target_kw` of null removes the target."""

    start: Time | None = None
    end: Time | None = None
    direction: Direction | None = None
    timezone: Zone = None
    target_kw: Target = None
    release_minutes: Release | None = None
    allow_short: AllowShort = False


@dataclass(frozen=True)
class Asked:
    homes: int


@router.get("")
def list_events(db: Db, query: Annotated[EventsQuery, Query()]) -> Page[StoredEvent]:
    return events.find(db, **dict(query))


@router.post("", status_code=201)
def create_event(site: AtSite, given: NewEvent) -> StoredEvent:
    start_s, end_s = (time_s(text, site, given.timezone) for text in (given.start, given.end))
    options = given.model_dump(
        include={"group", "homes", "target_kw", "allow_past", "release_minutes"}
    )
    name = given.id
    if name is None:
        name = events.free_name(site.db, start_s, site.zone(given.timezone), given.group)
    return events.create(site.db, Event(name, start_s, end_s, given.direction), **options)


@router.get("/{event}")
def get_event(db: Db, event: str) -> StoredEvent:
    return events.get(db, event)


@router.patch("/{event}")
def change_event(site: AtSite, event: str, given: EventChange) -> StoredEvent:
    """A running event can change only its end, release and target, and an ended one its target.

    Homes that were chosen to its target are chosen again, if it has not begun.
    """
    changes: dict[str, Any] = given.model_dump(
        include={"direction", "target_kw", "release_minutes", "allow_short"}, exclude_unset=True
    )
    for key, text in (("start_s", given.start), ("end_s", given.end)):
        if text is not None:
            changes[key] = time_s(text, site, given.timezone)
    return booking.change(site.db, event, wait_s=OFFERS_WAIT_S, **changes)


@router.post("/{event}/cancel")
def cancel_event(db: Db, event: str) -> StoredEvent:
    """A running event ends with its present quarter of an hour instead."""
    return events.cancel(db, event)


@router.post("/{event}/ask-again")
def ask_again(db: Db, event: str) -> Asked:
    """Has the homes with no final report measure an ended event again."""
    return Asked(events.ask_again(db, event))


@router.get("/{event}/total")
def get_event_total(db: Db, event: str) -> EventTotal:
    """From the whole reports of the homes that were asked to act."""
    return totals.of_event(db, event)


@router.get("/{event}/receipts")
def count_receipts(db: Db, event: str) -> receipts.Receipts:
    """A change, an opt-out or a cancellation holds in a home once its gateway has confirmed it."""
    return receipts.of_event(db, event)


@router.get("/{event}/delivery")
def get_delivery(db: Db, event: str) -> delivery.Delivery:
    """Slot by slot, also while the event runs. It is for display, and never paid on."""
    return delivery.of_event(db, event)


@router.get("/{event}/homes")
def list_event_homes(
    db: Db, event: str, query: Annotated[OutcomesQuery, Query()]
) -> Page[outcomes.HomeResult]:
    return outcomes.find(db, event=event, **dict(query))


@router.get("/{event}/homes/{home}")
def explain_result(db: Db, event: str, home: str) -> explain.Result:
    """One home's report, and why its baseline is what it is."""
    return explain.result(db, event, home)


@router.post("/{event}/homes/{home}/opt-out", status_code=204)
def opt_out(db: Db, event: str, home: str) -> None:
    """The household sits the event out. It cannot be undone.

    The home's `receipt` is `accepted` again once its gateway has confirmed the opt-out.
    """
    events.opt_out(db, event, home)
