"""Which gateways have confirmed what they were last told about an event."""

from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from flexmeter.events import MAX_EVENT_S
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.event import over_s
from flexmeter_host.aggregator.programme import clashes, lookup
from flexmeter_host.aggregator.programme.dispatch import AWAY_RETRY_S
from flexmeter_host.aggregator.programme.standing import FILTERS, OVER_S, RECEIPT, STANDING
from flexmeter_host.aggregator.schema import assignments, events
from flexmeter_host.output.formats import counted

_JOINED = STANDING.join(events, events.c.id == assignments.c.event)


@dataclass(frozen=True)
class Receipts:
    listed: int
    """All homes that are or were in the event: controls, opt-outs and those taken out too."""
    homes: int
    """Those of them whose gateway has something to confirm."""
    unconfirmed: int
    unheard: int
    """Of the unconfirmed, those that may still follow the event as it was before a change."""
    clash: clashes.Clash | None


@dataclass(frozen=True)
class Unheard:
    event: str
    cancelled: bool
    homes: int

    def __str__(self) -> str:
        news = "the cancellation of" if self.cancelled else "an opt-out or another change in"
        return (
            f"{news} event {self.event} is unconfirmed by {counted(self.homes, 'home')}; until "
            "a gateway answers, its heat pump may follow the event as it was"
        )


def of_event(db: Database, event: str) -> Receipts:
    kinds = {
        "listed": sa.true(),
        "homes": RECEIPT != "not_needed",
        "unconfirmed": FILTERS["not_received"],
        "unheard": _is_unheard(db.now_s()),
    }
    counters = (sa.func.count(sa.case((kind, 1))).label(name) for name, kind in kinds.items())
    query = sa.select(*counters).select_from(_JOINED)
    with db.read() as connection:
        row = lookup.require_event(connection, event)
        counts = connection.execute(query.where(assignments.c.event == event)).one()
        clash = clashes.of_event(connection, row) if over_s(row) > db.now_s() else None
    return Receipts(clash=clash, **counts._mapping)


def unheard(db: Database) -> list[Unheard]:
    """The events that some heat pump may still follow as they were, by start."""
    now_s = db.now_s()
    # What waits for an answer is due again soon, and an index finds those few among all.
    waiting = assignments.c.due_s.between(0, now_s + AWAY_RETRY_S)
    keys = events.c.start_s, events.c.id, events.c.cancelled
    query = sa.select(*keys[1:], sa.func.count()).select_from(_JOINED)
    query = query.where(waiting, _is_unheard(now_s)).group_by(*keys).order_by(*keys)
    with db.read() as connection:
        return [Unheard(*row) for row in connection.execute(query)]


def _is_unheard(now_s: int) -> Any:
    is_off = events.c.cancelled | assignments.c.withdrawn | assignments.c.opt_out_s.is_not(None)
    holds_an_earlier_one = assignments.c.receipt_rev < assignments.c.rev
    # The end that an event had before it was cut short is not kept, but it was within a day.
    was_cut_short = (events.c.rev > 1) & events.c.changed_s.between(events.c.start_s, OVER_S)
    may_run = (now_s < OVER_S) | (was_cut_short & (events.c.start_s > now_s - MAX_EVENT_S))
    has_news = (is_off & assignments.c.sent_s.is_not(None)) | holds_an_earlier_one
    return may_run & has_news & FILTERS["not_received"]
