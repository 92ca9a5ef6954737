"""Registers homes, and keeps their groups and the control group.

A change applies to the events that have not started.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import sqlalchemy as sa

from flexmeter_host.aggregator.database import Database, Step, among, chunks, upsert
from flexmeter_host.aggregator.errors import Conflict
from flexmeter_host.aggregator.paging import Page, fetch_page
from flexmeter_host.aggregator.programme import assign, backlog, home_changes, lookup
from flexmeter_host.aggregator.programme.home_changes import Changes
from flexmeter_host.aggregator.programme.standing import Source
from flexmeter_host.aggregator.schema import homes, members

RESERVED_ID = "aggregator"
SOURCE = sa.case((homes.c.metered.is_not(None), "meter"), else_="gateway").label("source")


@dataclass(frozen=True)
class Home:
    id: str
    control: bool
    retired: bool
    registered_s: int
    groups: list[str] = field(default_factory=list)
    rating_w: int | None = None
    """None where it has the usual one of a heat pump or a house."""
    source: Source = "gateway"
    """`meter` for a home with no gateway, whose readings come in files."""


@dataclass(frozen=True)
class Group:
    name: str
    homes: int
    controls: int


def register(
    db: Database, ids: Iterable[str], *, groups: Iterable[str] = (), control: bool = False
) -> int:
    """Returns how many were new. Known homes keep what they have, and gain what is given."""
    return len(add(db, ids, groups=groups, control=control).new)


def register_many(
    db: Database, ids: Iterable[str], groups: Mapping[str, list[str]], controls: list[str]
) -> int:
    """As `register`, in one step, with the members of each group and of the control group."""
    return len(add_many(db, ids, groups, controls).new)


def add(
    db: Database, ids: Iterable[str], *, groups: Iterable[str] = (), control: bool = False
) -> Changes:
    """As `register`, but it tells what became of each home."""
    ids = lookup.checked_names(ids, "home")
    joined = dict.fromkeys(lookup.checked_names(groups, "group"), ids)
    return add_many(db, ids, joined, ids if control else [])


def add_many(
    db: Database, ids: Iterable[str], groups: Mapping[str, list[str]], controls: list[str]
) -> Changes:
    """As `register_many`, but it tells what became of each home."""
    ids, now_s = lookup.checked_names(ids, "home"), db.now_s()
    if RESERVED_ID in ids:
        raise Conflict(f"home {RESERVED_ID}: is the server's name at the broker; choose another")

    def enter(connection: sa.Connection) -> None:
        new = sorted(set(ids) - lookup.known_homes(connection, ids))
        fresh = {"control": False, "retired": False, "registered_s": now_s}
        upsert(connection, homes, [{"id": home, **fresh} for home in new])
        _update(connection, ids, retired=False)
        _update(connection, controls, control=True)
        for group, joining in groups.items():
            _join(connection, group, joining)

    return _change(db, ids, enter, must_exist=False)


def set_control(db: Database, ids: Iterable[str], control: bool = True) -> Changes:
    """Homes of the control group measure events without acting, and are never paid.

    Nothing changes if a home is to leave it whose gateway is configured as a control.
    """
    ids = lookup.checked_names(ids, "home")

    def cast(connection: sa.Connection) -> None:
        _update(connection, ids, control=control)
        query = sa.select(homes.c.id).where(among(connection, homes.c.id, ids), assign.IS_CONTROL)
        if not control and (kept := list(connection.scalars(query.order_by(homes.c.id)))):
            raise Conflict(
                f"nothing was changed, since its own gateway keeps {lookup.some(kept)} in the "
                "control group; have a technician turn that off in the gateway's configuration"
            )

    return _change(db, ids, cast)


def retire(db: Database, ids: Iterable[str]) -> Changes:
    """Takes homes out of events to come. Their reports stay, and `register` brings them back."""
    ids = lookup.checked_names(ids, "home")
    return _change(db, ids, partial(_update, ids=ids, retired=True))


def join_group(db: Database, group: str, ids: Iterable[str]) -> Changes:
    """A group exists while it has homes."""
    ids = lookup.checked_names(ids, "home")
    return _change(db, ids, partial(_join, group=group, ids=ids))


def leave_group(db: Database, group: str, ids: Iterable[str]) -> Changes:
    ids = lookup.checked_names(ids, "home")

    def leave(connection: sa.Connection) -> None:
        lookup.require_group(connection, group)
        for chunk in chunks(ids):
            leaving = members.c.group_name == group, members.c.home.in_(chunk)
            connection.execute(members.delete().where(*leaving))

    return _change(db, ids, leave)


def note_seen_use(connection: sa.Connection, seen_w: Mapping[str, int]) -> None:
    """Raises each home's highest measured slot, against which its baselines are checked."""
    if seen_w:
        new_w = sa.bindparam("new_w", type_=sa.Integer)
        lower = homes.c.id == sa.bindparam("home"), sa.func.coalesce(homes.c.seen_w, 0) < new_w
        rows = [{"home": home, "new_w": power_w} for home, power_w in seen_w.items()]
        connection.execute(homes.update().where(*lower).values(seen_w=new_w), rows)


def count(db: Database) -> int:
    """Retired homes included."""
    with db.read() as connection:
        return connection.execute(sa.select(sa.func.count()).select_from(homes)).scalar_one()


def newest(db: Database, count: int) -> list[str]:
    """The ids of at least the last `count` homes to be registered."""
    times = sa.select(homes.c.registered_s).order_by(homes.c.registered_s.desc())
    since = times.offset(count - 1).limit(1).correlate(None).scalar_subquery()
    with db.read() as connection:
        return list(connection.scalars(sa.select(homes.c.id).where(homes.c.registered_s >= since)))


def get(db: Database, home: str) -> Home:
    with db.read() as connection:
        lookup.require_homes(connection, [home])
        return _page(connection, [homes.c.id == home], None, 0).items[0]


def find(
    db: Database,
    *,
    group: str | None = None,
    control: bool | None = None,
    search: str = "",
    limit: int | None = None,
    offset: int = 0,
) -> Page[Home]:
    """In order of id. `search` is any part of the id, in any letter case."""
    with db.read() as connection:
        where = matching(connection, group, search)
        if control is not None:
            where.append(assign.IS_CONTROL if control else ~assign.IS_CONTROL)
        return _page(connection, where, limit, offset)


def groups(db: Database) -> list[Group]:
    controls = sa.func.count(sa.case((assign.IS_CONTROL, 1)))
    query = (
        sa.select(members.c.group_name, sa.func.count(), controls)
        .join(homes, homes.c.id == members.c.home)
        .where(~homes.c.retired)
        .group_by(members.c.group_name)
        .order_by(members.c.group_name)
    )
    with db.read() as connection:
        return [Group(*row) for row in connection.execute(query)]


def matching(connection: sa.Connection, group: str | None, search: str) -> list[Any]:
    """Conditions on the table of homes."""
    where: list[Any] = []
    if group is not None:
        lookup.require_group(connection, group)
        where.append(homes.c.id.in_(sa.select(members.c.home).where(members.c.group_name == group)))
    if search:
        findable = search.isascii() and search.isprintable()
        where.append(homes.c.id.icontains(search, autoescape=True) if findable else sa.false())
    return where


def _page(
    connection: sa.Connection, where: list[Any], limit: int | None, offset: int
) -> Page[Home]:
    columns = homes.c.id, assign.IS_CONTROL.label("control"), homes.c.retired, homes.c.registered_s
    query = sa.select(*columns, homes.c.rating_w, SOURCE).where(*where).order_by(homes.c.id)
    page = fetch_page(connection, query, lambda row: Home(**row._mapping), limit, offset)
    joined = defaultdict(list)
    for chunk in chunks([home.id for home in page]):
        for group, home in connection.execute(members.select().where(members.c.home.in_(chunk))):
            joined[home].append(group)
    return replace(page, items=[replace(home, groups=sorted(joined[home.id])) for home in page])


def _change(db: Database, ids: list[str], step: Step, must_exist: bool = True) -> Changes:
    with db.write() as connection:
        if must_exist:
            lookup.require_homes(connection, ids)
        before = home_changes.states(connection, ids)
        step(connection)
        changes = home_changes.between(before, home_changes.states(connection, ids))
        backlog.mark(connection, ids)
    backlog.finish(db)
    return changes


def _update(connection: sa.Connection, ids: list[str], **values: bool) -> None:
    for chunk in chunks(ids):
        connection.execute(homes.update().where(homes.c.id.in_(chunk)).values(values))


def _join(connection: sa.Connection, group: str, ids: list[str]) -> None:
    lookup.checked_name(group, "group")
    upsert(connection, members, [{"group_name": group, "home": home} for home in ids])
