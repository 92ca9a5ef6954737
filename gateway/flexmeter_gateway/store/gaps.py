"""The stretches of time in which the settled channel was not observed. A sound home has few."""

import struct

from flexmeter.units import SLOT_S
from flexmeter_gateway.store.records import append_record, numbered, read_records

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter_gateway.store.disk import Disk

_PREFIX = "gaps-"
_FILE_BYTES = 4088  # one littlefs block
_MAX_FILES = 3


def add_gaps(disk: "Disk", gaps: dict[int, int]) -> None:
    """From when, until when. A gap replaces an earlier one with the same start."""
    payload = b"".join([struct.pack("<II", first_s, gaps[first_s]) for first_s in sorted(gaps)])
    append_record(disk, _PREFIX, payload, _FILE_BYTES)
    for name in numbered(disk, _PREFIX)[:-_MAX_FILES]:
        disk.remove(name)


def observed_pct(disk: "Disk", start_s: int, covered_s: list[int]) -> int:
    """Of the slots from `start_s` on, whose covered seconds are given.

    Time whose gaps have been deleted, or lost with a whole file, is not observed.
    """
    end_s, gaps = start_s + SLOT_S * len(covered_s), {}
    names = numbered(disk, _PREFIX)
    is_lost = bool(names) and int(names[0][len(_PREFIX) :]) > 1 and len(names) >= _MAX_FILES
    for name in names:
        has_records = False
        for payload in read_records(disk, name):
            for at in range(0, len(payload) - 7, 8):
                first_s, until_s = struct.unpack_from("<II", payload, at)
                if is_lost:
                    gaps[0], is_lost = first_s, False
                if first_s < end_s and (until_s > start_s or first_s in gaps):
                    gaps[first_s] = until_s
            has_records = True
        is_lost |= not has_records and disk.size(name) > 0
    ordered, total_s = sorted(gaps.items()), 0
    for index, covered in enumerate(covered_s):
        at_s, seen_s = start_s + index * SLOT_S, SLOT_S
        slot_end_s = at_s + SLOT_S
        for first_s, until_s in ordered:
            first_s, until_s = max(first_s, at_s), min(until_s, slot_end_s)
            if first_s < until_s:
                at_s, seen_s = until_s, seen_s - (until_s - first_s)
        total_s += min(covered, seen_s)
    return 0 if is_lost else total_s * 100 // (end_s - start_s)
