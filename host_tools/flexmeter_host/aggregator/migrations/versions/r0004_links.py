"""The households' private links."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

NAME = sa.String(48).with_variant(sa.String(48, collation="C"), "postgresql")


def upgrade() -> None:
    op.create_table(
        "links",
        sa.Column("home", NAME, primary_key=True, autoincrement=False),
        sa.Column("page", sa.String(64), nullable=False),
        sa.Column("calendar", sa.String(64), nullable=False),
        sa.Column("made_s", sa.BigInteger(), nullable=False),
    )
    op.create_index("links_by_page", "links", ["page"], unique=True)
    op.create_index("links_by_calendar", "links", ["calendar"], unique=True)
