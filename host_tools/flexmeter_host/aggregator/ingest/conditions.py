"""Stores what homes say about themselves: health, settings and shared intervals."""

from typing import Any

import sqlalchemy as sa

from flexmeter.messages import down_topic, encode
from flexmeter.units import DAY_S, SLOT_S
from flexmeter_host.aggregator.database import upsert
from flexmeter_host.aggregator.ingest.messages import Health, HomeSettings, Intervals, Ping
from flexmeter_host.aggregator.ingest.work import Arrival, Work
from flexmeter_host.aggregator.programme import assign, dispatch
from flexmeter_host.aggregator.results.problems import own_problems
from flexmeter_host.aggregator.schema import health, home_settings, homes
from flexmeter_host.aggregator.sharing import intervals

_NEVER_HEARD = {"problems": 0, "version": None, "coverage_pct": None, "payload": None}
_NEVER_HEARD |= {"control_group": False, "shares": False}


def store_health(work: Work, arrivals: list[Arrival[Health]]) -> None:
    arrivals = work.of_known_homes("health", arrivals)
    query = health.select().where(health.c.home.in_([arrival.home for arrival in arrivals]))
    before = {row["home"]: dict(row) for row in work.connection.execute(query).mappings()}
    rows: dict[str, dict[str, Any]] = {}
    for arrival in arrivals:
        old = rows.get(arrival.home) or before.get(arrival.home)
        if not (old and arrival.retained and _is_known(arrival, old)):
            rows[arrival.home] = (old or _NEVER_HEARD) | _health_columns(work, arrival)
    upsert(work.connection, health, list(rows.values()))
    online = [home for home, row in rows.items() if row["online"]]
    dispatch.hurry(work.connection, online, work.now_s)
    was_control = {home for home, row in before.items() if row["control_group"]}
    if recast := [
        home for home, row in rows.items() if row["control_group"] != (home in was_control)
    ]:
        assign.follow_homes(work.connection, work.now_s, recast)
    sharing = [home for home in online if rows[home]["shares"]]
    work.answers += intervals.wants(work.connection, sharing, work.now_s)


def _is_known(arrival: Arrival[Health], old: dict[str, Any]) -> bool:
    """A retained message comes again on every subscription, and is then no sign of life."""
    return bool(arrival.payload == old["payload"] if arrival.message.online else not old["online"])


def _health_columns(work: Work, arrival: Arrival[Health]) -> dict[str, Any]:
    message = arrival.message
    columns = {"home": arrival.home, "online": message.online, "seen_s": work.now_s}
    if not message.online:
        return columns
    if arrival.retained and message.time is not None:
        columns["seen_s"] = min(work.now_s, message.time)
    true_time_s = work.now_s if work.real_clock and not arrival.retained else None
    return columns | {
        "problems": int(own_problems(message, true_time_s)),
        "version": message.version,
        "coverage_pct": message.coverage_pct,
        "control_group": message.control_group,
        "shares": message.share_intervals,
        "payload": arrival.payload,
    }


def answer_pings(work: Work, arrivals: list[Arrival[Ping]]) -> None:
    """Tells a technician how the programme sees the home, an unknown one too. Stores nothing."""
    query = sa.select(homes.c.id, homes.c.retired, homes.c.control).where(
        homes.c.id.in_([arrival.home for arrival in arrivals])
    )
    known = {home: flags for home, *flags in work.connection.execute(query)}
    for home, ping, _, _ in arrivals:
        retired, control = known.get(home, (False, False))
        pong = {"nonce": ping.nonce, "time": work.now_s, "known": home in known}
        pong |= {"retired": retired, "control_group": control}
        work.answers.append((down_topic(home, "pong"), encode(pong)))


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
