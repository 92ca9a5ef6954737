"""The virtual board's USB port: a pseudo-terminal that outlasts its restarts."""

import os
import time
import tty
from contextlib import suppress
from pathlib import Path

from flexmeter_host.errors import InputError

_UNREAD_S = 5


class Terminal:
    def __init__(self, link: Path) -> None:
        # A link that an earlier board left behind is the only thing that may be replaced.
        if link.is_symlink() and os.readlink(link).startswith(("/dev/pts/", "/dev/ttys")):
            link.unlink()
        if os.path.lexists(link):
            raise InputError(f"--link: {link} exists; remove it or choose another path")
        if not link.parent.is_dir():
            raise InputError(f"--link: there is no folder {link.parent}; make it first")
        # Held open here, so that the port is there while no one else has it open.
        self.fd, self._far_end = os.openpty()
        tty.setraw(self._far_end)
        os.set_blocking(self.fd, False)
        self._link, self._device = link, os.ttyname(self._far_end)
        link.symlink_to(self._device)
        self._unsent = b""
        self._moved_at = 0.0

    @property
    def has_unsent(self) -> bool:
        return bool(self._unsent)

    def read(self) -> bytes:
        with suppress(BlockingIOError):
            return os.read(self.fd, 4096)
        return b""

    def write(self, data: bytes = b"") -> None:
        """Like a board, it drops what no one reads, and never waits."""
        if not self._unsent:
            self._moved_at = time.monotonic()
        self._unsent += data.replace(b"\n", b"\r\n")
        try:
            self._unsent = self._unsent[os.write(self.fd, self._unsent) :]
            self._moved_at = time.monotonic()
        except BlockingIOError:
            if time.monotonic() - self._moved_at > _UNREAD_S:
                self._unsent = b""

    def close(self) -> None:
        with suppress(OSError):
            if os.readlink(self._link) == self._device:
                self._link.unlink()
        os.close(self.fd)
        os.close(self._far_end)
