"""On MicroPython: puts FOLDER in place of the data on the flash IMAGE, and keeps the rest."""

import os
import sys

from faults.flash import BLOCK_BYTES, BLOCKS, Flash, copy_tree

folder, image = sys.argv[1:]
with open(image, "rb") as file:
    flash = Flash([file.read(BLOCK_BYTES) for _ in range(BLOCKS)]).mount("/flash")
for name in os.listdir("/flash/data"):
    os.remove("/flash/data/" + name)
copy_tree(folder, "/flash/data")
with open(image, "wb") as file:
    for block in flash.blocks:
        file.write(block)
