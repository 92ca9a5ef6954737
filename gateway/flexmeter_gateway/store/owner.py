"""Which home a data folder belongs to. One home's history must never be another's baseline."""

from flexmeter.checks import Invalid
from flexmeter_gateway.store.records import pack, payload_at

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter_gateway.store.disk import Disk

OWNER_FILE = "home"


def claim(disk: "Disk", home: str) -> None:
    try:
        owner = payload_at(disk, OWNER_FILE, 0)
        if owner is None:
            disk.replace(OWNER_FILE, pack(home.encode()))
    except OSError:
        return  # a full or failing disk must not keep the gateway from restoring the pump
    if owner not in (None, home.encode()):
        raise Invalid(
            "home: %s holds the data of %s; give this home an empty data folder"
            % (disk.root, owner.decode())
        )
