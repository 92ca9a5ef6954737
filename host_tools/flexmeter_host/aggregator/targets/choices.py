"""Why each home was or was not chosen, and what was expected of them all."""

from dataclasses import dataclass
from typing import Any

import msgspec
import sqlalchemy as sa

from flexmeter.assess import OK
from flexmeter.units import HOUR_SLOTS, SLOT_S
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.errors import NotFound
from flexmeter_host.aggregator.programme import lookup
from flexmeter_host.aggregator.programme.standing import ROLE
from flexmeter_host.aggregator.schema import assignments, choices, plans
from flexmeter_host.forecast.table import REASONS as NO_OFFER

CHOSEN, COVER, RESERVE, CALLED, CONTROL = "chosen", "cover", "reserve", "called", "control"
REASONS = {
    CHOSEN: "It was its turn: homes that have given the fewest hours go first.",
    COVER: "It takes over from homes at their limits, to keep the rebound low after the end.",
    CALLED: "It was next in the queue when delivery fell short.",
    RESERVE: "Homes ahead of it in the queue are enough. It is called if delivery falls short.",
    "spare": "Homes ahead of it in the queue are enough, and it has no gateway to call it by.",
    "stood_down": "It was chosen, and taken out again before its time.",
    "sheds_little": "It is expected to shed under 50 W.",
    CONTROL: "It is in the control group, which only measures.",
} | {status: reason.sentence for status, reason in NO_OFFER.items() if status != OK}


@dataclass(frozen=True, kw_only=True)
class HomeChoice:
    home: str
    reason: str
    """A key of `REASONS`."""
    served_s: int
    """For how long it had been asked to use less in the season, before this event."""
    place: int | None = None
    """In the queue, from 1."""
    block_slots: int | None = None
    shed_w: list[int] | None = None
    """What it could shed in each slot."""
    start_s: int | None = None
    end_s: int | None = None

    @property
    def mean_shed_w(self) -> int | None:
        return round(sum(self.shed_w) / len(self.shed_w)) if self.shed_w else None

    @property
    def served_hours(self) -> float:
        return self.served_s / (HOUR_SLOTS * SLOT_S)


@dataclass(frozen=True, kw_only=True)
class Figures:
    """As they were when the homes were chosen. Powers are by slot, less the expected rebound."""

    start_s: int
    target_w: int
    reachable_w: int
    """The highest target that would be firm in every slot."""
    expected_w: list[int]
    firm_w: list[int]
    homes: list[int]
    """How many act in each slot."""
    rebound_peak_w: int
    """Expected after the end, above the usual load."""
    notes: list[str]
    outdoor_c: float | None = None
    """The homes' mean forecast for the window, which sets how fast a rebound runs."""


@dataclass(frozen=True)
class Stored:
    figures: Figures
    follow: bool
    homes: list[HomeChoice]
    """In the order of the queue, and then those that are not in it."""


parse_figures = msgspec.json.Decoder(Figures).decode
parse_shed = msgspec.json.Decoder(list[int]).decode


def of_event(db: Database, event: str) -> Stored:
    """With the homes' parts as they are now."""
    same = (assignments.c[key] == choices.c[key] for key in ("event", "home"))
    part = (assignments.c[name] for name in ("start_s", "end_s", "called_s", "withdrawn"))
    query = sa.select(choices, *part, ROLE.label("role")).where(choices.c.event == event)
    query = query.select_from(choices.outerjoin(assignments, sa.and_(*same)))
    with db.read() as connection:
        lookup.require_event(connection, event)
        plan = connection.execute(plans.select().where(plans.c.event == event)).first()
        if plan is None:
            raise NotFound(f"event {event}: its homes were not chosen to a target")
        rows = connection.execute(query.order_by(choices.c.place.nulls_last(), choices.c.home))
        return Stored(parse_figures(plan.figures), plan.follow, [_home(row) for row in rows])


def _home(row: Any) -> HomeChoice:
    reason, has_turn = row.reason, row.end_s is not None and not row.withdrawn
    if reason in (CHOSEN, COVER) and row.withdrawn:
        reason = "stood_down"
    elif has_turn and row.role != "participant":
        reason = row.role
    elif has_turn and row.called_s is not None:
        reason = CALLED
    return HomeChoice(
        home=row.home,
        reason=reason,
        served_s=row.served_s,
        place=row.place,
        block_slots=row.block_slots,
        shed_w=parse_shed(row.shed_w) if row.shed_w else None,
        start_s=row.start_s if has_turn else None,
        end_s=row.end_s if has_turn else None,
    )
