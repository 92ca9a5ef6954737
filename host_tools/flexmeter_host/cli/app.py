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


def build_app() -> typer.Typer:
    app = typer.Typer(
        callback=_root, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    for module in pkgutil.iter_modules(commands.__path__):
        app.add_typer(importlib.import_module(f"{commands.__name__}.{module.name}").app)
    return app
