"""Keeps a board's heap in one piece. MicroPython never moves an object, so order matters."""

import json
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from flexmeter.checks import Json

gc: "Any" = __import__("gc")  # MicroPython's, with a threshold


def read_config(path: str) -> "Json":
    """The checked configuration. All code that checked it is dropped from the heap."""
    collect_every(2048)
    loaded = list(sys.modules)
    text = _checked_text(path)
    for name in sorted(sys.modules, reverse=True):
        if name not in loaded and "flexmeter" in name:
            forget(name)
    gc.collect()
    config: Json = json.loads(text)
    return config


def collect_every(allocated_bytes: int) -> None:
    """Left to collect only when full, the heap scatters what stays among what goes."""
    gc.threshold(allocated_bytes)


def forget(name: str) -> None:
    """Drops an imported module. Its memory is freed once nothing uses its functions or classes."""
    del sys.modules[name]
    package, _, child = name.rpartition(".")
    if hasattr(sys.modules.get(package), child):
        delattr(sys.modules[package], child)


def _checked_text(path: str) -> str:
    from flexmeter_gateway.config import load_config

    with open(path) as file:
        return json.dumps(load_config(file.read()))
