"""Runs one scenario in this process, and prints its tally as JSON: NAME SEED full|quick."""

import gc
import json
import sys

from faults.tally import Tally
from support.portable import MICROPYTHON

if MICROPYTHON:
    gc.threshold(262144)  # its allocator slows down as a large heap fills
else:
    # No scenario loses real power, and waiting for the disk would be most of their time.
    from flexmeter_gateway.store import disk

    disk._fsync = None

tally = Tally(int(sys.argv[2]), sys.argv[3] == "full")
getattr(__import__("faults." + sys.argv[1]), sys.argv[1]).run(tally)
print(json.dumps(tally.lines))
