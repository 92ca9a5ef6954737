"""A flash chip in a file, for littlefs."""

import vfs

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

BLOCK_BYTES = 4096


class Flash:
    """The file is not buffered, so ending the process is a power cut."""

    def __init__(self, file: "Any") -> None:
        self._file = file
        self._blocks: int = file.seek(0, 2) // BLOCK_BYTES

    def readblocks(self, block: int, buffer: bytearray, offset: int = 0) -> None:
        self._file.seek(block * BLOCK_BYTES + offset)
        self._file.readinto(buffer)

    def writeblocks(self, block: int, data: bytes, offset: int = 0) -> None:
        self._file.seek(block * BLOCK_BYTES + offset)
        self._file.write(data)

    def ioctl(self, operation: int, block: int) -> int:
        if operation == 6:
            self.writeblocks(block, b"\xff" * BLOCK_BYTES)
        return {4: self._blocks, 5: BLOCK_BYTES}.get(operation, 0)


def open_littlefs(flash: Flash) -> "Any":
    """As a Pico does at power-on: a chip without a file system gets one."""
    try:
        return vfs.VfsLfs2(flash, progsize=256)
    except OSError:
        vfs.VfsLfs2.mkfs(flash, progsize=256)
        return vfs.VfsLfs2(flash, progsize=256)
