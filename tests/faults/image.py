"""On MicroPython: adds a winter's data to FOLDER, and writes it all to IMAGE as littlefs."""

import sys

from faults import winter
from faults.flash import copy_tree, formatted
from flexmeter_gateway.store.disk import Disk

folder, image = sys.argv[1:]
winter.write_all(Disk(folder + "/data"))
flash = formatted("/flash")
copy_tree(folder, "/flash")
with open(image, "wb") as file:
    for block in flash.blocks:
        file.write(block)
