"""What a home needs to be reached: its broker, its password and its update key.

Once an update has replaced those, the installed file's own would lock the home out. So they are
kept a second time, apart from the update, and outlast both damage to it and an edit on site.
"""

import json
from hashlib import sha256

from flexmeter_gateway.store.disk import Disk
from flexmeter_gateway.store.records import NewerFormat, pack, payload_at

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter.checks import Json

ACCESS_FILE = "access"


def fingerprints(config: "Json") -> dict[str, str]:
    """They tell later whether an edit of the installed file has changed its credentials."""
    secrets = {"password": config["mqtt"]["password"], "update_key": config["update_key"]}
    return {
        name: sha256(f"{config['home']} {secret}".encode()).hexdigest()
        for name, secret in secrets.items()
    }


def access_of(record: "Json", config: "Json") -> "Json":
    """Of an update, with what its record says of the installed file that it replaced."""
    return {
        "base": record.get("base"),
        "credentials": record.get("credentials") or {},
        "mqtt": config["mqtt"],
        "update_key": config["update_key"],
    }


def save_access(disk: Disk, access: "Json") -> None:
    if load_access(disk) != access:
        disk.replace(ACCESS_FILE, pack(json.dumps(access).encode()))


def load_access(disk: Disk) -> "Json | None":
    """`None` if it is absent, damaged or cannot be read."""
    try:
        payload = payload_at(disk, ACCESS_FILE, 0)
    except (OSError, NewerFormat):
        return None
    return json.loads(payload) if payload else None


def with_access(installed: "Json", base: str, access: "Json | None") -> "Json":
    """`base` is the installed file's hash. Once edited, the file gives way only in those of its
    credentials that the edit left alone."""
    if access is None:
        return installed
    own, theirs = installed["mqtt"], access["mqtt"]
    if access["base"] == base:
        return installed | {"mqtt": own | theirs, "update_key": access["update_key"]}
    before, now = access["credentials"], fingerprints(installed)
    kept: Json = {}
    if before.get("update_key") == now["update_key"]:
        kept["update_key"] = access["update_key"]
    given = (theirs["password"], theirs.get("other_password"), own["password"])
    passwords = list(dict.fromkeys(filter(None, given)))
    if before.get("password") == now["password"] and len(passwords) > 1:
        kept["mqtt"] = own | {"password": passwords[0], "other_password": passwords[1]}
    return installed | kept
