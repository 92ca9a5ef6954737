"""Takes a posted series of outdoor temperature, for gateways without a sensor and for meter files.

It may reach into the future, as a forecast does. What is posted later corrects it.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import sqlalchemy as sa

from flexmeter.units import DAY_S, SLOT_S
from flexmeter_host.aggregator import readings
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.meters import loading, outdated
from flexmeter_host.aggregator.programme import lookup
from flexmeter_host.aggregator.protocol import MAX_OUTDOOR_CC
from flexmeter_host.aggregator.readings import USUAL_STATION
from flexmeter_host.aggregator.schema import members, meters
from flexmeter_host.errors import InputError
from flexmeter_host.files import Table, iso_stamp

MAX_AHEAD_DAYS = 16
MAX_BACK_DAYS = 3660
_ENDED_S = 3 * 3600


@dataclass(frozen=True)
class Posted:
    """The counts are of quarters of an hour."""

    new: int
    corrected: int
    from_s: int
    until_s: int
    notes: list[str]


def post(db: Database, table: Table, station: str | None = None) -> Posted:
    """`table` is in °C. One column is a station's; several are named after homes or stations."""
    now_s = db.now_s()
    _check(table, now_s)
    if len(table.names) > 1 and station is not None:
        raise InputError("--station: names one series; choose it with --temperature-column")
    with db.read() as connection:
        own = set() if station else set(lookup.known_homes(connection, table.names))
        taken = {USUAL_STATION, *connection.scalars(sa.select(members.c.group_name).distinct())}
        taken |= set(connection.scalars(sa.select(meters.c.station).distinct()))
    if len(table.names) == 1 and not own:
        table = replace(table, names=[USUAL_STATION if station is None else station])
    for name in table.names:
        lookup.checked_name(name, "station")
    merges: list[readings.Merged] = []

    def merge(name: str, connection: sa.Connection) -> None:
        kind: readings.Kind = "outdoor" if name in own else "station"
        values_cc = table.column(name)[np.newaxis] * 100
        merged = readings.merge(connection, kind, [name], table.start_s, values_cc)
        merged.store(connection)
        outdated.by_changes(connection, loading.homes_spans(connection, kind, merged.spans))
        merges.append(replace(merged, rows=[]))

    db.write_in_turns(partial(merge, name) for name in table.names)
    notes = []
    if unused := sorted(set(table.names) - own - taken):
        notes.append(f"no home takes {lookup.some(unused)}; a station is named after their group")
    if table.end_s + _ENDED_S <= now_s:
        notes.append("it has ended, and a gateway takes only the present temperature")
    return Posted(
        new=sum(each.new for each in merges),
        corrected=sum(each.corrected for each in merges),
        from_s=table.start_s,
        until_s=table.end_s,
        notes=notes,
    )


def _check(table: Table, now_s: int) -> None:
    if np.isnan(table.values).all():
        raise InputError("the series has no temperature")
    if np.nanmax(np.abs(table.values)) * 100 > MAX_OUTDOOR_CC:
        raise InputError(f"the series goes beyond ±{MAX_OUTDOOR_CC // 100} °C; check its unit")
    if table.start_s % SLOT_S:
        raise InputError("start: must be on a quarter of an hour")
    if (
        table.end_s > now_s + MAX_AHEAD_DAYS * DAY_S
        or table.start_s < now_s - MAX_BACK_DAYS * DAY_S
    ):
        raise InputError(
            f"the series has {table.slots // 4} hours from {iso_stamp(max(0, table.start_s))}; "
            f"it may reach {MAX_BACK_DAYS} days back and {MAX_AHEAD_DAYS} ahead, so check its dates"
        )
