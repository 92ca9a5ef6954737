"""What households read, as data: a folder of TOML files for each language.

A text names its values in braces, each with the kind that it is written as: `{used:kwh}`. The kinds
are methods of `language.Language`. A text that depends on a count is a table of the language's
plural forms, and is chosen by the value `count`.
"""

import tomllib
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from flexmeter_host.errors import InputError

ENGLISH = "en"
_FOLDER = Path(__file__).parent

Text = str | dict[str, str]


@cache
def languages() -> tuple[str, ...]:
    """Their codes, English first."""
    codes = (path.parent.name for path in _FOLDER.glob("*/formats.toml"))
    return tuple(sorted(codes, key=lambda code: (code != ENGLISH, code)))


@cache
def texts_of(code: str) -> dict[str, Text]:
    """By dotted key, from all of the language's files."""
    if code not in languages():
        raise InputError(f"there are no texts in {code[:20]!r}; choose {' or '.join(languages())}")
    files = sorted((_FOLDER / code).glob("*.toml"))
    tables = (tomllib.loads(path.read_text(encoding="utf-8")) for path in files)
    return {key: text for table in tables for key, text in _flattened(table, "")}


def _flattened(table: dict[str, Any], prefix: str) -> Iterator[tuple[str, Text]]:
    for name, value in table.items():
        is_plural = isinstance(value, dict) and {"one", "other"} <= value.keys()
        if isinstance(value, str) or is_plural:
            yield prefix + name, value
        else:
            yield from _flattened(value, f"{prefix}{name}.")
