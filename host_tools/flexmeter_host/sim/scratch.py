"""A folder for a simulation's files, which does not outlive it."""

import os
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

_IN_MEMORY = "/dev/shm"


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """In memory where that can be had, since a gateway syncs its files at every slow poll.

    While it exists, a request to terminate unwinds the program as Ctrl-C does.
    """
    with ExitStack() as stack:
        is_main = threading.current_thread() is threading.main_thread()
        if is_main and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
            signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
            stack.callback(signal.signal, signal.SIGTERM, signal.SIG_DFL)
        parent = _IN_MEMORY if os.access(_IN_MEMORY, os.W_OK) else None
        yield Path(stack.enter_context(tempfile.TemporaryDirectory("", "flexmeter-", parent)))
