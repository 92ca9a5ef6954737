"""The host tools. The names here are the Python API, whose reference is docs/python.md."""

import sys
from typing import TYPE_CHECKING

from flexmeter_host.errors import Failure, InputError
from flexmeter_host.moved import OldPaths

if TYPE_CHECKING:
    from flexmeter_host.api.tables import (
        backtest_table,
        baseline_table,
        fleet_table,
        forecast_table,
        read_load,
    )

__all__ = [
    "Failure",
    "InputError",
    "backtest_table",
    "baseline_table",
    "fleet_table",
    "forecast_table",
    "read_load",
]

sys.meta_path.insert(0, OldPaths())


def __getattr__(name: str) -> object:
    """Loads pandas only when a function is asked for, so that importing this stays quick."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from flexmeter_host.api import tables

    return getattr(tables, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
