"""What a home used ahead of an event, in its report and in its line."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.add_column("reports", sa.Column("preheat_slots", sa.Integer))
    op.add_column("reports", sa.Column("preheat_wh", sa.BigInteger))
    op.add_column("settlement_lines", sa.Column("preheat_wh", sa.BigInteger))
