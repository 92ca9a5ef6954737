"""Decides which figures may go to the VTN. Both protocols report these and nothing else.

No figure is the sum of fewer than `min_homes`. Nor is the difference between two: a correction
for one late home would give that home's load away.
"""

import json
import zlib
from dataclasses import dataclass, field
from typing import Any

import msgspec
import sqlalchemy as sa

from flexmeter.units import DAY_S, SLOT_S
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.programme import lookup
from flexmeter_host.aggregator.programme.standing import OVER_S
from flexmeter_host.aggregator.protocol import Report
from flexmeter_host.aggregator.results import outcomes
from flexmeter_host.aggregator.results.timeline import timeline
from flexmeter_host.aggregator.schema import events
from flexmeter_host.aggregator.targets.earlier import REBOUND_WITHIN_S
from flexmeter_host.openadr.settings import VenSettings
from flexmeter_host.openadr.tables import bookings, grid_events

CORRECTED_FOR_S = 90 * DAY_S

_EARLIER, _ITS_BOOKING = events.alias(), bookings.alias()
_LEADS_UP_TO_IT = (
    _ITS_BOOKING.c.event == _EARLIER.c.id,
    _ITS_BOOKING.c.grid_event == bookings.c.grid_event,
    _EARLIER.c.direction == events.c.direction,
    _EARLIER.c.end_s.between(events.c.start_s - REBOUND_WITHIN_S, events.c.start_s),
    ~_EARLIER.c.cancelled,
)
"""The same grid event's earlier requests, whose homes may rebound in a booking's time."""
_VERSION = events.c.version + (
    sa.select(sa.cast(sa.func.coalesce(sa.func.sum(_EARLIER.c.version), 0), sa.BigInteger))
    .where(*_LEADS_UP_TO_IT)
    .correlate(events, bookings)
    .scalar_subquery()
)


class Slot(msgspec.Struct, frozen=True, array_like=True):
    start_s: int
    baseline_w: int
    actual_w: int
    is_whole: bool
    """Whether every home that acts or rebounds is in it, as its report now stands."""


class Figures(msgspec.Struct, frozen=True):
    slots: list[Slot]
    """Without those that too few homes have."""
    remark: str
    """What the operator should know where they fall short, or else empty."""


@dataclass
class _Sum:
    asked: int = 0
    counted: int = 0
    rebounding: int = 0
    """Homes that were released earlier, and whose rebound is not known."""
    baseline_w: int = 0
    actual_w: int = 0


@dataclass
class _Tally:
    slots: dict[int, _Sum]
    asked: int = 0
    shares: dict[str, int] = field(default_factory=dict)
    """A checksum of what each home that counts has added."""
    earlier: dict[str, int] = field(default_factory=dict)
    """Likewise, of the homes that only rebound from an earlier request."""

    @property
    def lacks_rebound(self) -> bool:
        return any(each.rebounding for each in self.slots.values())


decode = msgspec.json.Decoder(Figures).decode


def renew(db: Database, settings: VenSettings) -> None:
    """Looks at each booked event that has ended, whenever its reports have changed."""
    now_s = db.now_s()
    is_outdated = bookings.c.figures_version.is_distinct_from(_VERSION)
    is_recent = bookings.c.figures.is_(None) | (events.c.end_s > now_s - CORRECTED_FOR_S)
    has_waited = now_s - 60 * settings.report_wait_min >= OVER_S
    query = (
        sa.select(bookings.c.event, has_waited)
        .join(events, events.c.id == bookings.c.event)
        .where(events.c.end_s <= now_s, ~events.c.cancelled, is_recent)
        .where(is_outdated | (bookings.c.figures.is_(None) & has_waited))
    )
    with db.read() as connection:
        due = connection.execute(query).all()
    for event, waited in due:
        _renew(db, event, settings, waited)


def of_grid_event(connection: sa.Connection, grid_event: str) -> list[Any]:
    """Its bookings that ran or will, as `event`, `figures` and `sent`, in order of time."""
    query = (
        sa.select(bookings.c.event, bookings.c.figures, bookings.c.sent)
        .join(events, events.c.id == bookings.c.event)
        .where(bookings.c.grid_event == grid_event, ~events.c.cancelled)
    )
    return list(connection.execute(query.order_by(events.c.start_s)))


def summary(figures: list[Figures]) -> dict[str, str]:
    """`report_state` and `report_detail`, once the VTN has these."""
    remarks = [each.remark for each in figures if each.remark]
    state = "withheld" if not any(each.slots for each in figures) else "partial"
    return {"report_state": state if remarks else "sent", "report_detail": "; ".join(remarks[:5])}


def energies_kwh(slots: list[Slot], settings: VenSettings) -> dict[str, float]:
    baseline_w = sum(slot.baseline_w for slot in slots)
    actual_w = sum(slot.actual_w for slot in slots)
    sign = 1 if settings.reduction_sign == "positive" else -1
    sums_w = {
        "baseline": baseline_w,
        "usage": actual_w,
        "reduction": sign * (baseline_w - actual_w),
    }
    return {name: power_w * SLOT_S / 3_600_000 for name, power_w in sums_w.items()}


def _renew(db: Database, event: str, settings: VenSettings, has_waited: bool) -> None:
    own = bookings.c.event == event
    with db.read() as connection:
        row = connection.execute(bookings.select().where(own)).one()
        stored = lookup.require_event(connection, event)
        joined = own, events.c.id == bookings.c.event
        version = connection.scalar(sa.select(_VERSION).where(*joined))
        earlier = connection.scalars(sa.select(_EARLIER.c.id).where(*joined, *_LEADS_UP_TO_IT))
        tally = _tally(db, connection, stored, list(earlier))
    values: dict[str, Any] = {"figures_version": version}
    if has_waited or row.figures or (len(tally.shares) == tally.asked and not tally.lacks_rebound):
        values |= _published(row, tally, settings)
    with db.write() as connection:
        connection.execute(bookings.update().where(own), values)
        if values.get("figures", row.figures) != row.figures:
            named = grid_events.c.id == row.grid_event
            connection.execute(grid_events.update().where(named), {"report_due_s": db.now_s()})


def _tally(db: Database, connection: sa.Connection, event: Any, earlier: list[str]) -> _Tally:
    """As in the event's total, a home that rebounds after its turn is in the sums. But only those
    that act in a slot count towards `min_homes`."""
    tally = _Tally({start_s: _Sum() for start_s in range(event.start_s, event.end_s, SLOT_S)})
    acting = set()
    for outcome, report in db.giving_way(outcomes.with_reports(connection, event.id)):
        if outcome.role == "participant":
            acting.add(outcome.home)
            if (share := _add(tally, event, outcome, report)) is not None:
                tally.shares[outcome.home] = share
    tally.asked = len(acting)
    for name in earlier:
        for outcome, report in db.giving_way(outcomes.with_reports(connection, name)):
            only_rebounds = outcome.role == "participant" and outcome.home not in acting
            if only_rebounds and (share := _add(tally, event, outcome, report)):
                tally.earlier[outcome.home] = tally.earlier.get(outcome.home, 0) ^ share
    return tally


def _add(
    tally: _Tally, event: Any, outcome: outcomes.HomeResult, report: Report | None
) -> int | None:
    """Gives a checksum of what the home has added: 0 for nothing, and None if it does not count."""
    rebound_is_known = report is not None and outcome.counts and report.rebound_wh is not None
    faded_s = outcome.end_s + (outcome.end_s - outcome.start_s)
    for start_s, each in tally.slots.items():
        each.rebounding += outcome.end_s <= start_s <= faded_s and not rebound_is_known
        if outcome.start_s <= start_s < outcome.end_s:
            each.asked += 1
            each.counted += outcome.counts
    if report is None or not outcome.counts:
        return None
    own = timeline(event.start_s, event.end_s, [report])
    for each, baseline_w, actual_w in zip(
        tally.slots.values(), own.baseline_w, own.actual_w, strict=True
    ):
        each.baseline_w += baseline_w
        each.actual_w += actual_w
    has_added = any(own.baseline_w) or any(own.actual_w)
    return zlib.crc32(repr((own.baseline_w, own.actual_w)).encode()) if has_added else 0


def _published(row: Any, tally: _Tally, settings: VenSettings) -> dict[str, str]:
    slots = [
        Slot(
            start_s,
            each.baseline_w,
            each.actual_w,
            is_whole=each.counted == each.asked and not each.rebounding,
        )
        for start_s, each in sorted(tally.slots.items())
        if each.counted >= settings.min_homes
    ]
    counts = f"{len(tally.shares)} of {tally.asked} homes count in event {row.event}"
    earlier = decode(row.figures).slots if row.figures else []
    before = json.loads(row.homes) if earlier else {}
    shares = tally.earlier | tally.shares
    changed = sum(before.get(home) != shares.get(home) for home in {*before, *shares})
    if earlier and (not slots or 0 < changed < settings.min_corrected_homes):
        doubted = [msgspec.structs.replace(slot, is_whole=False) for slot in earlier]
        remark = f"{counts}, but the VTN keeps the sum of {len(before)}: too few have changed"
        return {"figures": msgspec.json.encode(Figures(doubted, remark)).decode()}
    remark = ""
    if len(slots) < len(tally.slots) or not slots:
        remark = f"{counts}, and a figure needs {settings.min_homes}"
    elif not all(slot.is_whole for slot in slots):
        remark = counts + (", and a rebound within it is not known" if tally.lacks_rebound else "")
    figures = msgspec.json.encode(Figures(slots, remark)).decode()
    return {"figures": figures, "homes": json.dumps(shares)}
