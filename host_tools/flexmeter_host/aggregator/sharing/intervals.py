"""Stores shared intervals, and asks for those that have not come.

A row is one UTC day: 96 powers and then 96 temperatures, as little-endian 32-bit integers. Two
values are set apart: a slot that the home has not sent, and one that it sent as missing.
"""

import struct
from collections.abc import Sequence
from dataclasses import dataclass

import sqlalchemy as sa

from flexmeter.units import DAY_S, DAY_SLOTS, SLOT_S
from flexmeter_host.aggregator.database import upsert
from flexmeter_host.aggregator.protocol import Intervals, Outgoing, down
from flexmeter_host.aggregator.schema import intervals

GATEWAY_DAYS = 180
_WANTS_AT_ONCE = 16
_UNSENT, _MISSING = -(2**31), 1 - 2**31
_ROW = struct.Struct(f"<{2 * DAY_SLOTS}i")


@dataclass(frozen=True)
class Series:
    start_s: int
    power_w: list[int | None]
    outdoor_cc: list[int | None]
    sent: list[bool]
    """False where the home has not said yet whether it has a value."""


def store(connection: sa.Connection, messages: Sequence[Intervals]) -> None:
    """A value, once stored, stays: a home cannot rewrite what its reports are checked against."""
    days: dict[tuple[str, int], list[int]] = {}
    for message in messages:
        for index, pair in enumerate(zip(message.power_w, message.outdoor_cc, strict=True)):
            day, slot = divmod(message.start // SLOT_S + index, DAY_SLOTS)
            if (message.home, day) not in days:
                days[message.home, day] = _load_day(connection, message.home, day)
            values = days[message.home, day]
            for place, value in zip((slot, DAY_SLOTS + slot), pair, strict=True):
                if values[place] <= _MISSING:
                    values[place] = _MISSING if value is None else value
    rows = [
        {"home": home, "day": day, "slots": _ROW.pack(*values)}
        | {"known": DAY_SLOTS - values[:DAY_SLOTS].count(_UNSENT)}
        for (home, day), values in days.items()
    ]
    upsert(connection, intervals, rows)


def forget(connection: sa.Connection, home: str) -> None:
    connection.execute(intervals.delete().where(intervals.c.home == home))


def wants(connection: sa.Connection, homes: Sequence[str], now_s: int) -> list[Outgoing]:
    """Asks each home for its latest days with gaps. The next health message asks for more."""
    today, messages = now_s // DAY_S, []
    # The last hour comes by itself.
    due_today = now_s % DAY_S // 3600 * 4 - 4
    for home in homes:
        query = sa.select(intervals.c.day, intervals.c.known).where(
            intervals.c.home == home, intervals.c.day >= today - GATEWAY_DAYS
        )
        known = dict(connection.execute(query).all())
        gaps = [
            day
            for day in range(today, max(-1, today - GATEWAY_DAYS), -1)
            if known.get(day, 0) < (due_today if day == today else DAY_SLOTS)
        ]
        messages += [
            down(home, "want", start=day * DAY_S, count=DAY_SLOTS) for day in gaps[:_WANTS_AT_ONCE]
        ]
    return messages


def load(connection: sa.Connection, home: str, start_s: int, slots: int) -> Series:
    first_day, skip = divmod(start_s // SLOT_S, DAY_SLOTS)
    days = range(first_day, first_day + -(-(skip + slots) // DAY_SLOTS))
    query = sa.select(intervals.c.day, intervals.c.slots).where(
        intervals.c.home == home, intervals.c.day >= days.start, intervals.c.day < days.stop
    )
    stored = dict(connection.execute(query).all())
    rows = [_unpack(stored.get(day)) for day in days]
    power_w = [value for row in rows for value in row[:DAY_SLOTS]][skip : skip + slots]
    outdoor_cc = [value for row in rows for value in row[DAY_SLOTS:]][skip : skip + slots]
    sent = [value != _UNSENT for value in power_w]
    return Series(start_s, _with_gaps(power_w), _with_gaps(outdoor_cc), sent)


def day_power_w(row: bytes) -> list[int | None]:
    return _with_gaps(_unpack(row)[:DAY_SLOTS])


def _load_day(connection: sa.Connection, home: str, day: int) -> list[int]:
    return _unpack(connection.scalar(_DAY, {"home": home, "day": day}))


def _unpack(row: bytes | None) -> list[int]:
    return [_UNSENT] * (2 * DAY_SLOTS) if row is None else list(_ROW.unpack(row))


def _with_gaps(values: list[int]) -> list[int | None]:
    return [value if value > _MISSING else None for value in values]


_DAY = sa.select(intervals.c.slots).where(
    intervals.c.home == sa.bindparam("home"), intervals.c.day == sa.bindparam("day")
)
