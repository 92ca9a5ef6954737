"""A configuration that needs no file beside it, so that it can be moved or sent."""

import json
from pathlib import Path

from flexmeter_gateway.devices.profile_config import KINDS, load_profile, profile_names
from flexmeter_gateway.interfaces import Json
from flexmeter_gateway.ports.linux.files import read_config, read_config_text


def read_standalone(path: Path, board: bool) -> Json:
    """The file, checked, with keys in lower case and the user's own profiles inside it.

    Defaults and built-in profiles are not filled in, so a later release brings its own.
    """
    read_config(path, board)
    given = _lower_keys(json.loads(read_config_text(path)))
    given |= {key: _lower_keys(given[key]) for key in ("control", "mqtt", "wifi") if given.get(key)}
    if given.get("wifi") and given["wifi"].get("other"):
        given["wifi"]["other"] = _lower_keys(given["wifi"]["other"])
    given["buses"] = {name: _lower_keys(bus) for name, bus in given["buses"].items()}
    given["devices"] = [_lower_keys(device) for device in given["devices"]]
    for device in given["devices"]:
        profile = device["profile"]
        built_in = profile_names() + KINDS.split(", ")
        is_built_in = device["role"].lower() == "contacts" or str(profile).lower() in built_in
        if isinstance(profile, str) and not is_built_in:
            device["profile"] = load_profile(profile, folder=str(path.parent))
    return given


def _lower_keys(value: Json) -> Json:
    return {key.lower(): item for key, item in value.items()}
