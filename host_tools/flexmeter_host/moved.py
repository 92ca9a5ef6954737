"""Keeps the import path of every module that has moved. Both paths give the same module object."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType

# From the old path to the new, within this package. A package takes its modules with it.
MOVED = {
    "aggregator.ingest.messages": "aggregator.protocol",
    "backtest.day_methods": "engine.day_methods",
    "backtest.eligible": "engine.eligible",
    "backtest.grid": "engine.grid",
    "backtest.thermal_twin": "engine.thermal_twin",
    "backtest.twin": "engine.twin",
    "baseline.homes": "engine.homes",
    "board": "field.board",
    "commissioning": "field.commissioning",
    "dashboard.api.errors": "dashboard.errors",
    "dashboard.warm": "aggregator.results.warm",
    "document": "output.document",
    "files.writers": "output.writers",
    "flashing": "field.flashing",
    "pilot": "field.pilot",
    "plots": "output.plots",
    "probing": "field.probing",
    "provisioning": "field.provisioning",
    "sim.building": "engine.building",
    "sim.heat_pump": "engine.heat_pump",
    "updates": "field.updates",
}


def new_path(name: str) -> str | None:
    for old, new in MOVED.items():
        if f"{name}.".startswith(f"{__package__}.{old}."):
            return name.replace(f".{old}", f".{new}", 1)
    return None


class OldPaths:
    """A finder for `sys.meta_path`, and its loader. It imports nothing until it is asked."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        new = new_path(name)
        if new is None or find_spec(new) is None:
            return None
        return ModuleSpec(name, self, loader_state=new)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        # The importer returns whatever stands under the name afterwards.
        assert module.__spec__
        sys.modules[module.__name__] = importlib.import_module(module.__spec__.loader_state)
