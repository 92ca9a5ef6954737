"""`flexmeter fleet`: gathers the studies in `cli.fleet` into one group."""

import importlib
import pkgutil

import typer

from flexmeter_host.cli import fleet

app = typer.Typer(
    name="fleet", no_args_is_help=True, help="Studies of a whole fleet, from files or the database."
)
for _module in pkgutil.iter_modules(fleet.__path__):
    app.add_typer(importlib.import_module(f"{fleet.__name__}.{_module.name}").app)
