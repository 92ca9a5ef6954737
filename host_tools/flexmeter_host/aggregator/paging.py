"""Pages of long lists."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from sqlalchemy import Connection, func, select

from flexmeter_host.errors import InputError

T = TypeVar("T")
MAX_ROWS = 1_000_000_000


@dataclass(frozen=True)
class Page(Generic[T]):
    items: list[T]
    total: int
    """The length of the whole list."""
    offset: int = 0

    def __iter__(self) -> Iterator[T]:
        return iter(self.items)


def fetch_page(
    connection: Connection, query: Any, make: Callable[[Any], T], limit: int | None, offset: int
) -> Page[T]:
    """One page of an ordered query. A `limit` of None takes all rows."""
    if not (0 <= offset <= MAX_ROWS and 0 <= (limit or 0) <= MAX_ROWS):
        raise InputError(f"limit and offset must be from 0 to {MAX_ROWS}")
    items = [make(row) for row in connection.execute(query.limit(limit).offset(offset or None))]
    if (items or not offset) and (limit is None or len(items) < limit):
        return Page(items, offset + len(items), offset)
    counted = select(func.count()).select_from(query.order_by(None).subquery())
    return Page(items, connection.execute(counted).scalar_one(), offset)
