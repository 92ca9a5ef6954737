"""Stores what homes say about themselves, and answers their questions."""

import sqlalchemy as sa

from flexmeter.units import DAY_S, SLOT_S
from flexmeter_host.aggregator.checks import RATING_W
from flexmeter_host.aggregator.database import upsert
from flexmeter_host.aggregator.forecasts import offers
from flexmeter_host.aggregator.ingest import clocks
from flexmeter_host.aggregator.ingest.work import Arrival, Work
from flexmeter_host.aggregator.programme import reconcile
from flexmeter_host.aggregator.programme.homes import note_seen_use
from flexmeter_host.aggregator.programme.lookup import known_homes
from flexmeter_host.aggregator.protocol import Hello, HomeSettings, Intervals, Offer, Ping, down
from flexmeter_host.aggregator.schema import home_settings, homes
from flexmeter_host.aggregator.sharing import intervals


def answer_hellos(work: Work, arrivals: list[Arrival[Hello]]) -> None:
    """Any home is told the time. Only a known one has its events put right."""
    known = known_homes(work.connection, [arrival.home for arrival in arrivals])
    held = {}
    backing = {"sure": True} if clocks.is_ours_borne_out(work) else {}
    for home, hello, _, _ in arrivals:
        work.answers.append(down(home, "time", nonce=hello.nonce, time=work.now_s, **backing))
        if hello.events is not None and home in known:
            held[home] = dict(hello.events)
    if held:
        work.answers += reconcile.with_lists(work.connection, held, work.now_s)


def answer_pings(work: Work, arrivals: list[Arrival[Ping]]) -> None:
    """Tells a technician how the programme sees the home, an unknown one too. Stores nothing."""
    query = sa.select(homes.c.id, homes.c.retired, homes.c.control).where(
        homes.c.id.in_([arrival.home for arrival in arrivals])
    )
    known = {home: flags for home, *flags in work.connection.execute(query)}
    told_cc = work.weather.told_cc(work.connection, list(known), work.now_s)
    for home, ping, _, _ in arrivals:
        retired, control = known.get(home, (False, False))
        facts = {"known": home in known, "retired": retired, "control_group": control}
        facts |= {"outdoor_cc": told_cc[home]} if home in told_cc else {}
        work.answers.append(down(home, "pong", nonce=ping.nonce, time=work.now_s, **facts))


def store_offers(work: Work, arrivals: list[Arrival[Offer]]) -> None:
    offers.store(work.connection, [(each.message, each.payload) for each in arrivals])


def store_settings(work: Work, arrivals: list[Arrival[HomeSettings]]) -> None:
    rows = {
        home: {"home": home, "channel": message.channel, "payload": payload}
        for home, message, payload, _ in work.of_known_homes("settings", arrivals)
    }
    query = home_settings.select().where(home_settings.c.home.in_(rows))
    for old in work.connection.execute(query).all():
        if old.channel != rows[old.home]["channel"]:  # they were another quantity's
            intervals.forget(work.connection, old.home)
    upsert(work.connection, home_settings, list(rows.values()))


def store_intervals(work: Work, arrivals: list[Arrival[Intervals]]) -> None:
    fitting = []
    for arrival in work.of_known_homes("intervals", arrivals):
        start_s = arrival.message.start
        end_s = start_s + len(arrival.message.power_w) * SLOT_S
        if start_s < work.now_s - 2 * intervals.GATEWAY_DAYS * DAY_S or end_s > work.now_s + DAY_S:
            work.reject("intervals", arrival, "wrong_time", "it is from the future or long ago")
        else:
            fitting.append(arrival.message)
    intervals.store(work.connection, fitting)
    seen_w: dict[str, int] = {}
    for message in fitting:
        believable_w = (w for w in message.power_w if w and w <= max(RATING_W.values()))
        seen_w[message.home] = max([seen_w.get(message.home, 0), *believable_w])
    note_seen_use(work.connection, seen_w)
