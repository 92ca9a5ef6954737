"""What a change to some homes really did, so that nobody is told "saved" where nothing was."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import NamedTuple

import sqlalchemy as sa

from flexmeter_host.aggregator.database import among
from flexmeter_host.aggregator.programme import assign, lookup
from flexmeter_host.aggregator.schema import homes, members
from flexmeter_host.output.formats import counted


class State(NamedTuple):
    retired: bool
    control: bool
    groups: set[str]


@dataclass(frozen=True)
class Changes:
    """Ids of homes. A new one is only in `new`."""

    new: list[str] = field(default_factory=list)
    returned: list[str] = field(default_factory=list)
    retired: list[str] = field(default_factory=list)
    joined: list[str] = field(default_factory=list)
    left: list[str] = field(default_factory=list)
    to_control: list[str] = field(default_factory=list)
    from_control: list[str] = field(default_factory=list)
    unchanged: list[str] = field(default_factory=list)

    @property
    def concerns_known_homes(self) -> bool:
        return any(getattr(self, each.name) for each in fields(self) if each.name != "new")

    def __str__(self) -> str:
        said = [f"{counted(len(self.new), 'new home')} added."] if self.new else []
        for name, (one, several) in _PHRASES.items():
            if ids := getattr(self, name):
                said.append(f"{lookup.some(ids)} {one if len(ids) == 1 else several}.")
        return " ".join(said)


_PHRASES = {
    "returned": ("was retired, and is back", "were retired, and are back"),
    "retired": ("is retired", "are retired"),
    "joined": ("has joined the group", "have joined the group"),
    "left": ("has left the group", "have left the group"),
    "to_control": (
        "is in the control group now, and is not paid for the events to come",
        "are in the control group now, and are not paid for the events to come",
    ),
    "from_control": ("has left the control group", "have left the control group"),
    "unchanged": (
        "was already as asked, so nothing changed for it",
        "were already as asked, so nothing changed for them",
    ),
}


def states(connection: sa.Connection, ids: list[str]) -> dict[str, State]:
    """Of those homes that exist."""
    query = sa.select(homes.c.id, homes.c.retired, assign.IS_CONTROL)
    rows = connection.execute(query.where(among(connection, homes.c.id, ids)))
    found = {home: State(retired, bool(control), set()) for home, retired, control in rows}
    joined = members.select().where(among(connection, members.c.home, ids))
    for group, home in connection.execute(joined):
        found[home].groups.add(group)
    return found


def between(before: dict[str, State], after: dict[str, State]) -> Changes:
    changes = Changes()
    for home, new in sorted(after.items()):
        for name in _kinds(before[home], new) if home in before else ["new"]:
            getattr(changes, name).append(home)
    return changes


def _kinds(old: State, new: State) -> Iterable[str]:
    found = {
        "returned": old.retired and not new.retired,
        "retired": new.retired and not old.retired,
        "joined": bool(new.groups - old.groups),
        "left": bool(old.groups - new.groups),
        "to_control": new.control and not old.control,
        "from_control": old.control and not new.control,
        "unchanged": old == new,
    }
    return [name for name, applies in found.items() if applies]
