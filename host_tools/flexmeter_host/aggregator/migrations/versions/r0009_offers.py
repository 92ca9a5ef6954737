"""Gateways' forecasts for coming windows."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"

NAME = sa.String(48).with_variant(sa.String(48, collation="C"), "postgresql")


def upgrade() -> None:
    op.create_table(
        "offers",
        sa.Column("start_s", sa.BigInteger(), primary_key=True, autoincrement=False),
        sa.Column("end_s", sa.BigInteger(), primary_key=True, autoincrement=False),
        sa.Column("home", NAME, primary_key=True),
        sa.Column("asked_s", sa.BigInteger(), nullable=False),
        sa.Column("due_s", sa.BigInteger()),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("payload", sa.LargeBinary()),
    )
    op.create_index("offers_due", "offers", ["due_s"])
