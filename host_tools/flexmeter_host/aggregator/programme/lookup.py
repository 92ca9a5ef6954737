"""Checks of names, and look-ups that fail with a message."""

import json
from collections.abc import Iterable
from typing import Any

from sqlalchemy import Connection, select

from flexmeter.checks import MAX_NAME_LENGTH, is_name
from flexmeter_host.aggregator.checks import Rule
from flexmeter_host.aggregator.database import chunks
from flexmeter_host.aggregator.errors import NotFound
from flexmeter_host.aggregator.schema import events, homes, members, rules
from flexmeter_host.errors import InputError


def checked_name(name: str, what: str, length: int = MAX_NAME_LENGTH) -> str:
    if not is_name(name) or len(name) > length:
        raise InputError(
            f"{what} {name[:60]!r}: must be 1 to {length} letters, digits, '.', '_' or '-', "
            "starting with a letter or digit"
        )
    return name


def checked_names(names: Iterable[str], what: str) -> list[str]:
    """Without repeats. One string is one name, not its letters."""
    names = [names] if isinstance(names, str) else names
    return [checked_name(name, what) for name in dict.fromkeys(names)]


def some(names: list[str], most: int = 5) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def known_homes(connection: Connection, ids: list[str]) -> set[str]:
    return {
        home
        for chunk in chunks(ids)
        for home in connection.scalars(select(homes.c.id).where(homes.c.id.in_(chunk))).all()
    }


def require_homes(connection: Connection, ids: Iterable[str]) -> list[str]:
    ids = checked_names(ids, "home")
    if unknown := sorted(set(ids) - known_homes(connection, ids)):
        raise NotFound(f"no home is named {some(unknown)}; add it with `flexmeter homes add`")
    return ids


def require_group(connection: Connection, group: str) -> None:
    named = members.c.group_name == checked_name(group, "group")
    if connection.scalar(select(members.c.home).where(named).limit(1)) is None:
        raise NotFound(f"no group is named {group}; see `flexmeter groups list`")


def require_event(connection: Connection, event: str) -> Any:
    named = events.c.id == checked_name(event, "event")
    row = connection.execute(select(events).where(named)).first()
    if row is None:
        raise NotFound(f"no event is named {event}; see `flexmeter events list`")
    return row


def free_event_id(connection: Connection, wanted: str) -> str:
    """`wanted`, or that with a count after it: a cancelled event keeps its id."""
    ids = events.c.id
    taken = set(connection.scalars(select(ids).where(ids.between(wanted, wanted + ".z"))))
    choices = [wanted, *(f"{wanted}.{count}" for count in range(2, len(taken) + 2))]
    return next(choice for choice in choices if choice not in taken)


def rule_at(connection: Connection, start_s: int) -> Rule:
    query = select(rules).where(rules.c.from_s <= start_s).order_by(rules.c.from_s.desc())
    row = connection.execute(query.limit(1)).first()
    return rule_of(row) if row else Rule()


def rule_of(row: Any) -> Rule:
    return Rule(**dict(row._mapping) | {"settings": row.settings and json.loads(row.settings)})
