"""The aggregator's fixtures: three homes on a clock that the test moves, in both databases."""

from host.aggregator.conftest import (  # noqa: F401
    _migrated,
    _postgres_db,
    clock,
    db,
    postgres,
    postgres_db,
    sqlite_db,
)
