"""A home's shared intervals, with gaps filled from its peers. No total or payment reads these."""

from dataclasses import dataclass

import sqlalchemy as sa

from flexmeter.events import MAX_EVENT_S
from flexmeter.messages import MAX_TIME_S
from flexmeter.units import DAY_S, DAY_SLOTS, SLOT_S, div_round
from flexmeter_host.aggregator import schema
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.errors import NotFound
from flexmeter_host.aggregator.programme import lookup
from flexmeter_host.aggregator.programme.standing import FILTERS, OWN_TIME, STANDING
from flexmeter_host.aggregator.schema import assignments, events, home_settings
from flexmeter_host.aggregator.sharing import intervals
from flexmeter_host.errors import InputError

MAX_DAYS = 400


@dataclass(frozen=True)
class Interval:
    start_s: int
    power_w: int | None
    outdoor_cc: int | None
    filled_from: int = 0
    """The number of peers whose mean `power_w` is; 0 where it is the home's own, or missing."""


def of_home(
    db: Database, home: str, from_s: int, until_s: int, fill: bool = False
) -> list[Interval]:
    """Peers are the homes on the same channel and in the same request state at that time."""
    from_s, until_s = from_s - from_s % SLOT_S, min(until_s, db.now_s(), MAX_TIME_S)
    if from_s < 0 or until_s - from_s > MAX_DAYS * DAY_S:
        raise InputError(f"intervals come for at most {MAX_DAYS} days; choose a shorter period")
    if from_s >= until_s:
        return []
    with db.read() as connection:
        lookup.require_homes(connection, [home])
        channel = connection.scalar(
            sa.select(home_settings.c.channel).where(home_settings.c.home == home)
        )
        if channel is None:
            raise NotFound(f"home {home} shares no intervals; set share_intervals on its gateway")
        series = intervals.load(connection, home, from_s, (until_s - from_s) // SLOT_S)
        times_s = range(from_s, from_s + len(series.sent) * SLOT_S, SLOT_S)
        rows = {
            row[0]: Interval(*row)
            for row in zip(times_s, series.power_w, series.outdoor_cc, strict=True)
        }
        gaps: dict[int, list[int]] = {}
        for row in rows.values() if fill else ():
            if row.power_w is None:
                gaps.setdefault(row.start_s // DAY_S, []).append(row.start_s)
        for day, starts_s in gaps.items():
            for start_s, (count, sum_w) in _peer_sums(
                connection, home, channel, day, starts_s
            ).items():
                if count:
                    rows[start_s] = Interval(
                        start_s, div_round(sum_w, count), rows[start_s].outdoor_cc, count
                    )
    return list(rows.values())


def _peer_sums(
    connection: sa.Connection, home: str, channel: str, day: int, starts_s: list[int]
) -> dict[int, list[int]]:
    """For each of that day's slots, the number of peers with a value, and their sum."""
    table = schema.intervals
    peers = sa.select(table.c.home, table.c.slots).where(
        table.c.day == day, home_settings.c.home == table.c.home, home_settings.c.channel == channel
    )
    requests = _requests(connection, day)
    idle: list[str | None] = [None] * DAY_SLOTS
    own = requests.get(home, idle)
    sums = {start_s: [0, 0] for start_s in starts_s}
    for peer, row in connection.execute(peers):
        power_w, states = intervals.day_power_w(row), requests.get(peer, idle)
        for start_s, total in sums.items():
            slot = start_s % DAY_S // SLOT_S
            if (value := power_w[slot]) is not None and states[slot] == own[slot]:
                total[:] = total[0] + 1, total[1] + value
    return sums


def _requests(connection: sa.Connection, day: int) -> dict[str, list[str | None]]:
    """By home, the direction that it was following in each slot of a UTC day."""
    day_s = day * DAY_S
    query = (
        sa.select(assignments.c.home, *OWN_TIME, events.c.direction)
        .select_from(STANDING.join(events, events.c.id == assignments.c.event))
        .where(
            events.c.start_s.between(day_s - MAX_EVENT_S, day_s + DAY_S - 1), ~events.c.cancelled
        )
        .where(~assignments.c.withdrawn, FILTERS["participant"], FILTERS["received"])
        .where(assignments.c.home.in_(sa.select(home_settings.c.home)))
    )
    requests: dict[str, list[str | None]] = {}
    for home, start_s, end_s, direction in connection.execute(query):
        states = requests.setdefault(home, [None] * DAY_SLOTS)
        for time_s in range(max(start_s, day_s), min(end_s, day_s + DAY_S), SLOT_S):
            states[(time_s - day_s) // SLOT_S] = direction
    return requests
