"""What a gateway stores on: littlefs on MicroPython, a folder on CPython. Both can fail.

`on_cut(copy)` is called for every state in which a power cut could leave the medium. `copy()`
gives a new medium in that state, which lasts until the next is made.
"""

import os

from flexmeter_gateway.store.disk import Disk
from support.portable import MICROPYTHON, scratch_dir

SIZE_BYTES = 848 * 1024


def new_medium():
    return Littlefs() if MICROPYTHON else Folder()


class Medium:
    def files(self):
        found = {}
        for name in os.listdir(self.root):
            with open(self.root + "/" + name, "rb") as file:
                found[name] = file.read()
        return found

    def put(self, name, data):
        """Behind the gateway's back. `None` deletes."""
        if data is None:
            os.remove(self.root + "/" + name)
        else:
            with open(self.root + "/" + name, "wb") as file:
                file.write(data)


class Littlefs(Medium):
    NAME = "littlefs on 848 KiB of flash"
    CUTS = "each program and erase, half done and done"

    def __init__(self, blocks=None):
        from faults.flash import Flash, formatted

        self.mount = "/copy" if blocks else "/flash"
        self.flash = Flash(blocks).mount(self.mount) if blocks else formatted(self.mount)
        self.root = self.mount + "/data"

    def disk(self):
        return Disk(self.root)

    def copy(self):
        return Littlefs(self.flash.blocks)

    def watch(self, on_cut):
        def on_write(block, before, after):
            first, last = _changed(before, after)
            middle = (first + last) // 2
            torn = list(self.flash.blocks)
            torn[block] = after[:middle] + before[middle:]
            on_cut(lambda: Littlefs(torn))
            on_cut(self.copy)

        self.flash.on_write = on_write

    def fill(self, spare_bytes=0):
        """With files that are not the gateway's."""
        disk = self.disk()
        for blocks in (32, 4, 1):
            try:
                # Older littlefs counts too few free blocks, so only a refusal shows it to be full.
                while not spare_bytes or disk.free_bytes() >= spare_bytes + blocks * 4096:
                    name = "ballast-%d" % len(disk.names("ballast"))
                    self.put(name, bytes(blocks * 4080))
                    if not disk.size(name):
                        break
            except OSError:
                pass

    def unfill(self):
        for name in self.disk().names("ballast"):
            self.put(name, None)


def _changed(before, after):
    pages = [at for at in range(0, 4096, 64) if before[at : at + 64] != after[at : at + 64]] or [0]
    return pages[0], pages[-1] + 64


class Folder(Medium):
    NAME = "a folder"
    CUTS = "each write, rename and deletion, half done and done"
    _copies = None

    def __init__(self, root=None):
        self.root = root or scratch_dir()
        self.size_bytes = SIZE_BYTES
        self.on_cut = None

    def disk(self):
        return _FolderDisk(self)

    def copy(self, changes=None):
        Folder._copies = Folder._copies or scratch_dir()
        copy = Folder(Folder._copies)
        for name in os.listdir(copy.root):
            copy.put(name, None)
        for name, data in dict(self.files(), **(changes or {})).items():
            copy.put(name, data)
        return copy

    def watch(self, on_cut):
        self.on_cut = on_cut

    def cut(self, changes=None):
        if self.on_cut:
            self.on_cut(lambda: self.copy(changes))

    def fill(self, spare_bytes=0):
        self.size_bytes -= self.disk().free_bytes() - spare_bytes

    def unfill(self):
        self.size_bytes = SIZE_BYTES


class _FolderDisk(Disk):
    """Unlike littlefs, a Linux file system can keep the first part of a write that failed."""

    def __init__(self, folder):
        super().__init__(folder.root)
        self._folder = folder

    def free_bytes(self):
        return max(0, self._folder.size_bytes - sum(map(self.size, self.names(""))))

    def write_at(self, name, offset, data):
        self.make_room(len(data))
        old = self.read(name)
        half = old[:offset] + data[: len(data) // 2] + old[offset + len(data) // 2 :]
        if offset + len(data) - len(old) > self.free_bytes():
            self._folder.put(name, half[: len(old) + self.free_bytes()])
            raise OSError(28, "No space left on device")
        self._folder.cut({name: half})
        super().write_at(name, offset, data)
        self._folder.cut()

    def replace_with(self, name, pieces):
        data = b"".join(pieces)
        self.make_room(len(data))
        if len(data) > self.free_bytes():
            raise OSError(28, "No space left on device")
        self._folder.cut({"new": data[: len(data) // 2]})
        self._folder.cut({"new": data})
        super().replace_with(name, (data,))
        self._folder.cut()

    def remove(self, name):
        super().remove(name)
        self._folder.cut()
