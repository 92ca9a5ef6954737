"""What a grid operator's VTN has asked for, and what was booked and reported for it."""

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"

NAME = sa.String(48).with_variant(sa.String(48, collation="C"), "postgresql")


def upgrade() -> None:
    op.create_table(
        "openadr_link",
        sa.Column("id", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("version", sa.Text(), nullable=False),
        sa.Column("url", sa.Text(), nullable=False),
        sa.Column("heard_s", sa.BigInteger()),
        sa.Column("due_s", sa.BigInteger()),
        sa.Column("error", sa.Text()),
        sa.Column("session", sa.Text()),
    )
    op.create_table(
        "openadr_events",
        sa.Column("id", sa.Text(), primary_key=True),
        sa.Column("content", sa.Text(), nullable=False),
        sa.Column("seen_s", sa.BigInteger(), nullable=False),
        sa.Column("changed_s", sa.BigInteger(), nullable=False),
        sa.Column("now_s", sa.BigInteger(), nullable=False),
        sa.Column("start_s", sa.BigInteger()),
        sa.Column("end_s", sa.BigInteger()),
        sa.Column("deleted", sa.Boolean(), nullable=False),
        sa.Column("undecided", sa.Boolean(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text()),
        sa.Column("detail", sa.Text(), nullable=False),
        sa.Column("answer", sa.Text()),
        sa.Column("report_due_s", sa.BigInteger()),
        sa.Column("report_state", sa.Text()),
        sa.Column("report_detail", sa.Text()),
        sa.Column("report_id", sa.Text()),
        sa.Column("report_digest", sa.Text()),
    )
    op.create_index("openadr_events_by_end", "openadr_events", ["end_s"])
    op.create_table(
        "openadr_bookings",
        sa.Column("event", NAME, primary_key=True),
        sa.Column("grid_event", sa.Text(), nullable=False),
        sa.Column("start_s", sa.BigInteger(), nullable=False),
        sa.Column("end_s", sa.BigInteger(), nullable=False),
        sa.Column("direction", sa.Text(), nullable=False),
        sa.Column("group_name", NAME),
        sa.Column("target_w", sa.BigInteger()),
        sa.Column("dropped", sa.Boolean(), nullable=False),
        sa.Column("figures", sa.Text()),
        sa.Column("figures_version", sa.BigInteger()),
        sa.Column("homes", sa.Text()),
        sa.Column("sent", sa.Text()),
    )
    op.create_index("openadr_bookings_by_grid_event", "openadr_bookings", ["grid_event"])
