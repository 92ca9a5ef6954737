"""The fleet's health, worst first."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from flexmeter import __version__
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.ingest.messages import Health
from flexmeter_host.aggregator.ingest.validate import parse_health
from flexmeter_host.aggregator.paging import Page, fetch_page
from flexmeter_host.aggregator.programme import lookup
from flexmeter_host.aggregator.programme.homes import matching
from flexmeter_host.aggregator.results.problems import NAMES, SILENT_AFTER_S, Problem
from flexmeter_host.aggregator.schema import health, homes
from flexmeter_host.errors import InputError

_JOINED = homes.outerjoin(health, health.c.home == homes.c.id)


@dataclass(frozen=True)
class HomeHealth:
    home: str
    problems: list[str]
    """Keys of `problems.NAMES`, worst first; empty where all is well."""
    seen_s: int | None
    """When it was last heard, or its connection broke."""
    version: str | None
    coverage_pct: int | None
    stale_devices: list[str]
    """Names from the gateway: escape them."""


@dataclass(frozen=True)
class Summary:
    homes: int
    healthy: int
    problems: dict[str, int]
    """Homes with each problem, worst first. One home can have several."""


def find(
    db: Database,
    *,
    problem: str | None = None,
    group: str | None = None,
    search: str = "",
    limit: int | None = None,
    offset: int = 0,
) -> Page[HomeHealth]:
    """`problem` keeps the homes with that one, or with `any`. Retired homes are left out."""
    if problem not in (None, "any", *NAMES):
        raise InputError(f"problem: must be any, or one of {', '.join(NAMES)}")
    bits = _bits(db.now_s())
    with db.read() as connection:
        query = _query(bits).where(~homes.c.retired, *matching(connection, group, search))
        if problem:
            query = query.where(bits.bitwise_and(int(NAMES.get(problem, ~Problem(0)))) != 0)
        worst_first = bits.desc(), health.c.coverage_pct.nulls_first(), homes.c.id
        return fetch_page(connection, query.order_by(*worst_first), _of, limit, offset)


def of_home(db: Database, home: str) -> tuple[HomeHealth, Health | None]:
    """With the last message in which the gateway described itself."""
    with db.read() as connection:
        lookup.require_homes(connection, [home])
        row = connection.execute(_query(_bits(db.now_s())).where(homes.c.id == home)).one()
    return _of(row), parse_health(row.payload) if row.payload else None


def summary(db: Database) -> Summary:
    each = sa.select(_bits(db.now_s()).label("bits")).select_from(_JOINED).where(~homes.c.retired)
    bits = each.subquery().c.bits
    with db.read() as connection:
        counts = Counter(
            dict(connection.execute(sa.select(bits, sa.func.count()).group_by(bits)).all())
        )
    problems = {
        name: sum(count for found, count in counts.items() if found & problem)
        for name, problem in NAMES.items()
    }
    return Summary(counts.total(), counts[0], problems)


def _bits(now_s: int) -> Any:
    away = ~health.c.online | (health.c.seen_s < now_s - SILENT_AFTER_S)
    return (
        sa.func.coalesce(health.c.problems, int(Problem.NEVER_SEEN))
        + sa.case((away, int(Problem.OFFLINE)), else_=0)
        + sa.case((health.c.version != __version__, int(Problem.VERSION)), else_=0)
    )


def _query(bits: Any) -> Any:
    facts = health.c.seen_s, health.c.version, health.c.coverage_pct, health.c.payload
    return sa.select(homes.c.id, bits.label("bits"), *facts).select_from(_JOINED)


def _of(row: Any) -> HomeHealth:
    problems = [name for name, problem in NAMES.items() if row.bits & problem.value]
    devices = parse_health(row.payload).devices if "stale_device" in problems else {}
    stale = sorted(name for name, device in devices.items() if not device.ok)
    return HomeHealth(row.id, problems, row.seen_s, row.version, row.coverage_pct, stale)
