"""Gathers the modules of `commands` into one application."""

import importlib
import pkgutil
from typing import Annotated

import typer

from flexmeter import __version__
from flexmeter_host.cli import commands

# Who uses the commands of each module. `--help` lists them in this order.
USERS = {
    "To try it out": "demo sim replay",
    "For analysts": "inspect intervals backtest baseline forecast fleet report",
    "For technicians": "pilot enrol scan probe flash bundle provision history doctor",
    "For aggregators": (
        "homes meters events schedules openadr fleet_health totals held settle links"
    ),
    "For the server's operator": "serve worker server_data update rotate outdoor",
}


def _print_version(asked: bool) -> None:
    if asked:
        print(f"flexmeter {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Measure how much load homes really moved during demand-response events."""


def build_app(command: str = "") -> typer.Typer:
    """With every command, or, which starts sooner, only the module that is named `command`."""
    app = typer.Typer(callback=_root, no_args_is_help=True, pretty_exceptions_enable=False)
    present = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    if command in present and command in _commands_of(command):
        present = [command]
    panels = {name: users for users, names in USERS.items() for name in names.split()}
    for name in dict.fromkeys([*panels, *present]):
        if name in present:
            part, panel = _app_of(name), panels.get(name)
            if not isinstance(part.info.name, str):  # its commands stand at the top
                for info in part.registered_commands:
                    info.rich_help_panel = panel
                for group in part.registered_groups:
                    group.rich_help_panel = panel
            app.add_typer(part, rich_help_panel=panel)
    return app


def _app_of(module: str) -> typer.Typer:
    app: typer.Typer = importlib.import_module(f"{commands.__name__}.{module}").app
    return app


def _commands_of(module: str) -> list[object]:
    app = _app_of(module)
    names = [
        info.name or info.callback.__name__ for info in app.registered_commands if info.callback
    ]
    return [app.info.name, *names, *(group.name for group in app.registered_groups)]
