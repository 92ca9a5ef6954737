"""Closed periods, with their statements and lines."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

NAME = sa.String(48).with_variant(sa.String(48, collation="C"), "postgresql")


def upgrade() -> None:
    op.create_table(
        "settlement_periods",
        sa.Column("number", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("from_s", sa.BigInteger(), nullable=False),
        sa.Column("until_s", sa.BigInteger(), nullable=False),
        sa.Column("terms", sa.Text()),
        sa.Column("summary", sa.Text()),
    )
    op.create_table(
        "settlement_events",
        sa.Column("event", NAME, primary_key=True),
        sa.Column("period", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("version", sa.BigInteger(), nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "settlement_statements",
        sa.Column("period", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("home", NAME, primary_key=True),
        sa.Column("events", sa.BigInteger(), nullable=False),
        sa.Column("paid", sa.BigInteger(), nullable=False),
        sa.Column("delivered_wh", sa.BigInteger(), nullable=False),
        sa.Column("events_amount", sa.Text(), nullable=False),
        sa.Column("corrections_amount", sa.Text(), nullable=False),
        sa.Column("total", sa.Text(), nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "settlement_lines",
        sa.Column("period", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("event", NAME, primary_key=True),
        sa.Column("home", NAME, primary_key=True),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("flags", sa.Text(), nullable=False),
        sa.Column("report", sa.BigInteger()),
        sa.Column("baseline_wh", sa.BigInteger()),
        sa.Column("actual_wh", sa.BigInteger()),
        sa.Column("delivered_wh", sa.BigInteger()),
        sa.Column("rebound_wh", sa.BigInteger()),
        sa.Column("credit", sa.Text(), nullable=False),
        sa.Column("penalty", sa.Text(), nullable=False),
        sa.Column("waived", sa.Text(), nullable=False),
        sa.Column("settled_before", sa.Text(), nullable=False),
        sa.Column("amount", sa.Text(), nullable=False),
        sqlite_with_rowid=False,
    )
