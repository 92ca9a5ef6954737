"""Messages that could not be taken, with the reason. The oldest make way for new ones."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from flexmeter.messages import MAX_UP_BYTES
from flexmeter_host.aggregator.database import Database, chunks, upsert
from flexmeter_host.aggregator.ingest.work import Reject
from flexmeter_host.aggregator.paging import Page, fetch_page
from flexmeter_host.aggregator.programme.lookup import checked_name
from flexmeter_host.aggregator.schema import set_aside

MAX_ROWS = 10_000
MAX_ROWS_PER_HOME = 100
"""So that one broken gateway cannot push out the others' messages."""


@dataclass(frozen=True)
class SetAside:
    id: int
    first_s: int
    last_s: int
    repeats: int
    """How often it came again."""
    home: str
    """The topic's; empty where that is no valid id."""
    topic: str
    reason: str
    detail: str
    payload: str
    """Its start, as text. Like `topic` and `detail` it comes from outside: escape it."""


def store(connection: sa.Connection, rejects: Sequence[Reject], now_s: int) -> None:
    digests = [_digest(reject) for reject in rejects]
    rows: dict[str, dict[str, Any]] = {}
    for chunk in chunks(digests):
        found = connection.execute(set_aside.select().where(set_aside.c.digest.in_(chunk)))
        rows |= {row["digest"]: dict(row) for row in found.mappings()}
    last_id = connection.scalar(sa.select(sa.func.max(set_aside.c.id))) or 0
    for digest, reject in zip(digests, rejects, strict=True):
        if digest in rows:
            rows[digest] |= {"last_s": now_s, "repeats": rows[digest]["repeats"] + 1}
            continue
        last_id += 1
        rows[digest] = {
            "id": last_id,
            "digest": digest,
            "first_s": now_s,
            "last_s": now_s,
            "repeats": 0,
            "home": reject.home,
            "topic": _printable(reject.topic),
            "reason": reject.reason,
            "detail": _printable(reject.detail),
            "payload": reject.payload[:MAX_UP_BYTES],
        }
    upsert(connection, set_aside, list(rows.values()))
    crowded = sa.select(set_aside.c.home).group_by(set_aside.c.home)
    for home in connection.scalars(crowded.having(sa.func.count() > MAX_ROWS_PER_HOME)).all():
        _keep_newest(connection, MAX_ROWS_PER_HOME, set_aside.c.home == home)
    _keep_newest(connection, MAX_ROWS, sa.true())


def find(
    db: Database,
    *,
    home: str | None = None,
    reason: str | None = None,
    limit: int | None = None,
    offset: int = 0,
) -> Page[SetAside]:
    """Newest first."""
    query = sa.select(*(column for column in set_aside.c if column.name != "digest"))
    for name, value in (("home", home), ("reason", reason)):
        if value is not None:
            query = query.where(set_aside.c[name] == checked_name(value, name))
    with db.read() as connection:
        return fetch_page(connection, query.order_by(set_aside.c.id.desc()), _of, limit, offset)


def count_by_reason(db: Database) -> dict[str, int]:
    query = sa.select(set_aside.c.reason, sa.func.count()).group_by(set_aside.c.reason)
    with db.read() as connection:
        return dict(connection.execute(query).all())


def clear(db: Database) -> int:
    with db.write() as connection:
        return connection.execute(set_aside.delete()).rowcount


def _of(row: Any) -> SetAside:
    return SetAside(**row._asdict() | {"payload": row.payload.decode(errors="backslashreplace")})


def _keep_newest(connection: sa.Connection, count: int, which: sa.ColumnElement[bool]) -> None:
    newest = sa.select(set_aside.c.id).where(which).order_by(set_aside.c.id.desc())
    if (first_dropped := connection.scalar(newest.offset(count).limit(1))) is not None:
        connection.execute(set_aside.delete().where(which, set_aside.c.id <= first_dropped))


def _digest(reject: Reject) -> str:
    content = f"{reject.topic} {reject.reason} ".encode() + reject.payload
    return hashlib.sha256(content).hexdigest()[:32]


def _printable(text: str) -> str:
    return "".join(char if char.isprintable() else "?" for char in text[:300])
