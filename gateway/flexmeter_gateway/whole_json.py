"""JSON that must be whole. Older MicroPython reads an object that is cut short without a word."""

import json

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def loads(given: str | bytes) -> "Any":
    text = given if isinstance(given, str) else given.decode()
    value = json.loads(text)
    if isinstance(value, dict) and not text.rstrip().endswith("}"):
        raise ValueError("it is cut short")
    return value
