"""Held lines, and the rules by which reports are checked."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request
from pydantic import Field

from flexmeter_host.aggregator.checks import FAULTS, Rule
from flexmeter_host.aggregator.paging import Page
from flexmeter_host.aggregator.protocol import Channel
from flexmeter_host.dashboard.api.common import Db, HomeIds, Input, Paging, Zone
from flexmeter_host.settlement import holds, rules

router = APIRouter(tags=["settlement"])

Fault = Annotated[str | None, Field(description=f"One of {', '.join(FAULTS)}.")]


class RecordQuery(Paging):
    event: str | None = None
    home: str | None = None


class HeldQuery(RecordQuery):
    state: Literal["held", "released", "refused", "any"] = "held"
    fault: Fault = None


class NewDecision(Input):
    decision: holds.Verdict
    event: str
    homes: HomeIds | Literal["all"] = Field(description="`all` is every line that waits.")
    fault: Fault = None
    report: int | None = Field(None, ge=0, lt=2**62, description="Only if it still stands.")
    note: str = Field("", max_length=holds.MAX_NOTE)


class NewRule(Input):
    """What is null is left to each home."""

    method: str | None = None
    adjust: str | None = Field(None, description="By default the method's usual one.")
    channel: Channel | None = None
    from_s: int | None = Field(None, description="By default the end of the last closed period.")
    settings: dict[str, Any] | None = Field(
        None, description="More keys of a baseline's settings. Null keeps those of the last rule."
    )
    timezone: Zone = None
    holidays: str | None = Field(None, max_length=64, description="Such as `CZ`, or `none`.")


class Rating(Input):
    homes: HomeIds
    rating_kw: float | None = Field(strict=True, description="Null is the usual one.")


@dataclass(frozen=True)
class Decided:
    lines: int


@router.get("/held")
def list_held_lines(db: Db, query: Annotated[HeldQuery, Query()]) -> Page[holds.HeldLine]:
    """Reports that failed a check. `/settlement/reasons` has each fault in words."""
    state = None if query.state == "any" else query.state
    return holds.find(db, state=state, **query.model_dump(exclude={"state"}))


@router.post("/held/decisions")
def decide(db: Db, given: NewDecision, request: Request) -> Decided:
    """It goes on record under your login. After a close, a release is paid as a correction."""
    ids = None if given.homes == "all" else given.homes
    who = request.state.caller.name or "dashboard"
    options = given.model_dump(include={"fault", "report", "note"})
    return Decided(holds.decide(db, given.decision, given.event, ids, who=who, **options))


@router.get("/held/decisions")
def list_decisions(db: Db, query: Annotated[RecordQuery, Query()]) -> Page[holds.Decision]:
    """Newest first."""
    return holds.record(db, **dict(query))


@router.get("/rules")
def list_rules(db: Db) -> list[Rule]:
    """Each holds until the next."""
    return rules.list_rules(db)


@router.post("/rules", status_code=201)
def set_rule(db: Db, given: NewRule) -> Rule:
    """Reports that no closed period has settled are checked again."""
    # The server makes the reports from meter files again by itself, however long that takes.
    return rules.set_rule(db, **dict(given), assess=lambda _: None)


@router.post("/ratings", status_code=204)
def set_rating(db: Db, given: Rating) -> None:
    """The most that these homes can use."""
    rules.set_rating(db, given.homes, given.rating_kw)
