"""When each home's first gateway began to measure. Homes that are known already count as old."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.add_column("health", sa.Column("first_s", sa.BigInteger()))
