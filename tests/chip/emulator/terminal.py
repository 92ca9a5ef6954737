"""The board's USB serial port, as host tools see it."""

import os
import select
import tty
from contextlib import suppress


class Terminal:
    """A pseudo-terminal, which `link` leads to."""

    def __init__(self, link):
        self._link = link
        self._master, slave = os.openpty()
        self._name = os.ttyname(slave)
        tty.setraw(slave)
        os.close(slave)
        os.set_blocking(self._master, False)
        self._poller = select.poll()
        self._poller.register(self._master, 0)
        link.symlink_to(self._name)

    def is_open(self):
        return not self._poller.poll(0)

    def read(self):
        try:
            return os.read(self._master, 4096)
        except OSError:
            return b""

    def send_from(self, waiting):
        if waiting:
            with suppress(OSError):
                del waiting[: os.write(self._master, waiting)]

    def close(self):
        self._link.unlink()
        os.close(self._master)
