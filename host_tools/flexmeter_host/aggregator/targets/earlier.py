"""The rebound of earlier chosen events. The grid sees it, so a target must make up for it too."""

from collections.abc import Collection, Sequence

import numpy as np
import sqlalchemy as sa

from flexmeter.events import MAX_EVENT_S, Event
from flexmeter.units import SLOT_S
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.programme import release
from flexmeter_host.aggregator.schema import events, plans
from flexmeter_host.aggregator.targets import choices
from flexmeter_host.aggregator.targets.choices import CALLED, CHOSEN, COVER, HomeChoice

REBOUND_WITHIN_S = 6 * 3600


def leads_up_to(start_s: int, end_s: int, window: Event) -> bool:
    return start_s < window.start <= end_s + REBOUND_WITHIN_S


def booked_before(db: Database, window: Event, but: Collection[str | None]) -> list[HomeChoice]:
    """The homes of those events, as they now stand."""
    is_near = events.c.start_s.between(window.start - REBOUND_WITHIN_S - MAX_EVENT_S, window.start)
    query = sa.select(events.c.id, events.c.start_s, events.c.end_s)
    query = query.join(plans, plans.c.event == events.c.id).where(is_near, ~events.c.cancelled)
    with db.read() as connection:
        rows = connection.execute(query).all()
    ids = [row.id for row in rows if leads_up_to(row.start_s, row.end_s, window)]
    return [home for event in ids if event not in but for home in choices.of_event(db, event).homes]


def rebound_w(
    earlier: Sequence[HomeChoice], homes: Collection[str], window: Event, rebound: release.Rebound
) -> list[int]:
    """Of those homes, by slot of the window, as far as the ones still held do not offset it."""
    total_w = np.zeros(window.slots)
    for each in earlier:
        acts = each.home in homes and each.reason in (CHOSEN, COVER, CALLED)
        if acts and each.start_s and each.end_s:
            held = np.array((each.end_s - each.start_s) // SLOT_S)
            since = np.arange(window.slots) + (window.start - each.end_s) // SLOT_S
            is_held = (-held <= since) & (since < 0)
            share = release.rebound_after(held, since, rebound) - is_held
            total_w += (each.mean_shed_w or 0) * share
    return [max(0, round(each)) for each in total_w]
