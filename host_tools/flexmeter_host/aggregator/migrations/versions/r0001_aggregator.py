"""Homes, events, reports, health and shared intervals."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

NAME = sa.String(48).with_variant(sa.String(48, collation="C"), "postgresql")
SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "assignments",
        sa.Column("event", NAME, nullable=False),
        sa.Column("home", NAME, nullable=False),
        sa.Column("rev", sa.Integer(), nullable=False),
        sa.Column("observe", sa.Boolean(), nullable=False),
        sa.Column("withdrawn", sa.Boolean(), nullable=False),
        sa.Column("opt_out_s", sa.BigInteger()),
        sa.Column("due_s", sa.BigInteger()),
        sa.Column("sent_s", sa.BigInteger()),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("receipt_rev", sa.Integer()),
        sa.Column("receipt_status", sa.Text()),
        sa.PrimaryKeyConstraint("event", "home"),
        sqlite_with_rowid=False,
    )
    op.create_index("assignments_by_home", "assignments", ["home", "due_s"])
    op.create_index(
        "assignments_due",
        "assignments",
        ["due_s"],
        sqlite_where=sa.text("due_s IS NOT NULL"),
        postgresql_where=sa.text("due_s IS NOT NULL"),
    )
    op.create_table(
        "audits",
        sa.Column("seq", SERIAL, autoincrement=False, nullable=False),
        sa.Column("outcome", sa.Text(), nullable=False),
        sa.Column("detail", sa.Text(), nullable=False),
        sa.Column("due_s", sa.BigInteger()),
        sa.PrimaryKeyConstraint("seq"),
    )
    op.create_index("audits_due", "audits", ["due_s"])
    op.create_table(
        "events",
        sa.Column("id", NAME, nullable=False),
        sa.Column("rev", sa.Integer(), nullable=False),
        sa.Column("start_s", sa.BigInteger(), nullable=False),
        sa.Column("end_s", sa.BigInteger(), nullable=False),
        sa.Column("direction", sa.Text(), nullable=False),
        sa.Column("cancelled", sa.Boolean(), nullable=False),
        sa.Column("target_w", sa.BigInteger()),
        sa.Column("audience", sa.Text(), nullable=False),
        sa.Column("group_name", NAME),
        sa.Column("schedule", NAME),
        sa.Column("changed_s", sa.BigInteger(), nullable=False),
        sa.Column("version", sa.BigInteger(), nullable=False),
        sa.Column("total", sa.Text()),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("events_by_start", "events", ["start_s"])
    op.create_table(
        "health",
        sa.Column("home", NAME, nullable=False),
        sa.Column("online", sa.Boolean(), nullable=False),
        sa.Column("seen_s", sa.BigInteger(), nullable=False),
        sa.Column("problems", sa.Integer(), nullable=False),
        sa.Column("version", sa.Text()),
        sa.Column("coverage_pct", sa.Integer()),
        sa.Column("control_group", sa.Boolean(), nullable=False),
        sa.Column("shares", sa.Boolean(), nullable=False),
        sa.Column("payload", sa.LargeBinary()),
        sa.PrimaryKeyConstraint("home"),
    )
    op.create_table(
        "home_settings",
        sa.Column("home", NAME, nullable=False),
        sa.Column("channel", sa.Text(), nullable=False),
        sa.Column("payload", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("home"),
    )
    op.create_table(
        "homes",
        sa.Column("id", NAME, nullable=False),
        sa.Column("control", sa.Boolean(), nullable=False),
        sa.Column("retired", sa.Boolean(), nullable=False),
        sa.Column("registered_s", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "intervals",
        sa.Column("home", NAME, nullable=False),
        sa.Column("day", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("known", sa.Integer(), nullable=False),
        sa.Column("slots", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("home", "day"),
    )
    op.create_index("intervals_by_day", "intervals", ["day"])
    op.create_table(
        "members",
        sa.Column("group_name", NAME, nullable=False),
        sa.Column("home", NAME, nullable=False),
        sa.PrimaryKeyConstraint("group_name", "home"),
        sqlite_with_rowid=False,
    )
    op.create_index("members_by_home", "members", ["home"])
    op.create_table(
        "progress",
        sa.Column("event", NAME, nullable=False),
        sa.Column("home", NAME, nullable=False),
        sa.Column("rev", sa.Integer(), nullable=False),
        sa.Column("slots", sa.Integer(), nullable=False),
        sa.Column("payload", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("event", "home"),
    )
    op.create_table(
        "reports",
        sa.Column("seq", SERIAL, autoincrement=False, nullable=False),
        sa.Column("arrived_s", sa.BigInteger(), nullable=False),
        sa.Column("event", NAME, nullable=False),
        sa.Column("home", NAME, nullable=False),
        sa.Column("rev", sa.Integer(), nullable=False),
        sa.Column("stage", sa.Text(), nullable=False),
        sa.Column("latest", sa.Boolean(), nullable=False),
        sa.Column("late", sa.Boolean(), nullable=False),
        sa.Column("revised", sa.Boolean(), nullable=False),
        sa.Column("conflicts", sa.Integer(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("baseline_wh", sa.BigInteger()),
        sa.Column("actual_wh", sa.BigInteger()),
        sa.Column("reduction_wh", sa.BigInteger()),
        sa.Column("low_wh", sa.BigInteger()),
        sa.Column("high_wh", sa.BigInteger()),
        sa.Column("rebound_wh", sa.BigInteger()),
        sa.Column("payload", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("seq"),
    )
    op.create_index("reports_once", "reports", ["event", "home", "rev", "stage"], unique=True)
    op.create_table(
        "schedules",
        sa.Column("name", NAME, nullable=False),
        sa.Column("timezone", sa.Text(), nullable=False),
        sa.Column("group_name", NAME),
        sa.Column("first_day", sa.Integer(), nullable=False),
        sa.Column("last_day", sa.Integer()),
        sa.Column("entries", sa.Text(), nullable=False),
        sa.Column("next_day", sa.Integer(), nullable=False),
        sa.PrimaryKeyConstraint("name"),
    )
    op.create_table(
        "set_aside",
        sa.Column("id", SERIAL, autoincrement=False, nullable=False),
        sa.Column("digest", sa.String(length=32), nullable=False),
        sa.Column("first_s", sa.BigInteger(), nullable=False),
        sa.Column("last_s", sa.BigInteger(), nullable=False),
        sa.Column("repeats", sa.BigInteger(), nullable=False),
        sa.Column("home", NAME, nullable=False),
        sa.Column("topic", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("detail", sa.Text(), nullable=False),
        sa.Column("payload", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("set_aside_by_home", "set_aside", ["home", "id"])
    op.create_index("set_aside_once", "set_aside", ["digest"], unique=True)
