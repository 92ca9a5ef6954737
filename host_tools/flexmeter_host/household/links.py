"""Makes, finds and revokes private links. The database keeps only hashes of their keys.

A link's key opens the page. The calendar has a second key, derived from the first, since its
address is handed to calendar services: it shows the events' times, and cannot be turned back.
"""

import hashlib
import secrets
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal
from urllib.parse import urlsplit

import sqlalchemy as sa

from flexmeter_host.aggregator.config import is_loopback
from flexmeter_host.aggregator.database import Database, among, upsert
from flexmeter_host.aggregator.errors import Conflict, NotFound
from flexmeter_host.aggregator.programme import lookup
from flexmeter_host.aggregator.schema import links

Use = Literal["page", "calendar"]
PAGE_PATH = "/my"
_KEY_BYTES = 24


@dataclass(frozen=True)
class Link:
    home: str
    made_s: int | None
    """None where the home has no link."""


@dataclass(frozen=True)
class Household:
    """Whoever has shown a link's key."""

    home: str
    salt: str = field(repr=False)

    def handle(self, event: str) -> str:
        """Stands for an event in addresses and calendars, in place of the operator's name."""
        return _digest(f"{self.salt} {event}")[:20]


def make(db: Database, homes: Iterable[str], *, replace: bool = False) -> dict[str, str]:
    """Each home's new key, which cannot be had again. It makes all of them or none."""
    with db.write() as connection:
        ids = lookup.require_homes(connection, homes)
        if not replace and (linked := _linked(connection, ids)):
            raise Conflict(
                f"{lookup.some(linked)}: has a link already, which a new one would end; "
                "revoke it first, or pass --replace"
            )
        keys = {home: secrets.token_urlsafe(_KEY_BYTES) for home in ids}
        rows = [
            {
                "home": home,
                "page": _digest(key),
                "calendar": _digest(calendar_key(key)),
                "made_s": db.now_s(),
            }
            for home, key in keys.items()
        ]
        upsert(connection, links, rows)
    return keys


def revoke(db: Database, homes: Iterable[str]) -> list[str]:
    """Ends their pages and calendars at once. Returns those of the homes that had a link."""
    with db.write() as connection:
        ids = lookup.require_homes(connection, homes)
        if not (linked := _linked(connection, ids)):
            raise NotFound(f"{lookup.some(ids)}: has no link, so there is nothing to revoke")
        connection.execute(links.delete().where(among(connection, links.c.home, linked)))
    return linked


def get(db: Database, home: str) -> Link:
    with db.read() as connection:
        lookup.require_homes(connection, [home])
        return Link(home, connection.scalar(sa.select(links.c.made_s).where(links.c.home == home)))


def find(db: Database) -> list[Link]:
    with db.read() as connection:
        query = sa.select(links.c.home, links.c.made_s).order_by(links.c.home)
        return [Link(*row) for row in connection.execute(query)]


def holder(db: Database, key: str, use: Use) -> Household | None:
    query = sa.select(links.c.home, links.c.page).where(links.c[use] == _digest(key))
    with db.read() as connection:
        row = connection.execute(query).first()
    return None if row is None else Household(home=row.home, salt=row.page)


def calendar_key(key: str) -> str:
    return _digest(f"calendar {key}")[: 2 * _KEY_BYTES]


def address(origin: str, key: str, language: str | None) -> str:
    """The key follows a `#`, so a browser sends it to no proxy's log and in no `Referer`."""
    return f"{origin}{PAGE_PATH}{f'?lang={language}' if language else ''}#{key}"


def warnings(origin: str) -> list[str]:
    """What is wrong with handing a household an address of that origin."""
    parts = urlsplit(origin)
    if is_loopback(parts.hostname or ""):
        return [
            f"{origin} opens only on the server's own machine, and not on a phone. Set "
            "dashboard.url to the address that households can reach, and make a new link."
        ]
    if parts.scheme != "https":
        return [f"{origin} is not encrypted, so the link can be read on its way. Serve with HTTPS."]
    return []


def _linked(connection: sa.Connection, ids: list[str]) -> list[str]:
    query = sa.select(links.c.home).where(among(connection, links.c.home, ids))
    return sorted(connection.scalars(query))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()
