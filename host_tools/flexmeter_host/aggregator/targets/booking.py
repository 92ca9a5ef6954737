"""Enters a choice as one event, and chooses again when that event is changed."""

import json
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from typing import Any

import msgspec
import sqlalchemy as sa

from flexmeter.events import DECREASE
from flexmeter_host.aggregator.database import Database, among, upsert
from flexmeter_host.aggregator.errors import Conflict
from flexmeter_host.aggregator.event import CHOSEN, StoredEvent
from flexmeter_host.aggregator.forecasts import fleet, offers
from flexmeter_host.aggregator.programme import assign, events, lookup, turns
from flexmeter_host.aggregator.programme.new_events import NewEvents
from flexmeter_host.aggregator.schema import assignments, choices, homes, plans
from flexmeter_host.aggregator.schema import events as stored_events
from flexmeter_host.aggregator.targets.choices import CONTROL
from flexmeter_host.aggregator.targets.choosing import Choice, choose
from flexmeter_host.aggregator.targets.wish import Wish

Span = tuple[int, int]


def gather(
    db: Database,
    wish: Wish,
    replacing: str | None = None,
    *,
    wait_s: float = 0,
    say: Callable[[str], None] = lambda _: None,
) -> Choice:
    """Asks the gateways for their offers, waits that long for them at most, and chooses."""
    fleet.ask(db, wish.window, wish.group, ignoring=replacing)
    offers.wait_for(db, wish.window, wait_s, say)
    return choose(db, wish, replacing)


def book(db: Database, event: str, choice: Choice, *, allow_short: bool = False) -> StoredEvent:
    with db.write() as connection:
        return enter(connection, event, choice, db.now_s(), allow_short=allow_short)


def enter(
    connection: sa.Connection, event: str, choice: Choice, now_s: int, allow_short: bool = False
) -> StoredEvent:
    """As a new event, or in place of the planned one that the choice is `replacing`."""
    new = choice.wish.event(event)
    entry = NewEvents([new], named=[])
    spans = {
        each.home: (each.start_s, each.end_s)
        for each in choice.homes
        if each.start_s and each.end_s
    }
    if not spans:
        raise Conflict(f"event {event}: {choice.shortfall}")
    if choice.shortfall and not allow_short:
        raise Conflict(
            f"event {event}: {choice.shortfall}; lower it, or take that with --allow-short"
        )
    if new.start_s <= now_s:
        raise Conflict(f"event {event}: its start has passed; choose a later one")
    _refuse_changed_homes(connection, new, list(spans))
    if choice.replacing == event:
        old = _replace(connection, new, spans, now_s)
        new = replace(new, rev=old.rev + 1)
    else:
        old = None
        entry.refuse_overlaps(connection)  # with no homes yet, this only checks the id
        entry.insert(connection, now_s)
        connection.execute(
            stored_events.update().where(stored_events.c.id == event), {"unfilled": None}
        )
    give_turns(connection, new, spans)
    controls = [each.home for each in choice.homes if each.reason == CONTROL]
    row = lookup.require_event(connection, event)
    assign.add_homes(connection, row, among(connection, homes.c.id, controls))
    _store(connection, event, choice)
    assign.touch(connection, [event])
    if old:
        assign.refill(connection, old, now_s)
    return new


def change(
    db: Database,
    event: str,
    *,
    allow_short: bool = False,
    wait_s: float = 0,
    say: Callable[[str], None] = lambda _: None,
    **changes: Any,
) -> StoredEvent:
    """As `events.change`. The homes of a chosen event that has not begun are chosen again."""
    old = events.get(db, event)
    if old.audience != CHOSEN or old.state(db.now_s()) != "planned":
        return events.change(db, event, **changes)
    if changes.pop("direction", None) not in (None, DECREASE):
        raise Conflict(f"event {event}: homes are chosen only to use less; cancel it instead")
    if "target_kw" in changes:
        changes["target_w"] = events.target_watts(changes.pop("target_kw"))
        if changes["target_w"] is None:
            raise Conflict(f"event {event}: its homes are chosen to its target, so it needs one")
    if (minutes := changes.pop("release_minutes", None)) is not None:
        changes["release_slots"] = events.slots_of_release(minutes)
    given = {key: value for key, value in changes.items() if value is not None}
    choice = gather(db, replace(wish_of(db, old), **given), event, wait_s=wait_s, say=say)
    with db.write() as connection:
        if StoredEvent.of(lookup.require_event(connection, event)) != old:
            raise Conflict(f"event {event}: was changed meanwhile; look at it, and try again")
        return enter(connection, event, choice, db.now_s(), allow_short=allow_short)


def wish_of(db: Database, event: StoredEvent) -> Wish:
    with db.read() as connection:
        plan = connection.execute(plans.select().where(plans.c.event == event.id)).one()
    return Wish(
        start_s=event.start_s,
        end_s=event.end_s,
        target_w=event.target_w or 0,
        group=event.group_name,
        release_slots=event.release_slots,
        follow=plan.follow,
        assumed_share=None if plan.assumed_ppm is None else plan.assumed_ppm / 1e6,
    )


def give_turns(
    connection: sa.Connection,
    event: StoredEvent,
    spans: Mapping[str, Span],
    called_s: int | None = None,
) -> None:
    """A home that has just that turn already is told nothing."""
    by_span = defaultdict(list)
    for home, span in spans.items():
        by_span[span].append(home)
    row = lookup.require_event(connection, event.id)
    for (start_s, end_s), ids in by_span.items():
        own = assignments.c.event == event.id, among(connection, assignments.c.home, ids)
        turn: dict[str, Any] = {"start_s": start_s, "end_s": end_s, "called_s": called_s}
        moved = (assignments.c[key].is_distinct_from(turn[key]) for key in ("start_s", "end_s"))
        differs = sa.or_(assignments.c.withdrawn, assignments.c.observe, *moved)
        assign.revise(connection, event, *own, differs, withdrawn=False, observe=False, **turn)
        assign.add_homes(connection, row, among(connection, homes.c.id, ids))
        if called_s is not None:
            turn["due_s"] = assign.SOON_S
        connection.execute(assignments.update().where(*own).values(turn))


def _refuse_changed_homes(connection: sa.Connection, event: StoredEvent, ids: list[str]) -> None:
    declined = sa.exists().where(
        assignments.c.event == event.id,
        assignments.c.home == homes.c.id,
        assignments.c.opt_out_s.is_not(None),
    )
    is_gone = homes.c.retired | assign.IS_CONTROL | declined
    is_gone |= assign.is_busy(connection, event, homes.c.id)
    query = sa.select(homes.c.id).where(among(connection, homes.c.id, ids), is_gone)
    if home := connection.scalar(query.limit(1)):
        raise Conflict(f"event {event.id}: home {home} is no longer free; choose again")


def _replace(
    connection: sa.Connection, new: StoredEvent, spans: Mapping[str, Span], now_s: int
) -> StoredEvent:
    """Takes out the homes that have no turn any more. Gives the event as it was."""
    old = StoredEvent.of(lookup.require_event(connection, new.id))
    if old.state(now_s) != "planned" or old.audience != CHOSEN:
        raise Conflict(f"event {new.id}: only a planned event of chosen homes can be chosen again")
    values = asdict(new) | {"rev": old.rev + 1, "changed_s": now_s, "entered_s": now_s}
    connection.execute(stored_events.update().where(stored_events.c.id == new.id).values(values))
    own = assignments.c.event == new.id, ~assignments.c.withdrawn
    only_measures = assignments.c.observe | assignments.c.opt_out_s.is_not(None)
    stays = only_measures & ~assign.is_busy(connection, new, assignments.c.home)
    present = connection.scalars(sa.select(assignments.c.home).where(*own, ~stays))
    turns.stand_down(connection, new, [h for h in present if h not in spans], assign.AT_ONCE_S)
    if (old.start_s, old.end_s) != (new.start_s, new.end_s):
        assign.revise(connection, new, *own, only_measures, **assign.NO_OWN_TIME)
    return old


def _store(connection: sa.Connection, event: str, choice: Choice) -> None:
    share = choice.wish.assumed_share
    plan = {
        "event": event,
        "follow": choice.wish.follow,
        "assumed_ppm": None if share is None else round(share * 1e6),
        "rebound_ppm": round(choice.rebound.share * 1e6),
        "figures": msgspec.json.encode(choice.figures).decode(),
        "looked": None,
        "looks": 0,
    }
    upsert(connection, plans, [plan])
    connection.execute(choices.delete().where(choices.c.event == event))
    rows = [
        {key: getattr(each, key) for key in ("home", "reason", "place", "served_s", "block_slots")}
        | {"event": event, "shed_w": each.shed_w and json.dumps(each.shed_w, separators=(",", ":"))}
        for each in choice.homes
    ]
    connection.execute(choices.insert(), rows)
