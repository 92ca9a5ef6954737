"""A database as the release 0.1.0 would have kept it."""

from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config

from flexmeter_host.aggregator import migrations


def as_schema_0002(db, url):
    """Copies the rows into the tables and columns that the second migration leaves."""
    engine = sa.create_engine(url)
    with engine.begin() as target, db.read() as source:
        config = Config(attributes={"connection": target})
        config.set_main_option("script_location", str(Path(migrations.__file__).parent))
        command.upgrade(config, "0002")
        old = sa.MetaData()
        old.reflect(target)
        for table in old.tables.values():
            rows = [dict(row) for row in source.execute(table.select()).mappings()]
            if rows and table.name != "alembic_version":
                target.execute(table.insert(), rows)
    engine.dispose()
