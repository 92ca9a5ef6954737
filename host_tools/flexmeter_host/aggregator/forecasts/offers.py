"""Asks gateways what they expect to use in a window, and keeps their answers.

A question is repeated until it is answered or the window begins. An answer stands until a newer one
replaces it.
"""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Sequence

import sqlalchemy as sa

from flexmeter.events import Event
from flexmeter.units import DAY_S, HOUR_SLOTS, SLOT_S
from flexmeter_host.aggregator.database import Database, among, upsert
from flexmeter_host.aggregator.forecasts import weather
from flexmeter_host.aggregator.protocol import Offer, Outgoing, down, parse_offer
from flexmeter_host.aggregator.results.problems import SILENT_AFTER_S
from flexmeter_host.aggregator.schema import health, offers
from flexmeter_host.errors import InputError

MAX_WINDOWS = 24
"""That may be open at once: each takes a board two minutes."""
_FRESH_S = 3600
_RETRY_S = (15, 30, 60, 60, 120, 240, 480, 900)
_SENT_WITHIN_S = 5
_BATCH = 2000
_KEPT_S = 2 * DAY_S
_HOUR_S = HOUR_SLOTS * SLOT_S


def is_heard(now_s: int) -> sa.ColumnElement[bool]:
    return health.c.online & (health.c.seen_s >= now_s - SILENT_AFTER_S)


def ask(db: Database, window: Event, ids: Sequence[str]) -> None:
    """Of those homes, the gateways that can answer and have not been asked within the hour."""
    now_s = db.now_s()
    with db.write() as connection:
        connection.execute(offers.delete().where(offers.c.end_s < now_s - _KEPT_S))
        coming = sa.select(offers.c.start_s, offers.c.end_s).where(offers.c.due_s.is_not(None))
        windows = {*map(tuple, connection.execute(coming.distinct())), (window.start, window.end)}
        if len(windows) > MAX_WINDOWS:
            raise InputError(
                f"gateways are being asked about {MAX_WINDOWS} windows; try again later"
            )
        lately = sa.exists().where(
            _of(window), offers.c.home == health.c.home, offers.c.asked_s > now_s - _FRESH_S
        )
        query = sa.select(health.c.home).where(
            among(connection, health.c.home, list(ids)),
            is_heard(now_s),
            health.c.version != "0.1.0",  # it would count the question as malformed
            ~lately,
        )
        key = {"start_s": window.start, "end_s": window.end}
        state = {"asked_s": now_s, "due_s": now_s, "attempts": 0}
        upsert(connection, offers, [key | {"home": h} | state for h in connection.scalars(query)])


def awaited(db: Database, window: Event) -> int:
    """How many gateways that are online have yet to answer."""
    query = (
        sa.select(sa.func.count()).select_from(offers).join(health, health.c.home == offers.c.home)
    )
    with db.read() as connection:
        unanswered = _of(window), offers.c.due_s.is_not(None), is_heard(db.now_s())
        return connection.scalar(query.where(*unanswered)) or 0


def wait_for(db: Database, window: Event, most_s: float, say: Callable[[str], None]) -> int:
    """Gives how many are still awaited. It gives up soon if no aggregator sends the questions."""
    began_s = time.monotonic()
    sent = sa.select(offers.c.home).where(_of(window), offers.c.attempts > 0).limit(1)
    if left := awaited(db, window):
        say(f"waiting up to {most_s:g} s for the offers of {left} gateways")
    while left and (waited_s := time.monotonic() - began_s) < most_s:
        with db.read() as connection:
            if waited_s > _SENT_WITHIN_S and connection.scalar(sent) is None:
                say("nothing has gone out; gateways are asked only while `flexmeter serve` runs")
                break
        time.sleep(0.25)
        left = awaited(db, window)
    return left


def take_due(db: Database) -> list[Outgoing]:
    """One batch of `forecast` messages, each already due again later."""
    now_s = db.now_s()
    due = sa.select(offers.c.start_s, offers.c.end_s, offers.c.attempts, offers.c.home)
    due = due.where(offers.c.due_s <= now_s).order_by(offers.c.due_s).limit(_BATCH)
    with db.read() as connection:
        if connection.execute(due.limit(1)).first() is None:
            return []
    messages = []
    with db.write() as connection:
        alike = defaultdict(list)
        for *state, home in connection.execute(due):
            alike[tuple(state)].append(home)
        for (start_s, end_s, attempts), ids in sorted(alike.items()):
            is_open = now_s < start_s
            due_s = now_s + _RETRY_S[min(attempts, len(_RETRY_S) - 1)] if is_open else None
            own = offers.c.start_s == start_s, offers.c.end_s == end_s
            update = offers.update().where(*own, among(connection, offers.c.home, ids))
            connection.execute(update.values(due_s=due_s, attempts=attempts + 1))
            if is_open:
                messages += _questions(connection, ids, now_s, start_s, end_s)
    return messages


def store(connection: sa.Connection, answers: Sequence[tuple[Offer, bytes]]) -> None:
    """What was not asked for is ignored."""
    own = (offers.c[name] == sa.bindparam(f"own_{name}") for name in ("start_s", "end_s", "home"))
    rows = [
        {
            "own_start_s": each.start,
            "own_end_s": each.end,
            "own_home": each.home,
            "payload": payload,
        }
        for each, payload in answers
    ]
    if rows:
        connection.execute(offers.update().where(*own).values(due_s=None), rows)


def stored(connection: sa.Connection, window: Event) -> dict[str, Offer]:
    query = sa.select(offers.c.home, offers.c.payload).where(offers.c.payload.is_not(None))
    return {home: parse_offer(each) for home, each in connection.execute(query.where(_of(window)))}


def _of(window: Event) -> sa.ColumnElement[bool]:
    return (offers.c.start_s == window.start) & (offers.c.end_s == window.end)


def _questions(
    connection: sa.Connection, ids: list[str], now_s: int, start_s: int, end_s: int
) -> list[Outgoing]:
    from_s = (now_s - weather.BEHIND_S) // _HOUR_S * _HOUR_S
    forecasts = weather.for_homes(connection, ids, from_s, (end_s - from_s) // SLOT_S)
    messages = []
    for home in ids:
        hourly_c = forecasts[home][::HOUR_SLOTS].tolist() if home in forecasts else []
        outdoor_cc = [None if math.isnan(each) else round(100 * each) for each in hourly_c]
        window = {"start": start_s, "end": end_s, "since": from_s, "outdoor_cc": outdoor_cc}
        messages.append(down(home, "forecast", **window))
    return messages
