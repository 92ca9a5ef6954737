"""Weekly schedules."""

from dataclasses import dataclass
from datetime import date

from fastapi import APIRouter, Response
from pydantic import Field

from flexmeter_host.aggregator.event import StoredEvent
from flexmeter_host.aggregator.programme import crowding, schedule_changes, schedules
from flexmeter_host.aggregator.programme.imports import parse_entries
from flexmeter_host.aggregator.protocol import Direction
from flexmeter_host.dashboard.api.common import AtSite, Db, Input, Zone
from flexmeter_host.dashboard.api.events import Target

router = APIRouter(prefix="/schedules", tags=["schedules"])


class WeeklyEvent(Input):
    days: str = Field(max_length=100, examples=["mon-fri", "sat, sun", "daily"])
    start: str = Field(max_length=20, examples=["17:00"])
    end: str = Field(max_length=20, description="One before the start is on the next day.")
    direction: Direction
    target_kw: Target = None


class _ScheduleTerms(Input):
    timezone: Zone = None
    group: str | None = None
    first_day: date | None = None
    last_day: date | None = Field(None, description="Inclusive.")
    rest_one_in: int | None = Field(None, description="One home in so many rests each day, by lot.")
    rest_seed: int = Field(0, description="The lot's.")


class NewSchedule(_ScheduleTerms):
    name: str
    events: list[WeeklyEvent] = Field(max_length=schedules.MAX_ENTRIES)


class ScheduleChange(_ScheduleTerms):
    """Only what is given changes. Null is all homes, from today, no end or no rest days."""

    events: list[WeeklyEvent] = Field([], max_length=schedules.MAX_ENTRIES)


@dataclass(frozen=True)
class Removed:
    cancelled_events: int


@router.get("")
def list_schedules(db: Db) -> list[schedules.Schedule]:
    return schedules.find(db)


@router.post("", status_code=201)
def add_schedule(site: AtSite, given: NewSchedule, response: Response) -> list[StoredEvent]:
    """Returns the events of its first two weeks. The server keeps creating them that far ahead.

    One that leaves too few days free gets the header `Flexmeter-Warning`, and is in `/warnings`.
    """
    entries = _entries(given.events)
    options = given.model_dump(
        include={"group", "first_day", "last_day", "rest_one_in", "rest_seed"}
    )
    made = schedules.add(site.db, given.name, entries, site.zone(given.timezone), **options)
    for crowded in crowding.find(site.db, given.name):
        response.headers["Flexmeter-Warning"] = str(crowded)
    return made


@router.patch("/{name}")
def change_schedule(db: Db, name: str, given: ScheduleChange) -> schedule_changes.Changed:
    """Its events that have not started follow, and keep their opt-outs and cancellations."""
    changes = given.model_dump(exclude={"events", "timezone"}, exclude_unset=True)
    if given.timezone:
        changes["timezone"] = given.timezone
    if "events" in given.model_fields_set:
        changes["entries"] = _entries(given.events)
    return schedule_changes.change(db, name, **changes)


@router.delete("/{name}")
def remove_schedule(db: Db, name: str) -> Removed:
    """Cancels its events that have not started."""
    return Removed(schedules.remove(db, name))


def _entries(week: list[WeeklyEvent]) -> list[schedules.Entry]:
    return [entry for each in week for entry in parse_entries(**dict(each))]
