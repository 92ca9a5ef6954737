"""What control keeps on flash. docs/formats.md lists the keys."""

import json

from flexmeter.events import DECREASE
from flexmeter_gateway.control import STATE_FILE, UNKNOWN
from flexmeter_gateway.control.outcomes import CONFIRMED_S, DIRECTION, REASON, find_outcome
from flexmeter_gateway.store.records import NewerFormat, pack, read_records

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from flexmeter_gateway.interfaces import Json
    from flexmeter_gateway.store.disk import Disk


# So small that littlefs keeps it in the folder's own block, and erases none to write it.
_NOTE_FILE = STATE_FILE + "-1"


def load_record(disk: "Disk") -> "tuple[Json, str | None]":
    """The values, and the error if they could not be read."""
    values: Json = {
        "asked": None,
        "profile": None,
        "saved": [],
        "wrote": None,
        "put_back": [],
        "since": None,
        "last": None,
        "ended": {},
        "blocked_s": 0,
        "boosted_s": 0,
        "blocks": [],
        "day": 0,
        "writes": 0,
        "outcomes": [],
    }
    try:
        if disk.size(STATE_FILE):
            # Until the file says otherwise, assume the worst: a block of any length.
            values.update(asked=UNKNOWN, since=0, last=DECREASE)
        for payload in read_records(disk, STATE_FILE):
            values.update(json.loads(payload))
        for payload in read_records(disk, _NOTE_FILE):
            event_id, direction, confirmed_s = json.loads(payload)
            row = find_outcome(values, event_id)
            if row and row[DIRECTION] == direction:
                row[CONFIRMED_S] = max(row[CONFIRMED_S], confirmed_s)
    except (OSError, NewerFormat) as error:
        return values, "the record cannot be read: %s" % error
    if values["asked"] and values["outcomes"]:
        row = values["outcomes"][-1]
        row[REASON] = row[REASON] or "restart"
    return values, None


def save_record(disk: "Disk", values: "Json", row: "list[Any] | None" = None) -> bool:
    """Writes all of it, or only a note of the time confirmed in the outcome `row`."""
    try:
        if row:
            disk.write_at(_NOTE_FILE, 0, pack((json.dumps(row[:REASON]) + " " * 80)[:80].encode()))
        else:
            # Setpoints are there twice, since damage to one copy would lose them for good.
            spare = {"profile": values["profile"], "saved": values["saved"]}
            disk.replace(
                STATE_FILE, pack(json.dumps(spare).encode()) + pack(json.dumps(values).encode())
            )
    except OSError:
        return False
    return True
