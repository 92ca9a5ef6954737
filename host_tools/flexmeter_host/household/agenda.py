"""One home's events as its household sees them, cancelled ones too."""

from dataclasses import dataclass
from typing import Any, Literal

import sqlalchemy as sa

from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.programme.standing import (
    HOLD,
    OWN_START_S,
    OWN_TIME,
    RECEIPT,
    RECEIVED,
    REPORT_IF_UNASKED,
    ROLE,
    STANDING,
    WAS_STILL_HELD,
    Unasked,
    unasked,
)
from flexmeter_host.aggregator.protocol import parse_report
from flexmeter_host.aggregator.schema import assignments, events, reports
from flexmeter_host.household.links import Household

Part = Literal["participant", "control", "opted_out", "resting", "cancelled"]


@dataclass(frozen=True, kw_only=True)
class Entry:
    event: str
    """The operator's name for it, which is never shown."""
    handle: str
    start_s: int
    end_s: int
    direction: str
    rev: int
    part: Part
    has_gateway: bool
    was_sent: bool
    is_confirmed: bool
    """Whether the gateway has said that it knows all of the above."""
    status: str | None
    """The report's, where there is one."""
    reduction_wh: int | None
    is_withheld: bool
    unasked: Unasked | None = None
    """Where the home was no longer to act, but its gateway did not hear of that in time."""

    @property
    def is_off(self) -> bool:
        return self.part in ("cancelled", "resting")

    @property
    def may_still_act(self) -> bool:
        """Whether the gateway may hold a request that has been taken back since."""
        is_taken_back = self.part == "opted_out" or (self.part != "participant" and self.rev > 1)
        return is_taken_back and self.has_gateway and self.was_sent and not self.is_confirmed


def of_home(db: Database, household: Household) -> list[Entry]:
    """In order of time."""
    names = "event", "rev", "receipt_rev", "withdrawn", "metered", "sent_s"
    own = (assignments.c[name] for name in names)
    facts = *OWN_TIME, events.c.direction, events.c.cancelled
    if_opted_out = sa.case((assignments.c.opt_out_s.is_not(None), reports.c.payload))
    query = (
        sa.select(*own, *facts, reports.c.status, reports.c.reduction_wh)
        .add_columns(if_opted_out.label("report"))
        .add_columns(REPORT_IF_UNASKED.label("earlier"), WAS_STILL_HELD.label("still_held"))
        .add_columns(ROLE.label("role"), RECEIPT.label("receipt"), HOLD.label("hold"))
        .select_from(STANDING.join(events, events.c.id == assignments.c.event))
        .where(assignments.c.home == household.home)
        .order_by(OWN_START_S, events.c.id)
    )
    with db.read() as connection:
        return [_entry(row, household) for row in connection.execute(query)]


def _entry(row: Any, household: Household) -> Entry:
    is_cancelled = row.cancelled or (row.withdrawn and row.role != "resting")
    is_confirmed = row.receipt in RECEIVED
    if row.role == "resting" and (row.receipt_rev or row.rev) < row.rev:
        is_confirmed = False  # none is awaited after the end, but the gateway holds the event
    if row.report is not None:  # a gateway that never heard of an opt-out reports all the same
        is_confirmed = parse_report(row.report).control.reason == "opted_out"
    return Entry(
        event=row.event,
        handle=household.handle(row.event),
        start_s=row.start_s,
        end_s=row.end_s,
        direction=row.direction,
        rev=row.rev,
        part="cancelled" if is_cancelled else row.role,
        has_gateway=not row.metered,
        was_sent=row.sent_s is not None,
        is_confirmed=is_confirmed,
        status=row.status,
        reduction_wh=row.reduction_wh,
        is_withheld=row.hold in ("held", "refused"),
        unasked=unasked(row.earlier, row.still_held),
    )
