"""The fleet's health, worst first."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, Literal

import sqlalchemy as sa

from flexmeter import __version__
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.errors import Conflict
from flexmeter_host.aggregator.paging import Page, fetch_page
from flexmeter_host.aggregator.programme import lookup
from flexmeter_host.aggregator.programme.homes import SOURCE, matching
from flexmeter_host.aggregator.programme.standing import Source
from flexmeter_host.aggregator.protocol import Health, parse_health
from flexmeter_host.aggregator.results import advice, pumps
from flexmeter_host.aggregator.results.problems import NAMES, SILENT_AFTER_S, Problem, is_new
from flexmeter_host.aggregator.schema import health, homes, meters
from flexmeter_host.errors import InputError

_JOINED = homes.outerjoin(health, health.c.home == homes.c.id)
ALARM = "may_still_be_blocked"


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
    setpoints: list[pumps.ChangedSetpoint] = field(default_factory=list)
    """Those that a gateway has changed, and has not been heard to put back."""
    source: Source = "gateway"
    """A home whose source is `meter` has no gateway, and so none of a gateway's problems."""
    read_until_s: int | None = None
    """Where the readings from its meter files end."""
    retired: bool = False
    is_new: bool = False
    """In its first day, when `coverage_pct` cannot be whole yet."""
    causes: dict[str, list[str]] = field(default_factory=dict)
    """By problem, what its gateway last said about it: escape them."""
    control: pumps.Steering = field(default_factory=pumps.Steering)


@dataclass(frozen=True)
class Summary:
    homes: int
    healthy: int
    problems: dict[str, int]
    """Homes with each problem, worst first. One home can have several.

    `may_still_be_blocked` is among them only while a home has it.
    """


def find(
    db: Database,
    *,
    problem: str | None = None,
    group: str | None = None,
    search: str = "",
    retired: Literal["without", "with", "only"] = "without",
    limit: int | None = None,
    offset: int = 0,
) -> Page[HomeHealth]:
    """`problem` keeps the homes with that one, or with `any`.

    `without` retired homes still has those whose pump may still be blocked.
    """
    if problem not in (None, "any", *NAMES):
        raise InputError(f"problem: must be any, or one of {', '.join(NAMES)}")
    bits = _bits(db.now_s())
    with db.read() as connection:
        shown = {"without": _is_shown(db.now_s()), "with": sa.true(), "only": homes.c.retired}
        query = _query(bits).where(shown[retired], *matching(connection, group, search))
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


def summary(db: Database, *, group: str | None = None, search: str = "") -> Summary:
    now_s = db.now_s()
    each = sa.select(_bits(now_s).label("bits")).select_from(_JOINED).where(_is_shown(now_s))
    with db.read() as connection:
        bits = each.where(*matching(connection, group, search)).subquery().c.bits
        counts = Counter(
            dict(connection.execute(sa.select(bits, sa.func.count()).group_by(bits)).all())
        )
    problems = {
        name: sum(count for found, count in counts.items() if found & problem)
        for name, problem in NAMES.items()
    }
    if not problems[ALARM]:
        del problems[ALARM]
    return Summary(counts.total(), counts[0], problems)


def all_clear(db: Database, home: str) -> None:
    """Someone has seen that the pump runs normally, with its setpoints as they were."""
    with db.write() as connection:
        lookup.require_homes(connection, [home])
        now_s = db.now_s()
        alarmed = health.c.home == home, pumps.may_still_be_blocked(_is_away(now_s))
        if connection.scalar(sa.select(health.c.home).where(*alarmed)) is None:
            raise Conflict(f"home {home} has no alarm to clear; see `flexmeter homes show {home}`")
        checked_s = sa.case((_is_away(now_s), sa.literal(now_s, sa.BigInteger)))
        cleared = {"setpoints_left": None, "checked_s": checked_s}
        connection.execute(health.update().where(health.c.home == home).values(cleared))


def _is_away(now_s: int) -> Any:
    return ~health.c.online | (health.c.seen_s < now_s - SILENT_AFTER_S)


def _is_shown(now_s: int) -> Any:
    return ~homes.c.retired | pumps.may_still_be_blocked(_is_away(now_s))


def _bits(now_s: int) -> Any:
    away = _is_away(now_s)
    of_gateway = (
        sa.func.coalesce(health.c.problems, int(Problem.NEVER_SEEN))
        + sa.case((away, int(Problem.OFFLINE)), else_=0)
        + sa.case((health.c.version != __version__, int(Problem.VERSION)), else_=0)
    )
    # A gateway that was taken out of a home may still have left its pump blocked.
    alarm = sa.case((pumps.may_still_be_blocked(away), int(Problem.MAY_STILL_BE_BLOCKED)), else_=0)
    return sa.case((homes.c.metered.is_(None), of_gateway), else_=0) + alarm


def _query(bits: Any) -> Any:
    facts = health.c.seen_s, health.c.version, health.c.coverage_pct, health.c.payload
    pump = health.c.setpoints_left, health.c.checked_s
    more = homes.c.retired, health.c.heard_s, health.c.first_s, SOURCE, meters.c.until_s
    query = sa.select(homes.c.id, bits.label("bits"), *facts, *pump, *more)
    return query.select_from(_JOINED.outerjoin(meters, meters.c.home == homes.c.id))


def _of(row: Any) -> HomeHealth:
    problems = [name for name, problem in NAMES.items() if row.bits & problem.value]
    stale, causes, setpoints = [], {}, pumps.parse_left(row.setpoints_left)
    control = pumps.Steering()
    if row.payload:
        message = parse_health(row.payload)
        control = pumps.steering(message)
        stale = sorted(name for name, device in message.devices.items() if not device.ok)
        causes = advice.causes(message, problems, row.heard_s)
        if row.checked_s is None:
            setpoints += pumps.changed_setpoints(message, message.setpoints("saved"))
    return HomeHealth(
        home=row.id,
        problems=problems,
        seen_s=row.seen_s,
        version=row.version,
        coverage_pct=row.coverage_pct,
        stale_devices=stale,
        setpoints=setpoints,
        source=row.source,
        read_until_s=row.until_s,
        retired=row.retired,
        is_new=row.first_s is not None and is_new(row.heard_s - row.first_s),
        causes=causes,
        control=control,
    )
