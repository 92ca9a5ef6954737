"""Keeps a board's heap in one piece. MicroPython never moves an object, so order matters."""

import json
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from flexmeter.checks import Json

gc: "Any" = __import__("gc")  # MicroPython's, with a threshold

_OFTEN_BYTES = 2048
_SELDOM_BYTES = 32768
_REPORT_BYTES = 28672  # about what a connection and a report's calculation hold at once


def read_config(path: str) -> "Json":
    """The checked configuration. All code that checked it is dropped from the heap."""
    gc.threshold(_OFTEN_BYTES)
    __import__("flexmeter_gateway.loop")  # what stays goes in first
    loaded = list(sys.modules)
    config = _checked(path)
    for name in sorted(sys.modules, reverse=True):
        if name not in loaded and "flexmeter" in name:
            forget(name)
    gc.collect()
    # It lies scattered where the checking code was. Built again, it fills the lowest gaps.
    text, config = json.dumps(config), {}
    gc.collect()
    rebuilt: Json = json.loads(text)
    return rebuilt


def pace_collections() -> None:
    """Left to collect only when full, the heap scatters what stays among what goes.

    Each collection takes time, so a board with more room collects less often.
    """
    gc.collect()
    gc.threshold(min(max(_OFTEN_BYTES, (gc.mem_free() - _REPORT_BYTES) // 4), _SELDOM_BYTES))


def forget(name: str) -> None:
    """Drops an imported module. Its memory is freed once nothing uses its functions or classes."""
    del sys.modules[name]
    package, _, child = name.rpartition(".")
    if hasattr(sys.modules.get(package), child):
        delattr(sys.modules[package], child)


def _checked(path: str) -> "Json":
    from flexmeter_gateway.config import load_config

    with open(path) as file:
        return load_config(file.read())
