"""Rest days by lot. No schedule that exists has any."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"

_COLUMNS: dict[str, dict[str, Any]] = {
    "homes": {"seat": sa.Integer},
    "schedules": {"rest_one_in": sa.Integer, "rest_seed": sa.Integer},
    "assignments": {"resting": sa.Integer, "rested_wh": sa.BigInteger},
}


def upgrade() -> None:
    for table, columns in _COLUMNS.items():
        for name, kind in columns.items():
            op.add_column(table, sa.Column(name, kind()))
    resting = sa.text("resting IS NOT NULL")
    op.create_index(
        "assignments_resting",
        "assignments",
        ["event", "resting"],
        sqlite_where=resting,
        postgresql_where=resting,
    )
