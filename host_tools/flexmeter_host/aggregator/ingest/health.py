"""Stores each home's health, and acts on what it shows."""

from typing import Any

import msgspec
import sqlalchemy as sa

from flexmeter_host.aggregator.database import upsert
from flexmeter_host.aggregator.ingest.work import Arrival, Work
from flexmeter_host.aggregator.programme import assign, dispatch, reconcile, sources
from flexmeter_host.aggregator.protocol import Health, down, parse_health
from flexmeter_host.aggregator.results.problems import own_problems
from flexmeter_host.aggregator.results.pumps import (
    ChangedSetpoint,
    changed_setpoints,
    parse_left,
    steering,
)
from flexmeter_host.aggregator.schema import events, health
from flexmeter_host.aggregator.sharing import intervals

_NEVER_HEARD = dict.fromkeys(health.c.keys()) | {"problems": 0}
_NEVER_HEARD |= {"control_group": False, "shares": False}
_REQUESTS = ("decrease", "increase", "unconfirmed")
_MAX_LEFT = 16
_SLACK_S = 120  # by which a message can be older than its arrival


def store_health(work: Work, arrivals: list[Arrival[Health]]) -> None:
    arrivals = work.of_known_homes("health", arrivals)
    query = health.select().where(health.c.home.in_([arrival.home for arrival in arrivals]))
    before = {row["home"]: dict(row) for row in work.connection.execute(query).mappings()}
    rows: dict[str, dict[str, Any]] = {}
    open_events: dict[str, int] = {}
    for arrival in arrivals:
        home, message = arrival.home, arrival.message
        old = rows.get(home) or before.get(home)
        if old and arrival.retained and _is_known(arrival, old):
            continue
        old = old or _NEVER_HEARD
        rows[home] = old | {"home": home, "online": message.online, "seen_s": work.now_s}
        if message.online:
            rows[home] |= _described(work, arrival, old)
            earlier = parse_health(old["payload"]) if old["payload"] else None
            restarted = False
            if earlier:
                restarted = _has_restarted(earlier, message, rows[home]["heard_s"] - old["heard_s"])
                rows[home]["setpoints_left"] = _setpoints_left(old, earlier, message, restarted)
            if restarted:
                open_events[home] = 0  # its store may be a new one, whatever it counts
            elif message.open_events is not None:
                open_events.setdefault(home, message.open_events)
    upsert(work.connection, health, list(rows.values()))
    online = [home for home, row in rows.items() if row["online"]]
    sources.to_gateways(work.connection, online, work.now_s)
    reconcile.with_counts(work.connection, open_events, work.now_s)
    dispatch.hurry(work.connection, online, work.now_s)
    was_control = {home for home, row in before.items() if row["control_group"]}
    _recast(work, [h for h, row in rows.items() if row["control_group"] != (h in was_control)])
    sharing = [home for home in online if rows[home]["shares"]]
    work.answers += intervals.wants(work.connection, sharing, work.now_s)
    _tell_outdoor(work, arrivals)


def _tell_outdoor(work: Work, arrivals: list[Arrival[Health]]) -> None:
    """A home asks by saying that it has no temperature. One of 0.1.0 says nothing."""
    asking = [
        each.home for each in arrivals if each.message.outdoor_cc is None and not each.retained
    ]
    for home, outdoor_cc in work.weather.told_cc(work.connection, asking, work.now_s).items():
        work.answers.append(down(home, "outdoor", outdoor_cc=outdoor_cc))


def _is_known(arrival: Arrival[Health], old: dict[str, Any]) -> bool:
    """A retained message comes again on every subscription, and is then no sign of life."""
    return bool(arrival.payload == old["payload"] if arrival.message.online else not old["online"])


def _described(work: Work, arrival: Arrival[Health], old: dict[str, Any]) -> dict[str, Any]:
    message, heard_s = arrival.message, work.now_s
    if arrival.retained and message.time is not None:
        heard_s = min(work.now_s, message.time)
    true_time_s = work.now_s if work.real_clock and not arrival.retained else None
    first_s = old["first_s"]
    if old["payload"] is None and message.uptime_s is not None:
        first_s = max(0, heard_s - message.uptime_s)
    age_s = None if first_s is None else heard_s - first_s
    outlasts = not steering(message).fail_safe
    return {
        "first_s": first_s,
        "seen_s": heard_s,
        "heard_s": heard_s,
        "problems": int(own_problems(message, true_time_s, age_s)),
        "version": message.version,
        "coverage_pct": message.coverage_pct,
        "control_group": message.control_group,
        "shares": message.share_intervals,
        "payload": arrival.payload,
        "controls": outlasts and message.control.get("enabled") is not False,
        "requesting": outlasts and message.control.get("state") in _REQUESTS,
        "checked_s": None,
    }


def _has_restarted(earlier: Health, later: Health, between_s: int) -> bool:
    if earlier.uptime_s is None or later.uptime_s is None:
        return False
    return later.uptime_s < earlier.uptime_s + max(0, between_s - _SLACK_S)


def _setpoints_left(
    old: dict[str, Any], earlier: Health, later: Health, restarted: bool
) -> str | None:
    """Adds the setpoints that the last gateway had changed, and that this one knows nothing of.

    An empty list keeps the alarm too: this one has control off, or takes the request of the last
    for another controller's, and so does not end it.
    """
    left = parse_left(old["setpoints_left"])
    is_abandoned = old["setpoints_left"] is not None
    can_be_another = restarted or (later.uptime_s is None and not old["online"])
    if can_be_another and old["checked_s"] is None:
        known = later.setpoints("saved") + later.setpoints("put_back")
        unknown = [each for each in earlier.setpoints("saved") if each not in known]
        left += changed_setpoints(earlier, unknown)
        has_no_control = later.control.get("enabled") is False and not later.control.get("state")
        ends_nothing = has_no_control or steering(later).gave_way
        if ends_nothing and not later.setpoints("put_back") and not steering(earlier).fail_safe:
            is_abandoned |= earlier.control.get("state") in (*_REQUESTS, "restoring")
    # Of two for one register the first holds what the household had set.
    first: dict[tuple[str | None, int], ChangedSetpoint] = {}
    for each in left:
        first.setdefault((each.profile, each.address), each)
    if not (first or is_abandoned):
        return None
    return msgspec.json.encode([*first.values()][:_MAX_LEFT]).decode()


def _recast(work: Work, homes: list[str]) -> None:
    if homes:
        coming = sa.select(events.c.id).where(events.c.start_s > work.now_s, ~events.c.cancelled)
        ids = list(work.connection.scalars(coming))
        if assign.recast(work.connection, ids, homes):
            assign.touch(work.connection, ids)
