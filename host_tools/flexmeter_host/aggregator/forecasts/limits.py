"""For how long a home may be blocked in a window, beside the other events that it has.

A gateway's offer counts only the earlier events that it held when it answered. For all else, a
gateway's default limits are taken to hold.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import sqlalchemy as sa

from flexmeter.events import DECREASE, Event
from flexmeter.units import DAY_S, SLOT_S
from flexmeter_host.aggregator.event import StoredEvent
from flexmeter_host.aggregator.programme.standing import OWN_END_S, OWN_START_S, OWN_TIME
from flexmeter_host.aggregator.schema import assignments, events, offers

USUAL_BLOCK_S, _USUAL_PER_DAY_S, _USUAL_RECOVERY_S = 2 * 3600, 6 * 3600, 3600


class Block(NamedTuple):
    start_s: int
    end_s: int
    is_in_offer: bool = False
    """Whether the home's offer has already allowed for it."""


def blocks_around(
    connection: sa.Connection, window: Event, ignoring: str | None = None
) -> defaultdict[str, list[Block]]:
    """By home, its requests to use less within a day of the window, but for the window's own."""
    answered = sa.and_(
        offers.c.home == assignments.c.home,
        offers.c.start_s == window.start,
        offers.c.end_s == window.end,
        offers.c.due_s.is_(None),
    )
    is_in_offer = sa.and_(
        assignments.c.receipt_rev == assignments.c.rev,
        assignments.c.sent_s < offers.c.asked_s,
        window.start > OWN_START_S,
    )
    query = (
        sa.select(assignments.c.home, *OWN_TIME, is_in_offer)
        .select_from(assignments.join(events, events.c.id == assignments.c.event))
        .outerjoin(offers, answered)
        .where(events.c.start_s.between(window.start - 2 * DAY_S, window.end + DAY_S))
        .where(events.c.id.not_in((window.id, ignoring or "")), ~events.c.cancelled)
        .where(events.c.direction == DECREASE, ~assignments.c.withdrawn, ~assignments.c.observe)
        .where(sa.func.coalesce(assignments.c.opt_out_s, OWN_END_S) > OWN_START_S)
    )
    found = defaultdict(list)
    for home, start_s, end_s, counted in connection.execute(query):
        found[home].append(Block(start_s, end_s, is_in_offer=bool(counted)))
    return found


def time_left_s(offered_s: int, blocks: Sequence[Block], start_s: int, end_s: int | None) -> int:
    """For a block within that time. With `end_s`, it leaves the later blocks whole too."""
    before = [each for each in blocks if each.end_s <= start_s]
    after = [each for each in blocks if end_s is not None and each.start_s >= end_s]
    if not after and all(each.is_in_offer for each in before):
        return offered_s
    mirrored = [Block(-each.end_s, -each.start_s) for each in after]
    adjoining_s = _adjoining_s(before, start_s) + _adjoining_s(mirrored, -(end_s or 0))
    busiest_s = max(
        sum(
            max(0, min(each.end_s, until_s) - max(each.start_s, until_s - DAY_S))
            for each in before + after
        )
        for until_s in (start_s, *(each.end_s for each in after if each.end_s < start_s + DAY_S))
    )
    return max(0, min(offered_s - adjoining_s, _USUAL_PER_DAY_S - busiest_s))


def still_left(block_slots: int, blocks: Sequence[Block], event: StoredEvent) -> int:
    """Of the slots that a home had when it was chosen from. It may have got other events since."""
    whole_s = max(block_slots * SLOT_S, USUAL_BLOCK_S)
    anew = [Block(each.start_s, each.end_s) for each in blocks]
    return min(block_slots, time_left_s(whole_s, anew, event.start_s, event.over_s) // SLOT_S)


def _adjoining_s(before: Sequence[Block], edge_s: int) -> int:
    """Blocks add up until a break is long enough for the house to recover."""
    total_s = 0
    for each in sorted(before, key=lambda each: -each.end_s):
        if edge_s - each.end_s >= _USUAL_RECOVERY_S:
            break
        if not each.is_in_offer:
            total_s += max(0, min(each.end_s, edge_s) - each.start_s)
        edge_s = min(edge_s, each.start_s)
    return total_s
