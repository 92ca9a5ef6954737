"""Which report stands for a home in an event, and what that makes of the home, as SQL."""

from typing import Any, Literal, get_args

import sqlalchemy as sa

from flexmeter.messages import FINAL
from flexmeter.units import SLOT_S
from flexmeter_host.aggregator.protocol import parse_report
from flexmeter_host.aggregator.schema import assignments, audits, events, reports

Role = Literal["participant", "control", "opted_out", "resting"]
Source = Literal["gateway", "meter"]
Hold = Literal["held", "released", "refused"]
Unasked = Literal["steered", "maybe_steered"]

OVER_S = events.c.end_s + events.c.release_slots * SLOT_S
"""As `event.over_s`."""
OWN_START_S = sa.func.coalesce(assignments.c.start_s, events.c.start_s)
OWN_END_S = sa.func.coalesce(assignments.c.end_s, events.c.end_s)
OWN_TIME = OWN_START_S.label("start_s"), OWN_END_S.label("end_s")
"""The time for which a home is asked, measured and paid."""

FIRST_STANDING_REV = sa.func.coalesce(assignments.c.stands_from, assignments.c.rev)
STANDS = sa.and_(
    reports.c.event == assignments.c.event,
    reports.c.home == assignments.c.home,
    reports.c.rev >= FIRST_STANDING_REV,
    reports.c.latest,
)
"""The one report that counts: of the event as it now is, and final if that has come."""
STANDING = assignments.outerjoin(reports, STANDS)
IS_SUPERSEDED = sa.and_(
    reports.c.event == assignments.c.event,
    reports.c.home == assignments.c.home,
    reports.c.rev < assignments.c.rev,
)
"""A report on the event as it was before the home's last change."""
IS_OFF = events.c.cancelled | assignments.c.withdrawn
"""The event is cancelled, or the home rests or was taken out of it."""
REST_DRAWN, REST_ASKED = 1, 2
"""A resting home's states: before and after it is asked for its energy in the event's hours."""
IS_RESTING = assignments.c.resting.is_not(None)
ROLE = sa.case(
    (IS_RESTING, "resting"),
    (assignments.c.observe, "control"),
    (assignments.c.opt_out_s.is_not(None), "opted_out"),
    else_="participant",
)
IS_METERED = assignments.c.metered.is_not(None)
SOURCE = sa.case((IS_METERED, "meter"), else_="gateway")
RECEIVED = ("accepted", "not_needed")
"""The receipts of homes from which no confirmation is awaited."""
# An opt-out has no revision of its own. It is sent until a receipt has repeated it.
_AWAITS_OPT_OUT = assignments.c.opt_out_s.is_not(None) & assignments.c.due_s.is_not(None)
_IS_ANSWERED = (assignments.c.receipt_rev == assignments.c.rev) & ~(
    _AWAITS_OPT_OUT & (assignments.c.receipt_status == "accepted")
)
_WAS_OFF_BEFORE_SENDING = sa.and_(
    *(assignments.c[name].is_(None) for name in ("sent_s", "due_s", "receipt_status"))
)
RECEIPT = sa.case(
    (IS_METERED | (assignments.c.resting == REST_ASKED), "not_needed"),
    (reports.c.seq.is_not(None), "accepted"),
    (_IS_ANSWERED, assignments.c.receipt_status),
    (_WAS_OFF_BEFORE_SENDING, "not_needed"),
    (assignments.c.attempts > 0, "sent"),
    else_="unsent",
)
STATUS = sa.func.coalesce(reports.c.status, sa.case((IS_RESTING, "resting"), else_="missing"))
HOLD = sa.func.coalesce(reports.c.decision, sa.case((reports.c.faults.is_not(None), "held")))
"""NULL for a report that has passed every check."""

_ASKS = ~assignments.c.observe & assignments.c.opt_out_s.is_(None) & ~IS_METERED
WAS_STILL_HELD = sa.func.coalesce(
    IS_OFF & _ASKS & (assignments.c.timely_rev < assignments.c.rev), sa.false()
)
"""The gateway had the request, and has not confirmed before the start that it is off."""
_OWN = reports.alias("own")
_FIRST_REPORT = (
    sa.select(_OWN.c.payload)
    .where(_OWN.c.event == assignments.c.event, _OWN.c.home == assignments.c.home)
    .order_by(_OWN.c.seq)
    .limit(1)
    .correlate(assignments)
    .scalar_subquery()
)
_MAY_HAVE_BECOME_CONTROL = assignments.c.observe & (assignments.c.rev > 1)
REPORT_IF_UNASKED = sa.case((IS_OFF | _MAY_HAVE_BECOME_CONTROL, _FIRST_REPORT))
"""A gateway that misses the news reports on the event as it was, and that report is kept.

One that hears of its move to the control group while the event runs reports as a control.
"""


def unasked(report: bytes | None, was_still_held: bool) -> Unasked | None:
    """What a gateway did in an event in which it was no longer to act, from the two above.

    One that hears while it runs that the event is off stops and makes no report: a `maybe`.
    """
    if report is not None:
        return "steered" if parse_report(report).control.asked else None
    return "maybe_steered" if was_still_held else None


_PARTICIPANT = ROLE == "participant"
_WITHHELD = sa.func.coalesce(HOLD, "").in_(("held", "refused"))
FILTERS: dict[str, Any] = {
    "counted": _PARTICIPANT & (STATUS == "ok") & ~_WITHHELD,
    "missing": _PARTICIPANT & (STATUS == "missing"),
    "incomplete": _PARTICIPANT & (STATUS == "incomplete"),
    "no_baseline": _PARTICIPANT & STATUS.not_in(("ok", "missing", "incomplete")),
    "held": _PARTICIPANT & _WITHHELD,
    "provisional": _PARTICIPANT & (reports.c.stage != FINAL),
    "late": _PARTICIPANT & reports.c.late,
    "revised": _PARTICIPANT & reports.c.revised,
    "conflict": reports.c.conflicts > 0,
    "audit_differs": audits.c.outcome == "differs",
    "received": RECEIPT.in_(RECEIVED),
    "not_received": RECEIPT.not_in(RECEIVED),
    "metered": _PARTICIPANT & IS_METERED,
    "not_final": ~IS_RESTING & (sa.func.coalesce(reports.c.stage, "") != FINAL),
} | {role: role == ROLE for role in get_args(Role)}
