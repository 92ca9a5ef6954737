"""The fleet's totals by event, day and week, and each home's over a period. From reports alone."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from datetime import date, datetime, timedelta
from typing import Any, Literal

import msgspec
import sqlalchemy as sa

from flexmeter.events import DECREASE, INCREASE
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.event import StoredEvent
from flexmeter_host.aggregator.paging import Page, fetch_page
from flexmeter_host.aggregator.programme import lookup
from flexmeter_host.aggregator.programme.events import starting
from flexmeter_host.aggregator.programme.homes import matching
from flexmeter_host.aggregator.programme.standing import FILTERS, OVER_S, STANDING
from flexmeter_host.aggregator.results import outcomes, preheating
from flexmeter_host.aggregator.results.sums import Counts, Energy, EventTotal, add_up, over_days
from flexmeter_host.aggregator.schema import assignments, events, homes, reports
from flexmeter_host.calendars import zone_info
from flexmeter_host.output.notices import day_count_notices

# The release that last changed a total's arithmetic. Totals that others kept are computed again.
_KEPT_BY = "0.2.0 "
_HOME_COUNTS = (
    "events",
    "counted",
    "missing",
    "no_rebound",
    "metered",
    "no_preheat",
    "rebound_not_found",
)
_parse_total = msgspec.json.Decoder(EventTotal).decode


@dataclass(frozen=True)
class PeriodTotal:
    first_day: date
    events: int
    counts: Counts
    """Of homes times events."""
    energy: Energy
    """An increase counts as a negative reduction."""
    decrease_wh: int | None
    increase_wh: int | None
    """What the events of each direction delivered."""
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class HomeTotal:
    home: str
    events: int
    counted: int
    missing: int
    reduction_wh: int | None
    rebound_wh: int | None
    net_wh: int | None
    """Less the known rebounds and pre-heats; `no_rebound` and `no_preheat` count the others."""
    decrease_wh: int | None
    increase_wh: int | None
    no_rebound: int = 0
    metered: int = 0
    """Of `events`, those in which it had no gateway."""
    preheat_wh: int | None = None
    no_preheat: int = 0
    rebound_not_found: int = 0


def of_event(db: Database, event: str) -> EventTotal:
    """It is computed once, and kept until a report, a receipt or a change outdates it."""
    with db.read() as connection:
        row = lookup.require_event(connection, event)
        if kept := _kept(row):
            return kept
        total = add_up(StoredEvent.of(row), db.giving_way(outcomes.with_reports(connection, event)))
    with db.write() as connection:
        unchanged = events.c.id == event, events.c.version == row.version
        text = _KEPT_BY + msgspec.json.encode(total).decode()
        connection.execute(events.update().where(*unchanged).values(total=text))
    return total


def outdated(db: Database) -> dict[str, int]:
    """The version of each event that has started and has no total kept, newest first."""
    is_kept = sa.func.coalesce(sa.func.substr(events.c.total, 1, len(_KEPT_BY)), "") == _KEPT_BY
    query = sa.select(events.c.id, events.c.version).order_by(events.c.start_s.desc())
    query = query.where(events.c.start_s <= db.now_s(), ~events.c.cancelled, ~is_kept)
    with db.read() as connection:
        return dict(connection.execute(query).all())


def by_event(
    db: Database,
    *,
    from_s: int | None = None,
    until_s: int | None = None,
    newest_first: bool = False,
    with_cancelled: bool = False,
    limit: int | None = None,
    offset: int = 0,
) -> Page[EventTotal]:
    """Of the events that start from `from_s` to before `until_s`. A cancelled one has no homes."""
    query = events.select().where(*starting(from_s, until_s))
    if not with_cancelled:
        query = query.where(~events.c.cancelled)
    query = query.order_by(
        events.c.start_s.desc() if newest_first else events.c.start_s, events.c.id
    )
    with db.read() as connection:
        rows = fetch_page(connection, query, lambda row: row, limit, offset)
    return replace(rows, items=[_kept(row) or of_event(db, row.id) for row in rows])


def by_period(
    db: Database,
    period: Literal["day", "week", "all"],
    tz: str,
    *,
    from_s: int | None = None,
    until_s: int | None = None,
) -> list[PeriodTotal]:
    """Events that have ended, by the local day of their start. Weeks start on Monday.

    `all` gives one total, under the day of the first event.
    """
    zone, now_s = zone_info(tz), db.now_s()
    periods: dict[date, dict[date, list[EventTotal]]] = defaultdict(lambda: defaultdict(list))
    for total in by_event(
        db, from_s=from_s, until_s=now_s if until_s is None else min(until_s, now_s)
    ):
        if total.event.over_s <= now_s:
            day = datetime.fromtimestamp(total.event.start_s, zone).date()
            monday = day - timedelta(day.weekday())
            first_day = {"day": day, "week": monday, "all": next(iter(periods), day)}[period]
            periods[first_day][day].append(total)
    return [_period_total(first, list(days.values())) for first, days in periods.items()]


def by_home(
    db: Database,
    *,
    from_s: int | None = None,
    until_s: int | None = None,
    group: str | None = None,
    search: str = "",
    limit: int | None = None,
    offset: int = 0,
) -> Page[HomeTotal]:
    """In order of id, over the events that have ended and in which the home was to act."""
    counted, reduction_wh = FILTERS["counted"], reports.c.reduction_wh
    lacks_preheat = reports.c.preheat_slots.is_not(None) & reports.c.preheat_wh.is_(None)
    sums = {
        "events": sa.func.count(),
        "counted": sa.func.count(sa.case((counted, 1))),
        "missing": sa.func.count(sa.case((FILTERS["missing"], 1))),
        "metered": sa.func.count(assignments.c.metered),
        "reduction_wh": _sum_where(reduction_wh, counted),
        "rebound_wh": _sum_where(reports.c.rebound_wh, counted),
        "no_rebound": sa.func.count(sa.case((counted & reports.c.rebound_wh.is_(None), 1))),
        "rebound_not_found": sa.func.count(sa.case((counted & (reports.c.rebound_wh == 0), 1))),
        "preheat_wh": _sum_where(reports.c.preheat_wh, counted),
        "no_preheat": sa.func.count(sa.case((counted & lacks_preheat, 1))),
        "decrease_wh": _sum_where(reduction_wh, counted & (events.c.direction == DECREASE)),
        "increase_wh": _sum_where(-reduction_wh, counted & (events.c.direction == INCREASE)),
    }
    with db.read() as connection:
        wanted = (
            sa.select(homes.c.id).where(*matching(connection, group, search)).order_by(homes.c.id)
        )
        page = fetch_page(connection, wanted, lambda row: str(row.id), limit, offset)
        query = (
            sa.select(assignments.c.home, *sums.values())
            .select_from(STANDING.join(events, events.c.id == assignments.c.event))
            .where(assignments.c.home.in_(wanted.limit(limit).offset(offset)))
            .where(*starting(from_s, until_s), db.now_s() >= OVER_S, ~events.c.cancelled)
            .where(~assignments.c.withdrawn, FILTERS["participant"])
            .group_by(assignments.c.home)
        )
        found = {row[0]: dict(zip(sums, row[1:], strict=True)) for row in connection.execute(query)}
    nothing = dict.fromkeys(sums) | dict.fromkeys(_HOME_COUNTS, 0)
    items = [_home_total(home, found.get(home, nothing)) for home in page]
    return Page(items, page.total, offset)


def sum_of_homes(totals: Sequence[HomeTotal]) -> HomeTotal:
    """Its `home` is empty."""
    sums: dict[str, Any] = {}
    for key in (each.name for each in fields(HomeTotal) if each.name != "home"):
        known = [value for total in totals if (value := getattr(total, key)) is not None]
        sums[key] = sum(known) if known or key in _HOME_COUNTS else None
    return HomeTotal(home="", **sums)


def warnings_of(totals: Sequence[EventTotal]) -> list[str]:
    """Of several events as one: what is unclear in each of them may be plain in all."""
    notices = day_count_notices(method for total in totals for method in total.methods)
    return notices + preheating.warnings(total.before for total in totals)


def _kept(row: Any) -> EventTotal | None:
    if row.total and row.total.startswith(_KEPT_BY):
        try:
            return _parse_total(row.total.removeprefix(_KEPT_BY))
        except msgspec.DecodeError:
            return None
    return None


def _period_total(first_day: date, days: list[list[EventTotal]]) -> PeriodTotal:
    totals = [total for day in days for total in day]
    counts = {key.name: sum(getattr(t.counts, key.name) for t in totals) for key in fields(Counts)}
    energy = over_days([total.energy for total in day] for day in days)
    net_wh = _net_wh(energy.reduction_wh, energy.rebound_wh, energy.preheat_wh)
    return PeriodTotal(
        first_day=first_day,
        events=len(totals),
        counts=Counts(**counts),
        energy=replace(energy, net_wh=net_wh),
        decrease_wh=_delivered_wh(totals, DECREASE),
        increase_wh=_delivered_wh(totals, INCREASE),
        warnings=warnings_of(totals),
    )


def _delivered_wh(totals: list[EventTotal], direction: str) -> int | None:
    known_wh = [
        total.event.delivered(total.energy.reduction_wh)
        for total in totals
        if total.event.direction == direction and total.energy.reduction_wh is not None
    ]
    return sum(known_wh) if known_wh else None


def _sum_where(value: Any, condition: Any) -> Any:
    return sa.cast(sa.func.sum(sa.case((condition, value))), sa.BigInteger)


def _home_total(home: str, sums: dict[str, Any]) -> HomeTotal:
    net_wh = _net_wh(sums["reduction_wh"], sums["rebound_wh"], sums["preheat_wh"])
    return HomeTotal(home=home, net_wh=net_wh, **sums)


def _net_wh(reduction_wh: int | None, rebound_wh: int | None, preheat_wh: int | None) -> int | None:
    """Also where no rebound is known, or homes, days and weeks would not add up to one sum."""
    return None if reduction_wh is None else reduction_wh - (rebound_wh or 0) - (preheat_wh or 0)
