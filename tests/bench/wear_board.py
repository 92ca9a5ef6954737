"""The board of `bench_wear.py`, on MicroPython. FOLDER holds what is installed on it."""

import gc
import os
import sys

from faults import winter
from faults.flash import BLOCK_BYTES, BLOCKS, copy_tree
from faults.home import Home, settings
from faults.media import Littlefs
from flexmeter.units import DAY_S
from flexmeter_gateway.store.disk import SPARE_BYTES
from flexmeter_gateway.store.outbox import Outbox, files_within

ERASE_CYCLES = 100000  # what NOR flash is usually rated for


def show_room(medium):
    """With everything that cannot be shed at its largest."""
    disk, free = medium.disk(), [BLOCKS * BLOCK_BYTES]

    def took(what):
        free.append(disk.free_bytes())
        print(f"{(free[-2] - free[-1]) // 1024:4d} KiB  {what}")

    took("the file system")
    copy_tree(sys.argv[1], medium.mount)
    took("two copies of program and configuration, boot files and logs")
    winter.write_intervals(disk, 180)
    took("180 days of intervals")
    winter.write_past_events(disk, 180, quiet_weeks=False)
    took("180 days of four events")
    outbox = Outbox(disk)
    outbox.most_files = files_within(BLOCKS * BLOCK_BYTES)
    while not outbox.is_full or outbox.size_bytes() % 8184 < 7000:
        outbox.put(("e", 1, "final"), b" " * 1014)
    took("a full outbox")
    print(
        f"{(free[-1] - SPARE_BYTES) // 1024:4d} KiB  left for the change log, beside the spare room"
    )
    if free[-1] < SPARE_BYTES + 16384:
        sys.exit("that does not fit a Pico W")
    for name in disk.names("outbox") + disk.names("events"):
        disk.remove(name)


def main():
    gc.threshold(262144)  # its allocator slows down as a large heap fills
    medium = Littlefs()
    show_room(medium)
    disk = medium.disk()
    winter.write_past_events(disk, 180)
    for number in range(1, (disk.free_bytes() - SPARE_BYTES) // 8192 + 1):  # as after some weeks
        medium.put(f"changes-{number:08d}", b"\xff" * 8184)
    medium.put(f"changes-{number + 1:08d}", b"")
    home = Home(settings(poll_s=5, change_log_kib=16384), medium.disk, winter.START_S)
    events = winter.events_of(winter.START_S)
    for event in events:
        home.announce(event)
    erases = medium.flash.erases = [0] * BLOCKS
    home.run_until(winter.START_S + DAY_S)
    if home.gateway.faults["last"] or not all(map(home.link.has_both, events)):
        sys.exit(f"the day went wrong: {home.gateway.faults}")
    if "changes-00000001" in os.listdir(medium.root):
        sys.exit("the disk was not full")
    years = ERASE_CYCLES // max(erases) // 365
    print(f"the most worn block: {max(erases)} erases, or {years} years at that rate")
    print("wear", sum(erases))


main()
