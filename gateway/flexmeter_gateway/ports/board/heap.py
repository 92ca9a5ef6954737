"""Keeps a board's heap in one piece. MicroPython never moves an object, so order matters."""

import json
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from flexmeter.checks import Json

gc: "Any" = __import__("gc")  # MicroPython's, with a threshold

# A collection takes 60 ms, so these are as large as they can be and still leave a wide gap free.
_STARTING_BYTES = 24576
_LEAST_BYTES, _MOST_BYTES = 4096, 49152
_KEPT_FREE_BYTES = 32768  # for what a report's calculation holds, and then the largest message
_BLOCK_BYTES = 16


def read_config(path: str) -> "Json":
    """The checked configuration. All code that checked it is dropped from the heap."""
    gc.threshold(_STARTING_BYTES)
    # A Pico's start leaves its assembler for PIO loaded, which the gateway does not use.
    if sys.modules.pop("rp2", None) and hasattr(__import__("__main__"), "rp2"):
        del __import__("__main__").rp2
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
    gc.threshold(min(max(_LEAST_BYTES, gc.mem_free() - _KEPT_FREE_BYTES), _MOST_BYTES))


def cover_small_gaps() -> None:
    """Fills them with garbage. Until the next collection, no allocation has to search past them."""
    gc.collect()
    last = in_a_row = 0
    for _ in range(2048):
        address = id(object())
        in_a_row = in_a_row + 1 if address - last == _BLOCK_BYTES else 0
        last = address
        if in_a_row == 64:
            break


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
