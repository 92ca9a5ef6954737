"""Homes with no gateway: their readings, and the reports that the server makes from them."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

NAME = sa.String(48).with_variant(sa.String(48, collation="C"), "postgresql")
SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
_COLUMNS: dict[str, dict[str, Any]] = {
    "homes": {"metered": sa.Boolean},
    "events": {"meter_rule": sa.Text, "assessed_version": sa.BigInteger},
    "assignments": {"metered": sa.Boolean},
    "rules": {"settings": sa.Text, "timezone": sa.Text, "holidays": sa.Text},
    "settlement_statements": {"source": sa.Text},
}


def upgrade() -> None:
    for table, columns in _COLUMNS.items():
        for name, kind in columns.items():
            op.add_column(table, sa.Column(name, kind()))
    op.add_column("reports", sa.Column("computed", sa.Integer, nullable=False, server_default="0"))
    op.drop_index("reports_once", "reports")
    once = ["event", "home", "rev", "stage", "computed"]
    op.create_index("reports_once", "reports", once, unique=True)
    op.create_table(
        "meters",
        _key("home"),
        *_required(sa.Text, "channel"),
        *_required(NAME, "station"),
        sa.Column("from_s", sa.BigInteger),
        sa.Column("until_s", sa.BigInteger),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "readings",
        _key("kind"),
        _key("name"),
        _key("week", sa.Integer),
        *_required(sa.LargeBinary, "slots"),
    )
    op.create_table(
        "assessments",
        _key("event"),
        _key("home"),
        *_required(sa.Integer, "rev"),
        *_required(sa.BigInteger, "asked", "answered"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "meter_loads",
        _key("id", SERIAL),
        *_required(sa.Text, "who", "file"),
        *_required(sa.BigInteger, "at_s", "from_s", "until_s", "homes"),
        *_required(sa.BigInteger, "new", "corrected", "removed"),
    )


def _key(name: str, kind: Any = NAME) -> sa.Column[Any]:
    return sa.Column(name, kind, primary_key=True, autoincrement=False)


def _required(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names]
