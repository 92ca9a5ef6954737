"""The data folder. Every write is closed before it returns: an open file is lost at power-off."""

import os

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable
    from typing import Any

# littlefs copies a block to change it, so even deleting needs free blocks.
SPARE_BYTES = 24576
_ENOENT = 2
_STRIKE_MS = 900000
_FORGIVEN_AFTER = 8  # quarters of an hour without a failure
# What is only ever added to. One bad sector in it must not stop every later report.
_HISTORY = ("changes", "events-past", "gaps", "intervals")
_fsync = getattr(os, "fsync", None)  # littlefs has none, and needs none
_ilistdir = getattr(os, "ilistdir", None)  # one name at a time in a board's heap


class Disk:
    """Files by name in one flat folder, since each folder costs littlefs two blocks.

    Faults raise `OSError`. A file that is not there reads as empty; one that cannot be read never
    does, since what is taken for empty gets deleted or written over. Only a file of history is
    at last read as damaged, once it has failed for `patience` quarters of an hour.
    """

    def __init__(self, root: str) -> None:
        self.root = root
        self.corrupt_records = 0
        # Deletes something expendable, and says whether it did.
        self.shed: Callable[[], bool] = lambda: False
        # Tells the watchdog that work goes on: opening a winter's files can outlast it.
        self.feed: Callable[[], None] = lambda: None
        self.uptime_ms: Callable[[], int] = lambda: 0
        self.patience = 24
        # Files with a read that failed and has not worked since: its offset, the number of
        # quarters of an hour in which it failed, and the last of those.
        self.unreadable: dict[str, tuple[int, int, int]] = {}
        try:
            os.stat(root)
        except OSError as error:
            if error.errno == _ENOENT:
                os.mkdir(root)

    def names(self, prefix: str) -> list[str]:
        found = (entry[0] for entry in _ilistdir(self.root)) if _ilistdir else os.listdir(self.root)
        return sorted(name for name in found if name.startswith(prefix))

    def size(self, name: str) -> int:
        try:
            return os.stat(self._path(name))[6]
        except OSError as error:
            _raise_unless_absent(error)
            return 0

    def read(self, name: str, offset: int = 0, count: int = -1) -> bytes:
        try:
            with open(self._path(name), "rb") as file:
                file.seek(offset)
                data = file.read(count)
        except OSError as error:
            if error.errno != _ENOENT and not self._gives_up_on(name, offset):
                raise
            return b""
        if name in self.unreadable and self.unreadable[name][0] == offset:
            del self.unreadable[name]
        return data

    def append(self, name: str, data: bytes) -> None:
        self.write_at(name, self.size(name), data)

    def write_at(self, name: str, offset: int, data: bytes) -> None:
        """Writes in place. `offset` is at most the file's size."""
        self.make_room(len(data))
        is_new = not self.size(name)
        with open(self._path(name), "wb" if is_new else "r+b") as file:
            file.seek(offset)
            _write(file, (data,))
        if is_new:
            self._sync_folder()

    def replace(self, name: str, data: bytes) -> None:
        """After a power cut the file holds all the old bytes or all the new."""
        self.make_room(len(data))
        self.replace_with(name, (data,))

    def replace_with(self, name: str, pieces: "Iterable[bytes]") -> None:
        """Like `replace`, for a file about as large as before that is not in memory whole."""
        self.make_room(self.size(name))
        try:
            with open(self._path("new"), "wb") as file:
                _write(file, pieces)
        except OSError:
            self.remove("new")  # it would hold the last free blocks
            raise
        self.rename("new", name)

    def rename(self, name: str, to: str) -> None:
        os.rename(self._path(name), self._path(to))
        self._sync_folder()

    def remove(self, name: str) -> None:
        try:
            os.remove(self._path(name))
        except OSError as error:
            _raise_unless_absent(error)
        self.unreadable.pop(name, None)

    def free_bytes(self) -> int:
        sizes = os.statvfs(self.root)
        return sizes[1] * sizes[4]

    def make_room(self, needed_bytes: int) -> None:
        """Sheds old change log until there is room, or none is left to shed."""
        while self.free_bytes() < needed_bytes + SPARE_BYTES and self.shed():
            pass

    def _gives_up_on(self, name: str, offset: int) -> bool:
        _, strikes, last = self.unreadable.get(name, (0, 0, -1))
        quarter = self.uptime_ms() // _STRIKE_MS
        if strikes < self.patience and quarter - last > _FORGIVEN_AFTER:
            strikes = 0
        self.unreadable[name] = offset, strikes + (quarter != last), quarter
        gives_up = strikes >= self.patience and name[:-9] in _HISTORY
        self.corrupt_records += gives_up
        return gives_up

    def _path(self, name: str) -> str:
        self.feed()
        return self.root + "/" + name

    def _sync_folder(self) -> None:
        if _fsync:
            folder = os.open(self.root, os.O_RDONLY)
            try:
                _fsync(folder)
            finally:
                os.close(folder)


def _write(file: "Any", pieces: "Iterable[bytes]") -> None:
    for data in pieces:
        if file.write(data) != len(data):
            raise OSError(28)  # MicroPython reports a disk that fills as a short write
    if _fsync:
        file.flush()
        _fsync(file.fileno())


def _raise_unless_absent(error: OSError) -> None:
    if error.errno != _ENOENT:
        raise error
