"""`flexmeter backup` and `flexmeter restore`."""

from pathlib import Path
from typing import Annotated

import typer

from flexmeter_host.cli.options import option_groups
from flexmeter_host.cli.server_options import DatabaseFlags
from flexmeter_host.errors import InputError
from flexmeter_host.output.formats import note

app = typer.Typer()


@app.command("backup")
@option_groups
def make_backup(
    file: Annotated[Path, typer.Argument(help="The file to write.")],
    server: DatabaseFlags,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file.")] = False,
) -> None:
    """Copy the aggregator's database to one file. The server may keep running."""
    from flexmeter_host.aggregator.backup import backup

    with server.open() as db:
        print(f"{file}: {_contents(backup(db, file, overwrite))}")


@app.command("restore")
@option_groups
def restore_backup(
    file: Annotated[Path, typer.Argument(help="A file that `flexmeter backup` wrote.")],
    server: DatabaseFlags,
) -> None:
    """Fill a new database, SQLite or PostgreSQL, from a backup of either."""
    from flexmeter_host.aggregator.backup import restore

    if not file.is_file():
        raise InputError(f"{file}: there is no such file; check the path")
    with server.open(create=True) as db:
        print(f"{db.name}: {_contents(restore(file, db))}")
    note("for reports that came after the backup, run `flexmeter events ask-again EVENT`")


def _contents(counts: dict[str, int]) -> str:
    return ", ".join(f"{counts[table]} {table}" for table in ("homes", "events", "reports"))
