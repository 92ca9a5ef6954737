"""Gathers the modules of `commands` into one application."""

import importlib
import pkgutil
from typing import Annotated

import typer

from flexmeter import __version__
from flexmeter_host.cli import commands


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
    app = typer.Typer(
        callback=_root, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    names = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    if command in names and command in _commands_of(command):
        names = [command]
    for name in names:
        app.add_typer(_app_of(name))
    return app


def _app_of(module: str) -> typer.Typer:
    app: typer.Typer = importlib.import_module(f"{commands.__name__}.{module}").app
    return app


def _commands_of(module: str) -> list[str]:
    infos = _app_of(module).registered_commands
    return [info.name or info.callback.__name__ for info in infos if info.callback]
