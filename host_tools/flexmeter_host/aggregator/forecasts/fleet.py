"""What the programme's homes can offer in a coming window."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import sqlalchemy as sa

from flexmeter.assess import OK
from flexmeter.checks import Invalid
from flexmeter.events import DECREASE, Event
from flexmeter.units import DAY_S, HOUR_SLOTS, SLOT_S
from flexmeter_host.aggregator.checks import RATING_W
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.forecasts import limits, offers, weather
from flexmeter_host.aggregator.forecasts.limits import USUAL_BLOCK_S, Block
from flexmeter_host.aggregator.forecasts.series import forecast_homes
from flexmeter_host.aggregator.programme import lookup
from flexmeter_host.aggregator.programme.assign import IS_CONTROL
from flexmeter_host.aggregator.programme.resting import resting_homes
from flexmeter_host.aggregator.programme.standing import FILTERS, IS_RESTING, OVER_S, STANDING
from flexmeter_host.aggregator.protocol import Offer
from flexmeter_host.aggregator.schema import assignments, events, health, homes, members, reports
from flexmeter_host.errors import InputError
from flexmeter_host.forecast.outlook import HomeOutlook, Outlook, Rehearsed, outlook_of
from flexmeter_host.forecast.response import LATEST_EVENTS, Shed, responses_of
from flexmeter_host.forecast.spread import USUAL_SPREAD

MAX_WINDOW_S, MAX_AHEAD_S = 12 * 3600, 6 * DAY_S
_MOST_REHEARSED = 300  # beyond so many homes, a gateway's offer spares the server its forecast
_DAY_METHODS_COMMON = 0.28  # the error that homes share, of a method that ignores the weather
_RESULTS_S = 60 * DAY_S


def ask(
    db: Database, window: Event, group: str | None = None, *, ignoring: str | None = None
) -> None:
    """Has the running aggregator ask the gateways for their offers. It can be repeated freely."""
    reasons = obstacles(db, window, group, ignoring)
    offers.ask(db, window, [home for home, why in reasons.items() if why is None])


def outlook(
    db: Database,
    window: Event,
    group: str | None = None,
    *,
    assumed_share: float | None = None,
    ignoring: str | None = None,
    release_s: int = 0,
    besides: Mapping[str, Sequence[Block]] | None = None,
) -> Outlook:
    """From the offers that have come so far. A window with an event's id is for that event's homes.

    `assumed_share` stands in until an event has shown what the homes shed. The homes of the event
    `ignoring` count as free. They may be held for `release_s` past the end, and `besides` has the
    blocks that they are about to get in other events.
    """
    reasons = obstacles(db, window, group, ignoring)
    free = [home for home, why in reasons.items() if why is None]
    with db.read() as connection:
        offered = offers.stored(connection, window)
        query = sa.select(homes.c.id).outerjoin(health, health.c.home == homes.c.id)
        open_to_us = set(connection.scalars(query.where(homes.c.metered | health.c.shares)))
        responses = responses_of(_earlier(connection, db.now_s()), assumed_share)
        blocks = limits.blocks_around(connection, window, ignoring)
        turns = _turns(connection, window)
        outdoor_c = weather.mean_c(connection, free, window)
    for home, coming in (besides or {}).items():
        blocks[home] += coming
    own = [home for home in free if home in open_to_us]
    if len(own) > _MOST_REHEARSED:
        own = [home for home in own if home not in offered or offered[home].method != "thermal"]
    forecasts, offsets = forecast_homes(db, window, own)
    found = {
        home: HomeOutlook(home=home, status=why) if why else _best(home, forecasts, offered)
        for home, why in reasons.items()
    }
    result = outlook_of(window, offsets, found, responses)
    limited = []
    for each in result.homes:
        allowed_s, others = _allowed_s(offered.get(each.home)), blocks[each.home]
        if turn := turns.get(each.home):  # a booked event takes its time before later ones do
            start_s, end_s = turn
            left_s = min(limits.time_left_s(allowed_s, others, start_s, None), end_s - start_s)
        else:
            start_s = window.start
            left_s = limits.time_left_s(allowed_s, others, start_s, window.end + release_s)
        limited.append(_limited(each, left_s, first_slot=(start_s - window.start) // SLOT_S))
    blind = [
        each.home in offered and offered[each.home].method != "thermal"
        for each in limited
        if each.status == OK and not isinstance(found[each.home], Rehearsed)
    ]
    blind_share = sum(blind) / max(1, sum(each.status == OK for each in limited))
    covariance = result.covariance + (blind_share * _DAY_METHODS_COMMON) ** 2
    return replace(result, homes=limited, covariance=covariance, outdoor_c=outdoor_c)


def window_of(db: Database, event: str) -> Event:
    with db.read() as connection:
        row = lookup.require_event(connection, event)
    if row.cancelled:
        raise InputError(f"{event} is cancelled; forecast its hours in its place")
    return Event(row.id, row.start_s, row.end_s, row.direction)


def free_window(start_s: int, end_s: int) -> Event:
    """Hours that have no event yet. No event can have its id."""
    try:
        return Event("(window)", start_s, end_s, DECREASE)
    except Invalid as error:
        raise InputError(str(error)) from None


def obstacles(
    db: Database, window: Event, group: str | None = None, ignoring: str | None = None
) -> dict[str, str | None]:
    """Every home that could be asked, with what keeps it from offering anything in the window."""
    now_s = db.now_s()
    _check(window, now_s)
    query = sa.select(homes.c.id, homes.c.metered | offers.is_heard(now_s)).order_by(homes.c.id)
    query = query.outerjoin(health, health.c.home == homes.c.id)
    query = query.where(~homes.c.retired, ~IS_CONTROL)
    overlapping = (
        sa.select(assignments.c.home, events.c.id, assignments.c.opt_out_s, IS_RESTING)
        .join(events, events.c.id == assignments.c.event)
        .where(events.c.start_s.between(window.start - DAY_S, window.end - 1))
        .where(window.start < OVER_S, ~events.c.cancelled, events.c.id != (ignoring or ""))
        .where(~assignments.c.withdrawn | IS_RESTING)
    )
    with db.read() as connection:
        if group is not None:
            lookup.require_group(connection, group)
            grouped = members.c.home == homes.c.id, members.c.group_name == group
            query = query.where(sa.exists().where(*grouped))
        heard = dict(connection.execute(query).all())
        parts = connection.execute(overlapping).all()
        own = {home: rests for home, event, _, rests in parts if event == window.id}
        is_stored = connection.scalar(sa.select(events.c.id).where(events.c.id == window.id))
        resting = (
            {h for h in own if own[h]} if is_stored else resting_homes(connection, window.start)
        )
    reasons: dict[str, str | None] = {
        home: None if is_heard else "silent"
        for home, is_heard in heard.items()
        if home in own or not is_stored
    }
    found = {home: "booked" for home, event, _, rests in parts if event != window.id and not rests}
    found |= {home: "opted_out" for home, _, opt_out_s, _ in parts if opt_out_s is not None}
    found |= dict.fromkeys(resting, "resting")
    return {home: found.get(home, reason) for home, reason in reasons.items()}


def _check(window: Event, now_s: int) -> None:
    if window.start <= now_s:
        raise InputError("the window has begun; a forecast is for one that is still to come")
    if window.end > now_s + MAX_AHEAD_S:
        raise InputError("the window ends more than 6 days from now; choose a nearer one")
    if window.end - window.start > MAX_WINDOW_S:
        raise InputError("the window is longer than 12 hours; forecast it in parts")


def _best(
    home: str,
    forecasts: Mapping[str, Rehearsed | HomeOutlook],
    offered: Mapping[str, Offer],
) -> Rehearsed | HomeOutlook:
    """Ours has trials, so it goes before the gateway's own."""
    ours, offer = forecasts.get(home), offered.get(home)
    if isinstance(ours, Rehearsed) or offer is None:
        return ours or HomeOutlook(home=home, status="no_answer")
    if offer.status != OK:
        return HomeOutlook(home=home, status=offer.status)
    most_w = max(RATING_W.values())
    load_w = np.clip(np.array(offer.baseline_w, float), -most_w, most_w)
    spread_wh = USUAL_SPREAD * float(abs(load_w).sum()) / HOUR_SLOTS
    return HomeOutlook(home=home, status=OK, load_w=load_w, spread_wh=spread_wh)


def _turns(connection: sa.Connection, window: Event) -> dict[str, tuple[int, int]]:
    """Each home's own time, where the window is an event's."""
    query = sa.select(assignments.c.home, assignments.c.start_s, assignments.c.end_s)
    rows = connection.execute(query.where(assignments.c.event == window.id))
    return {home: (start_s or window.start, end_s or window.end) for home, start_s, end_s in rows}


def _allowed_s(offer: Offer | None) -> int:
    """A gateway that does not steer the pump names no limit, but its house cools like any other."""
    return USUAL_BLOCK_S if offer is None or offer.block_s is None else offer.block_s


def _limited(home: HomeOutlook, left_s: int, first_slot: int) -> HomeOutlook:
    if home.status != OK:
        return home
    if left_s < SLOT_S:
        return HomeOutlook(home=home.home, status="at_limits")
    return replace(home, block_slots=left_s // SLOT_S, first_slot=first_slot)


def _earlier(connection: sa.Connection, now_s: int) -> Iterator[Shed]:
    latest = (
        sa.select(events.c.id)
        .where(events.c.start_s.between(now_s - _RESULTS_S, now_s), now_s >= OVER_S)
        .where(events.c.direction == DECREASE, ~events.c.cancelled)
        .order_by(events.c.start_s.desc())
        .limit(2 * LATEST_EVENTS)  # a home need not have been in every one
    )
    query = sa.select(*(reports.c[name] for name in Shed._fields)).select_from(STANDING)
    chosen = assignments.c.event.in_(connection.scalars(latest).all()), ~assignments.c.withdrawn
    return map(Shed._make, connection.execute(query.where(*chosen, FILTERS["counted"])).all())
