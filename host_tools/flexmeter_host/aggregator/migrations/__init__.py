"""Alembic migrations. Revisions are numbered: `versions/r0002_topic.py` is revision "0002"."""

from pathlib import Path

from sqlalchemy import Connection, inspect

from flexmeter_host.errors import InputError

_FOLDER = Path(__file__).parent


def revisions() -> list[str]:
    return sorted(path.name[1:5] for path in (_FOLDER / "versions").glob("r[0-9]*.py"))


def is_current(connection: Connection, name: str) -> bool:
    """Refuses a database that is not ours to change. It spares most commands Alembic's import."""
    tables = inspect(connection).get_table_names()
    if "alembic_version" not in tables:
        if tables:
            raise InputError(f"{name}: holds another program's tables; name an empty database")
        return False
    found = connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()
    if found not in revisions():
        raise InputError(
            f"{name}: its schema {found!r} is from a later release of flexmeter; upgrade this one"
        )
    return bool(found == revisions()[-1])


def upgrade(connection: Connection) -> None:
    """Runs inside the caller's transaction, so it happens whole or not at all."""
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(_FOLDER).replace("%", "%%"))
    command.upgrade(config, "head")
