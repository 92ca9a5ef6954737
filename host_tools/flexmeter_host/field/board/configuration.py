"""Makes a gateway's configuration fit to leave this computer."""

import json
from pathlib import Path
from typing import Any

from flexmeter_gateway.config import MAX_BYTES
from flexmeter_gateway.ports.linux.standalone import read_standalone
from flexmeter_host.errors import InputError


def portable_config(path: Path, board: bool = True) -> bytes:
    """The file, checked and standing alone, as compact UTF-8."""
    given = read_standalone(path, board)
    try:
        data = compact_config(given)
    except UnicodeError:
        raise InputError(f"{path}: has a \\u escape that is no character; remove it") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: is over {MAX_BYTES} bytes with its profiles; shorten them")
    return data


def compact_config(config: dict[str, Any]) -> bytes:
    # MicroPython's JSON does not join the two halves of an escaped emoji in a password.
    return json.dumps(config, separators=(",", ":"), sort_keys=True, ensure_ascii=False).encode()
