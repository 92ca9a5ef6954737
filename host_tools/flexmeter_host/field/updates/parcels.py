"""What an update brings to a home, made from the pilot's folder."""

import hashlib
import json
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

from flexmeter.checks import Invalid, is_name
from flexmeter_gateway.ports.linux.files import read_config
from flexmeter_host.errors import InputError
from flexmeter_host.field.board.bundle import Bundle, parse_bundle
from flexmeter_host.field.board.configuration import portable_config
from flexmeter_host.field.pilot.folder import Pilot, read_object


@dataclass(frozen=True)
class Parcel:
    home: str
    key: str = field(repr=False)
    kind: str
    """`config` or `bundle`."""
    data: bytes = field(repr=False)
    release: str = ""
    other_key: str | None = field(default=None, repr=False)
    """While its key is being changed, a home has either."""

    @property
    def key_afterwards(self) -> str | None:
        """`None` where it stays."""
        return (
            json.loads(self.data)["update_key"]
            if self.other_key and self.kind == "config"
            else None
        )

    @cached_property
    def sha256(self) -> str:
        return hashlib.sha256(self.data).hexdigest()

    def in_our_names(self, text: str) -> str:
        """What a board says of a crash of this parcel, by the source's names and lines."""
        if self.kind == "bundle":
            with suppress(InputError):
                return parse_bundle(self.data, self.kind).in_our_names(text)
        return text


def parcel_for(pilot: Pilot, home: str, bundle: Bundle | None = None) -> Parcel:
    """The bundle, or without one the home's configuration as it now stands in the folder."""
    path = pilot.home_path(home)
    if not is_name(home) or not path.is_file():
        raise InputError(f"home {home[:60]!r}: is not in {pilot.path}; check its id and --pilot")
    # The folder does not say what a home runs on. A file for the wrong one fails its trial.
    try:
        config, board = read_config(path, board=True), True
    except Invalid:
        config, board = read_config(path, board=False), False
    if config["home"] != home:
        raise InputError(f"{path}: home: must be {home}, as the file is named")
    if not config["update_key"]:
        raise InputError(f"{path}: update_key: is missing; add one and install the file on site")
    key, rotation = config["update_key"], pilot.rotation_path(home)
    new_key = read_object(rotation).get("update_key") if rotation.exists() else None
    other_key = None if new_key == key else new_key
    if bundle:
        return Parcel(home, key, "bundle", bundle.data, bundle.version, other_key)
    return Parcel(home, key, "config", portable_config(path, board), other_key=other_key)
