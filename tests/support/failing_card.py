"""Makes the system calls under `Disk` fail as those on a bad card do. It runs on both runtimes."""

import os

from flexmeter_gateway.store import disk
from support.portable import assign

EIO = 5


class FailingCard:
    """Within it, each `stat`, listing and read asks `fails(call, name)` first. Writes work."""

    def __init__(self, fails=lambda call, name: False):
        self.fails = fails
        self.failures = 0

    def __enter__(self):
        self._ilistdir = disk._ilistdir
        self._install(self, self._open, None)
        return self

    def __exit__(self, *_):
        self._install(os, open, self._ilistdir)

    def _install(self, *values):
        for name, value in zip(("os", "open", "_ilistdir"), values):
            assign(disk, name, value)

    def __getattr__(self, name):
        return getattr(os, name)

    def stat(self, path):
        self._ask("stat", path)
        return os.stat(path)

    def listdir(self, path):
        self._ask("list", path)
        return os.listdir(path)

    def _open(self, path, mode):
        if mode == "rb":
            self._ask("read", path)
        return open(path, mode)

    def _ask(self, call, path):
        if self.fails(call, path.split("/")[-1]):
            self.failures += 1
            raise OSError(EIO, "Input/output error")
