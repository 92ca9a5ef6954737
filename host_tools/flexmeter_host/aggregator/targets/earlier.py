"""The rebound of earlier chosen events. The grid sees it, so a target must make up for it too."""

from collections.abc import Collection, Sequence

import numpy as np
import sqlalchemy as sa

from flexmeter.events import Event
from flexmeter.units import SLOT_S
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.programme import release
from flexmeter_host.aggregator.schema import events, plans
from flexmeter_host.aggregator.targets import choices
from flexmeter_host.aggregator.targets.choices import CALLED, CHOSEN, COVER, HomeChoice

REBOUND_WITHIN_S = 6 * 3600


def leads_up_to(end_s: int, window: Event) -> bool:
    return 0 <= window.start - end_s <= REBOUND_WITHIN_S


def booked_before(db: Database, window: Event, but: Collection[str | None]) -> list[HomeChoice]:
    query = sa.select(events.c.id).join(plans, plans.c.event == events.c.id)
    query = query.where(events.c.end_s.between(window.start - REBOUND_WITHIN_S, window.start))
    with db.read() as connection:
        ids = connection.scalars(query.where(~events.c.cancelled)).all()
    return [home for event in ids if event not in but for home in choices.of_event(db, event).homes]


def rebound_w(earlier: Sequence[HomeChoice], window: Event, rebound: release.Rebound) -> list[int]:
    """By slot of the window."""
    total_w = np.zeros(window.slots)
    for each in earlier:
        if each.start_s and each.end_s and each.reason in (CHOSEN, COVER, CALLED):
            held = np.array((each.end_s - each.start_s) // SLOT_S)
            since = np.arange(window.slots) + (window.start - each.end_s) // SLOT_S
            total_w += (each.mean_shed_w or 0) * release.rebound_after(held, since, rebound)
    return [round(each) for each in total_w]
