"""Homes' own times in an event, and events whose homes are chosen to a target."""

import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"

NAME = sa.String(48).with_variant(sa.String(48, collation="C"), "postgresql")


def upgrade() -> None:
    op.add_column(
        "events", sa.Column("release_slots", sa.Integer, nullable=False, server_default="0")
    )
    for name in ("start_s", "end_s", "called_s"):
        op.add_column("assignments", sa.Column(name, sa.BigInteger))
    for name in ("start_s", "end_s"):
        op.add_column("settlement_lines", sa.Column(name, sa.BigInteger))
    op.create_table(
        "plans",
        sa.Column("event", NAME, primary_key=True),
        sa.Column("follow", sa.Boolean, nullable=False),
        sa.Column("assumed_ppm", sa.Integer),
        sa.Column("rebound_ppm", sa.Integer, nullable=False),
        sa.Column("figures", sa.Text, nullable=False),
        sa.Column("looked", sa.Integer),
        sa.Column("looks", sa.Integer, nullable=False),
    )
    op.create_table(
        "choices",
        sa.Column("event", NAME, primary_key=True),
        sa.Column("home", NAME, primary_key=True),
        sa.Column("reason", sa.Text, nullable=False),
        sa.Column("place", sa.Integer),
        sa.Column("served_s", sa.BigInteger, nullable=False),
        sa.Column("block_slots", sa.Integer),
        sa.Column("shed_w", sa.Text),
        sqlite_with_rowid=False,
    )
