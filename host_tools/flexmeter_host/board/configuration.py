"""Makes a gateway's configuration fit to leave this computer."""

import json
from pathlib import Path
from typing import Any

from flexmeter_gateway.config import MAX_BYTES
from flexmeter_gateway.devices.profile_config import load_profile, profile_names
from flexmeter_gateway.ports.linux.files import read_config, read_config_text
from flexmeter_host.errors import InputError


def portable_config(path: Path, board: bool = True) -> bytes:
    """The file, checked, as compact UTF-8 with the user's own profiles inside it.

    Defaults and built-in profiles are not filled in, so a later bundle brings its own.
    """
    read_config(path, board)
    given = _lower_keys(json.loads(read_config_text(path)))
    given["devices"] = [_lower_keys(device) for device in given["devices"]]
    for device in given["devices"]:
        profile = device["profile"]
        if isinstance(profile, str) and profile.lower() not in profile_names():
            device["profile"] = load_profile(profile, folder=str(path.parent))
    try:
        # MicroPython's JSON does not join the two halves of an escaped emoji in a password.
        data = json.dumps(given, separators=(",", ":"), sort_keys=True, ensure_ascii=False).encode()
    except UnicodeError:
        raise InputError(f"{path}: has a \\u escape that is no character; remove it") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: is over {MAX_BYTES} bytes with its profiles; shorten them")
    return data


def _lower_keys(value: dict[str, Any]) -> dict[str, Any]:
    return {key.lower(): item for key, item in value.items()}
