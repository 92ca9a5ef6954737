"""Runs flexmeter. Only Ctrl-C or a stop from the console ends it; the watchdog then restarts."""

import gc
import sys

# Collected only when full, the heap would scatter the program among the garbage of loading it.
gc.threshold(24576)  # type: ignore[attr-defined]
copy = crash = None
while True:
    # The chooser is dropped at once: the gateway needs the heap.
    __import__("flexmeter_boot")
    copy = sys.modules.pop("flexmeter_boot").mount_next(copy, crash)
    try:
        __import__("flexmeter_gateway.ports.board.main").ports.board.main.run(*copy[:3])
        break
    except Exception as error:
        crash = error
